"""The host's end of the emulated USB serial port."""

from rp2040py.usb.cdc import USBCDC


class Console:
    """Bytes to and from the REPL.

    rp2040py answers every idle read with an empty packet 10 µs later, which keeps the core in its USB interrupt
    and spoils every timing. A real host sends nothing until it has data, and so does this one.
    """

    def __init__(self, controller, on_output):
        self.output = bytearray()
        self.connected = False
        self._controller = controller
        self._on_output = on_output
        self._unsent = bytearray()
        self._armed = None
        cdc = USBCDC(controller)
        cdc.on_serial_data = self._received
        cdc.on_device_connected = lambda: setattr(self, "connected", True)
        self._control_read, controller.on_endpoint_read = controller.on_endpoint_read, self._read_armed
        self._forget_device, controller.on_reset = controller.on_reset, self._reset

    def write(self, data):
        self._unsent += data
        self._send()

    def _received(self, data):
        self.output += data
        self._on_output()

    def _read_armed(self, endpoint, size):
        if endpoint == 0:
            self._control_read(endpoint, size)
        else:
            self._armed = endpoint, size
            self._send()

    def _send(self):
        if self._armed and self._unsent:
            (endpoint, size), self._armed = self._armed, None
            self._controller.endpoint_read_done(endpoint, self._unsent[:size], delay=60)  # 64 bytes at 12 Mbit/s
            del self._unsent[:size]

    def _reset(self):
        self._forget_device()
        self.connected = False
        self._armed = None
        self._unsent.clear()
