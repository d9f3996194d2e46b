"""No equalizer: the bleed resistors belong to the monitor's model."""

from sim_hal.circuits import Circuit

Model = Circuit
