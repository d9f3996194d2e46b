"""What the firmware expects of one Ćuk link in discontinuous mode, from nominal values."""

from math import sqrt

_IDLE_SHARE = 0.02  # of every period, with neither the switch nor the diode conducting


class LinkModel:
    """Link k joins cells k and k + 1. `up` means that the lower cell gives.

    A cell's voltage is what it would be without this link's own current. Without losses the link draws
    V D² / (L f); the resistances are corrections of a few percent to that.
    """

    def __init__(self, k: int, parts: dict, leg_ohm: float) -> None:
        """`leg_ohm` is all that lies in series with one inductor outside the link: cell, shunt and wire."""
        self.span = (k, k + 1, k + 2)
        self._reactance_ohm = parts["inductance_uh"] * 1e-6 * parts["hz"]
        self._leg_ohm = leg_ohm + parts["winding_ohm"]
        self._ramp = (2 * parts["switch_ohm"] + self._leg_ohm) / (3 * self._reactance_ohm)
        self._diode_v = parts["diode_v"]
        self._duty_cap = parts["max_duty"]

    def _flows(self, duty: float, source_v: float, sink_v: float) -> "tuple[float, float]":
        siemens = duty * duty / self._reactance_ohm
        source_a = source_v * siemens / (1 + duty * self._ramp)
        # The inductors' peak current falls to zero against the sink and the diode.
        peak_v = source_v / (1 + 1.5 * duty * self._ramp)
        return source_a, siemens * peak_v * peak_v / (sink_v + self._diode_v + 0.7 * self._leg_ohm * source_a / duty)

    def currents(self, duty: float, lower_v: float, upper_v: float) -> "tuple[float, float]":
        """Mean currents into the lower and the upper cell. A positive duty moves charge up."""
        if not duty:
            return 0.0, 0.0
        if duty > 0:
            source_a, sink_a = self._flows(duty, lower_v, upper_v)
            return -source_a, sink_a
        source_a, sink_a = self._flows(-duty, upper_v, lower_v)
        return sink_a, -source_a

    def max_duty(self, lower_v: float, upper_v: float, up: bool) -> float:
        """The largest duty that stays discontinuous, even with no drop across the diode."""
        return min(self._duty_cap, (1 - _IDLE_SHARE) * (upper_v if up else lower_v) / (lower_v + upper_v))

    def duty_for(self, source_a: float, lower_v: float, upper_v: float, up: bool) -> float:
        """The duty, unsigned, that draws this mean current from the source."""
        square = source_a * self._reactance_ohm / (lower_v if up else upper_v)
        half = square * self._ramp / 2
        return half + sqrt(half * half + square)
