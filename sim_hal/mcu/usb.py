"""The USB serial port, as `sys.stdin`, `sys.stdout` and `select.poll` show it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from sim_hal.mcu.core import Mcu

POLLIN = 1
POLLOUT = 4
BUFFER_BYTES = 256
STALL_US = 500_000


class Usb:
    """While `on_line` is None the port is open but nobody reads it: once its buffer is full, each write stalls."""

    def __init__(self, mcu: "Mcu") -> None:
        self.mcu = mcu
        self.buffer = self
        self.on_line: Callable[[bytes], None] | None = None
        self.incoming = b""
        self.outgoing = bytearray()

    def reset(self) -> None:
        self.incoming = b""
        self.outgoing = bytearray()

    def send(self, data: bytes) -> None:
        """The host types."""
        self.incoming += data

    def read(self, length: int) -> bytes:
        while len(self.incoming) < length:
            self.mcu.spend(1000)
        data, self.incoming = self.incoming[:length], self.incoming[length:]
        if b"\x03" in data:
            raise KeyboardInterrupt
        return data

    def writable(self) -> bool:
        return self.on_line is not None or len(self.outgoing) < BUFFER_BYTES

    def write(self, data: bytes | str) -> int:
        if self.mcu.halt:
            raise self.mcu.halt
        if not self.writable():
            self.mcu.spend(STALL_US)
            return 0
        self.outgoing.extend(data.encode() if isinstance(data, str) else data)
        if self.on_line and self.outgoing and self.outgoing[-1] == 10:
            lines, self.outgoing = bytes(self.outgoing), bytearray()
            for line in lines.split(b"\n")[:-1]:
                self.on_line(line)
        return len(data)


class Poll:
    def __init__(self, usb: Usb) -> None:
        self._usb = usb
        self._mask = 0

    def register(self, stream: object, mask: int = POLLIN | POLLOUT) -> None:
        self._mask |= mask

    def poll(self, timeout_ms: int = -1) -> list[tuple[Usb, int]]:
        usb = self._usb
        if self._mask & POLLOUT and usb.writable():
            return [(usb, POLLOUT)]
        clock = usb.mcu.clock
        end_us = clock.now_us + (timeout_ms * 1000 if timeout_ms >= 0 else 1 << 50)
        while not (self._mask & POLLIN and usb.incoming):
            if clock.now_us >= end_us:
                return []
            usb.mcu.spend(min(end_us, clock.next_us) - clock.now_us)
        return [(usb, POLLIN)]
