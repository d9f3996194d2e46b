"""Steers two phases to any two cells, through a 74HC595 and a decoder for each phase.

A decoder drives one output at most, so no word in the registers can put two cells on one phase. Address 0 is no
cell, 1 to 30 are the cells, and 31 is the dump resistor across the capacitor.
"""

from time import sleep_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

DUMP = 30  # counted from 0, like the cells
_TURN_OFF_US = 10


class SwitchMatrix:
    """`bypass` shorts the resistor that limits the capacitor's current; `tripped` is the gate drivers' fault line."""

    def __init__(self, phases: "Any", duty: float, spi: "Any", latch: "Any", bypass: "Any", tripped: "Any") -> None:
        self.tripped = tripped.value
        self.pair: tuple[int, int] | None = None
        self.limited = True
        self._phases = phases
        self._duty = duty
        self._spi = spi
        self._latch = latch
        self._bypass = bypass
        self._word = bytearray(2)

    def start(self, first: int, second: int) -> None:
        """Switch between two cells, with the limiter in: the capacitor may be at any voltage."""
        self.stop()
        self._select(first + 1, second + 1)
        self._phases.start(self._duty)
        self.pair = first, second

    def limit(self, limited: bool) -> None:
        self._bypass.value(not limited)
        self.limited = limited

    def stop(self) -> None:
        self._phases.stop()
        self.limit(True)
        self.pair = None

    def release(self) -> None:
        """Stop, and select no cell. The registers power up with any contents."""
        self.stop()
        self._select(0, 0)

    def _select(self, a: int, b: int) -> None:
        self._word[0], self._word[1] = b, a  # The first byte travels farthest.
        self._spi.write(self._word)
        sleep_us(_TURN_OFF_US)  # A decoder passes through other addresses as it changes.
        self._latch.value(1)
        self._latch.value(0)
