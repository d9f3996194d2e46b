"""The simulated rig: machine modules, chips, circuits and cells on virtual time."""
