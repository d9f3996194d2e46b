"""One Ćuk converter with equal inductors, averaged over a switching period.

The sum of the two inductor currents rises through the switch and falls through the diode, as if in one
inductor of half the inductance. The coupling capacitor passes no mean current, so the source's mean
current is the switch's and the sink's is the diode's.
"""

from math import exp, log


def link_currents(
    duty: float,
    source_v: float,
    source_ohm: float,
    sink_v: float,
    sink_ohm: float,
    reactance_ohm: float,
    switch_ohm: float,
    diode_v: float,
) -> "tuple[float, float, bool]":
    """Mean current out of the source, mean current into the sink, and whether the diode never stops.

    `source_ohm` and `sink_ohm` are all that is in series with each cell's EMF, its inductor's winding
    included. `reactance_ohm` is one inductor's inductance times the frequency.
    """
    if duty <= 0.0 or source_v <= 0.0:
        return 0.0, 0.0, False
    rest = 1.0 - duty
    ripple_ohm = (source_ohm + sink_ohm) / 4
    on_ohm, half = switch_ohm + ripple_ohm, reactance_ohm / 2
    rise = 1.0 - exp(-duty * on_ohm / half)
    source_a = sink_a = 0.0
    for _ in range(3):
        # The mean drops set the capacitor's voltage; only the ripple about the mean sees ripple_ohm.
        ripple_v = ripple_ohm * (source_a + sink_a)
        on_v = source_v - source_ohm * source_a + ripple_v
        off_v = sink_v + sink_ohm * sink_a + diode_v - ripple_v
        peak_a = on_v / on_ohm * rise
        fall = half / ripple_ohm * log(1.0 + peak_a * ripple_ohm / off_v)
        source_a = (on_v * duty - peak_a * half) / on_ohm
        sink_a = (peak_a * half - off_v * fall) / ripple_ohm
    # In continuous mode the inductors' volt-seconds balance, and only resistance holds the current.
    loop_ohm = duty * switch_ohm + duty * duty * source_ohm + rest * rest * sink_ohm
    total_a = (duty * source_v - rest * (sink_v + diode_v)) / loop_ohm
    if total_a > source_a + sink_a:
        return duty * total_a, rest * total_a, True
    return source_a, sink_a, False
