"""The gates of a tree of buck-boost stages.

A stage is a half bridge. One switch chops and the other's diode rectifies, so at most one gate of a stage runs.
"""

from math import isnan
from time import sleep_us


class BuckBoost:
    """`gates` has two PWM outputs for each stage: that of the lower side's switch, then that of the upper side's."""

    def __init__(self, gates: list, frequency_hz: int, max_duty: float) -> None:
        self._gates = gates
        self._period_us = 1_000_000 // frequency_hz
        self._max_duty = max_duty
        self._duties = [0.0] * (len(gates) // 2)

    def set(self, stage: int, duty: float) -> None:
        """A positive duty moves charge from the lower side to the upper. It is cut to the rated duty."""
        duty = 0.0 if isnan(duty) else max(-self._max_duty, min(self._max_duty, duty))
        before = self._duties[stage]
        if before and before * duty <= 0:
            self._gates[2 * stage + (before < 0)].off()
            sleep_us(self._period_us)  # The inductor empties before the other switch may close.
        if duty and duty != before:
            self._gates[2 * stage + (duty < 0)].duty(abs(duty))
        self._duties[stage] = duty

    def off(self) -> None:
        for gate in self._gates:
            gate.off()
        self._duties = [0.0] * len(self._duties)
