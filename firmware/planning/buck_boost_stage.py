"""The tree of buck-boost stages, and what the firmware expects of one stage in discontinuous mode.

A stage is a span (lo, mid, hi) of taps: cells lo..mid-1 are its lower side and mid..hi-1 its upper side.
"""

from math import sqrt


def tree(cells: int) -> list:
    """The cells - 1 spans of a binary tree, each after the spans inside it. An odd cell goes to the lower side."""

    def split(lo: int, hi: int) -> list:
        if hi - lo < 2:
            return []
        mid = (lo + hi + 1) // 2
        return split(lo, mid) + split(mid, hi) + [(lo, mid, hi)]

    return split(0, cells)


def layer(span: tuple) -> int:
    """0 for cell against cell, 1 for up to two against two, and so on."""
    depth = 0
    while 2 << depth < span[2] - span[0]:
        depth += 1
    return depth


class StageModel:
    """Mean currents of one stage from nominal values.

    `up` means that the lower side gives. A side's voltage is what it would be without this stage's own current.
    The exponentials of the two RL intervals are written as fractions, which keep their precision in 32-bit floats.
    """

    def __init__(self, span: tuple, parts: dict, cell_ohm: float, wiring_ohm: float = 0.0) -> None:
        lo, mid, hi = self.span = span
        # The inductance grows with the voltage, so that every layer has the same peak current.
        self.reactance_ohm = parts["inductance_uh"] * 1e-6 * (hi - lo) / 2 * parts["hz"]
        self.lower_ohm = (mid - lo) * cell_ohm
        self.upper_ohm = (hi - mid) * cell_ohm
        self.switch_ohm = parts["switch_ohm"] + wiring_ohm
        self.diode_ohm = parts["diode_ohm"] + wiring_ohm
        self.diode_v = parts["diode_v"]
        self.duty_cap = parts["max_duty"]
        self.busy_cap = 1.0 - parts["idle_share"]

    def _cycle(self, duty: float, lower_v: float, upper_v: float, up: bool) -> tuple:
        """Mean currents out of the source and into the sink."""
        if up:
            source_v, source_ohm, sink_v, sink_ohm = lower_v, self.lower_ohm, upper_v, self.upper_ohm
        else:
            source_v, source_ohm, sink_v, sink_ohm = upper_v, self.upper_ohm, lower_v, self.lower_ohm
        sink_v += self.diode_v
        slope = duty / self.reactance_ohm
        rise = slope * (self.switch_ohm + source_ohm)
        peak_a = source_v * slope / (1.0 + rise * (0.5 + rise / 12.0))
        source_a = source_v * slope * duty / (2.0 + rise * (2.0 / 3.0 + rise / 18.0))
        fall = peak_a * (self.diode_ohm + sink_ohm) / sink_v
        share = peak_a * self.reactance_ohm / sink_v
        return source_a, peak_a * share / (2.0 + fall * 4.0 / 3.0)

    def currents(self, duty: float, lower_v: float, upper_v: float) -> tuple:
        """Mean currents into the lower and the upper side. A positive duty moves charge up."""
        source_a, sink_a = self._cycle(abs(duty), lower_v, upper_v, duty > 0)
        return (-source_a, sink_a) if duty > 0 else (sink_a, -source_a)

    def max_duty(self, lower_v: float, upper_v: float, up: bool) -> float:
        """The largest duty that leaves the inductor empty for the idle share of every period.

        A cell's resistance helps to empty it, but is not counted on: the cells may be better than their profile.
        """
        ratio = lower_v / (upper_v + self.diode_v) if up else upper_v / (lower_v + self.diode_v)
        # The diode conducts for `ratio` times the duty, less what the two loops' resistances take. That is a small
        # correction, so it is worked out at a duty that errs on the low side.
        duty = self.busy_cap / (1.0 + ratio)
        rise = duty * self.switch_ohm / self.reactance_ohm
        ratio /= 1.0 + rise * (0.5 + rise / 12.0)
        fall = ratio * duty * self.diode_ohm / self.reactance_ohm
        return min(self.duty_cap, self.busy_cap / (1.0 + ratio * (6.0 + fall) / (6.0 + 4.0 * fall)))

    def rates(self, lower_v: float, upper_v: float) -> tuple:
        """At the largest duty: the current out of the source and into the sink going up, then the same going down."""
        up = self._cycle(self.max_duty(lower_v, upper_v, True), lower_v, upper_v, True)
        down = self._cycle(self.max_duty(lower_v, upper_v, False), lower_v, upper_v, False)
        return up + down

    def duty_for(self, source_a: float, lower_v: float, upper_v: float, up: bool) -> float:
        """The duty, unsigned, that draws this mean current from the source."""
        source_v, source_ohm = (lower_v, self.lower_ohm) if up else (upper_v, self.upper_ohm)
        # The source current of _cycle, solved for the duty.
        load = source_a * (self.switch_ohm + source_ohm) / self.reactance_ohm
        gain = source_v / self.reactance_ohm - load * (self.switch_ohm + source_ohm) / self.reactance_ohm / 18.0
        return (load / 3.0 + sqrt(load * load / 9.0 + 2.0 * source_a * gain)) / gain
