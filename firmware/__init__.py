"""Control loop, protection, estimation, strategies, journal and console."""
