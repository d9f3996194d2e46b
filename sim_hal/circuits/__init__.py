"""One averaged circuit model a topology."""
