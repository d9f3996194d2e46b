"""The microcontroller as the firmware sees it: its modules, pins, flash and USB serial port."""
