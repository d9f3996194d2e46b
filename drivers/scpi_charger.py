"""A bidirectional supply that speaks SCPI on a UART. Nothing here waits for it."""

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import UART

_ASK_MS = const(1000)
_MAX_REPLY = const(80)

# Take control and arm the supply's own 3 s watchdog; then set the voltage and the source and sink limits.
DIALECTS = {
    "ea": (
        "SYST:LOCK ON\nOUTP OFF\n*CLS\nPOW:STAG:AFT:REM OFF\nSYST:COMM:MON:TIM 3\nSYST:COMM:MON:ACT ON\n",
        "CURR %.3f\nSINK:CURR %.3f\nVOLT %.2f\nOUTP ON\n",
        "OUTP OFF\n",
    ),
    "itech": (
        "SYST:REM\nOUTP 0\n*CLS\nFUNC VOLT\nOUTP:PROT:WDOG:DEL 3\nOUTP:PROT:WDOG ON\n",
        "CURR:LIM:POS %.3f\nCURR:LIM:NEG -%.3f\nVOLT %.2f\nOUTP 1\n",
        "OUTP 0\n",
    ),
}


class ScpiCharger:
    """It regulates towards `high_v` or `low_v`, so the current limit is what holds until the pack gets there.

    `measured_a` is its last answer, `heard_ms` the time of it, and `refused` whether it reported an error.
    """

    adjustable = True

    def __init__(self, uart: "UART", dialect: str, rated_a: float, low_v: float, high_v: float) -> None:
        self._uart = uart
        self._setup, self._on, self._off = DIALECTS[dialect]
        self.rated_a = rated_a
        self.low_v = low_v
        self.high_v = high_v
        self.set_a = self.measured_a = 0.0
        self.heard_ms = self._due_ms = 0
        self.refused = self._changed = False
        self._received = b""

    def start(self) -> None:
        self._uart.write("\n" + self._setup)
        self.set_a = 0.0
        self.refused = False
        self._changed = True
        self._due_ms = 0

    def drive(self, amps: float) -> None:
        if amps > 0:
            self._uart.write(self._on % (amps, 0, self.high_v))
        elif amps < 0:
            self._uart.write(self._on % (0, -amps, self.low_v))
        else:
            self._uart.write(self._off)
        self.set_a = amps
        self._changed = True

    def poll(self, now_ms: int) -> None:
        """Take in answers, and ask for the current each second, which also feeds the supply's watchdog."""
        if self._uart.any():
            lines = (self._received + (self._uart.read() or b"")).split(b"\n")
            self._received = lines.pop()[-_MAX_REPLY:]
            for line in lines:
                self._hear(line, now_ms)
        if now_ms >= self._due_ms:
            self._due_ms = now_ms + _ASK_MS - 100
            self._uart.write("SYST:ERR?\nMEAS:CURR?\n" if self._changed else "MEAS:CURR?\n")
            self._changed = False

    def _hear(self, line: bytes, now_ms: int) -> None:
        try:
            if b"," in line:
                self.refused = self.refused or int(line.split(b",")[0].decode()) != 0
            else:
                self.measured_a = float(line.decode().strip().rstrip("A"))
                self.heard_ms = now_ms
        except ValueError:
            pass  # A garbled answer counts as none, and the silence is what gets noticed.
