"""The emulated Pico as mpremote's serial port. Emulated time passes while the host waits."""

from mpremote.transport_serial import SerialTransport

from tests.emulator.pico import Pico

_PATIENCE_MS = 20_000


class _Line:
    timeout = None

    def __init__(self, pico):
        self._pico, self._output = pico, pico.console.output

    def inWaiting(self):
        self._pico.run(50, lambda: self._output)
        return len(self._output)

    def read(self, size):
        self._pico.run(_PATIENCE_MS, lambda: len(self._output) >= size)
        data = bytes(self._output[:size])
        del self._output[:size]
        return data

    def write(self, data):
        self._pico.console.write(data)


def raw_repl(pico: Pico):
    """mpremote's own transport, after it has stopped the board and soft-reset it."""
    pico.run(5000, lambda: pico.console.connected)
    transport = SerialTransport("loop://")
    transport.serial.close()
    transport.serial = _Line(pico)
    transport.enter_raw_repl()
    return transport
