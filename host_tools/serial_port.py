"""Opening a board's serial port, with a message that says what to do when it fails."""

import errno

import serial
from serial.tools import list_ports

from host_tools.errors import InputError

_BAUD = 115200  # USB ignores it; MicroPython's UART REPL uses this rate


def open_port(port: str, timeout_s: float = 0.05) -> serial.Serial:
    """Open a device or any pySerial URL."""
    try:
        return serial.serial_for_url(port, _BAUD, timeout=timeout_s, write_timeout=5, exclusive=True)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot open {port}: {_explain(error)}") from None


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        present = [port.device for port in list_ports.comports() if port.vid]
        return f"no such device. USB serial ports now present: {', '.join(present) or 'none'}."
    if number == errno.EACCES:
        return "permission denied. On Linux, add your user to the dialout group."
    if number in (errno.EAGAIN, errno.EBUSY):
        return "another program has it open, such as mpremote or packalign monitor."
    return str(error)
