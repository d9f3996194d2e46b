"""One capacitor switched between two voltage sources: its periodic steady state, in closed form.

Phase A joins the capacitor to the first source through `a_ohm` for `a_s` of each period, and phase B to the
second. A positive current carries charge from the first source to the second.
"""

import math


class FlyingCapacitor:
    """The waveform is linear in the voltage gap, so everything here is worked out once, for one volt."""

    def __init__(self, farad: float, period_s: float, a_s: float, a_ohm: float, b_s: float, b_ohm: float) -> None:
        self._period_s = period_s
        self._tau_s = (a_ohm * farad, b_ohm * farad)
        settled = (1 - math.exp(-a_s / self._tau_s[0]), 1 - math.exp(-b_s / self._tau_s[1]))
        swing_v = 1 / (1 / settled[0] + 1 / settled[1] - 1)
        self.equivalent_ohm = period_s / (farad * swing_v)
        self._first_a = (swing_v / settled[0] / a_ohm, -swing_v / settled[1] / b_ohm)
        self._square_a2 = [
            first_a * first_a * tau_s / 2 * part * (2 - part) / period_s
            for first_a, tau_s, part in zip(self._first_a, self._tau_s, settled)
        ]

    def mean_a(self, gap_v: float) -> float:
        """The mean current out of the first source, which is also that into the second."""
        return gap_v / self.equivalent_ohm

    def peak_a(self, gap_v: float) -> float:
        return abs(gap_v) * max(self._first_a[0], -self._first_a[1])

    def instant_a(self, gap_v: float, phase: int, elapsed_s: float) -> float:
        """The current into the capacitor `elapsed_s` after the start of phase 0 (A) or 1 (B)."""
        return gap_v * self._first_a[phase] * math.exp(-elapsed_s / self._tau_s[phase])

    def mean_square_a2(self, gap_v: float, phase: int) -> float:
        """The square of one phase's current, averaged over the whole period."""
        return gap_v * gap_v * self._square_a2[phase]

    def rms_a(self, gap_v: float) -> float:
        """The capacitor's and the shunt's rms current."""
        return math.sqrt(self.mean_square_a2(gap_v, 0) + self.mean_square_a2(gap_v, 1))


def switching_w(switches: int, gap_v: float, mean_a: float, edges_s: float, frequency_hz: float) -> float:
    """Loss in the switches' edges; `edges_s` is rise time plus fall time."""
    return switches * abs(gap_v * mean_a) * edges_s * frequency_hz / 2


def gate_w(switches: int, gate_c: float, gate_v: float, driver_a: float, frequency_hz: float) -> float:
    """What the gates and their drivers draw from the rig's own supply."""
    return switches * gate_v * (gate_c * frequency_hz + driver_a)
