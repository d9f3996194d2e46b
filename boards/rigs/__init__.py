"""One description a rig."""
