"""The gates of a tree of buck-boost stages.

A stage is a half bridge. One switch chops and the other's diode rectifies, so at most one gate of a stage runs.
"""

from time import sleep_us

from machine import PWM, Pin

# A timer takes a new duty at the end of its period, and the inductor needs one more to empty.
_TURN_PERIODS = 2


class BuckBoost:
    """`pins` has two for each stage: the gate of the lower side's switch, then that of the upper side's."""

    def __init__(self, pins: list, frequency_hz: int, max_duty: float) -> None:
        self._pins = pins
        self._frequency_hz = frequency_hz
        self._max_duty = max_duty
        self._waves: list = [None] * len(pins)
        self._levels = [0] * len(pins)
        self.off()

    def set(self, stage: int, duty: float) -> None:
        """A positive duty moves charge from the lower side to the upper."""
        if not abs(duty) <= self._max_duty:
            raise ValueError("a duty of %r is beyond %g" % (duty, self._max_duty))
        gate = 2 * stage + (duty < 0)
        self._write(gate ^ 1, 0)
        self._write(gate, int(abs(duty) * 65535))

    def off(self) -> None:
        """Take every pin away from its timer: a halted timer may leave its output high."""
        for gate, pin in enumerate(self._pins):
            if self._waves[gate]:
                self._waves[gate].duty_u16(0)
            Pin(pin, Pin.OUT, value=0)
            self._waves[gate], self._levels[gate] = None, 0

    def _write(self, gate: int, level: int) -> None:
        if level == self._levels[gate]:
            return
        if not self._levels[gate] and self._waves[gate ^ 1]:
            sleep_us(_TURN_PERIODS * 1_000_000 // self._frequency_hz)
        if self._waves[gate]:
            self._waves[gate].duty_u16(level)
        else:
            self._waves[gate] = PWM(Pin(self._pins[gate]), freq=self._frequency_hz, duty_u16=level)
        self._levels[gate] = level
