"""The virtual board: what a MicroPython board does round user code. It runs under MicroPython only."""
