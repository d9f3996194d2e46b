"""One buck-boost stage, averaged over a switching period.

The switch puts the inductor across the source; when it opens, the other switch's diode empties the inductor into
the sink. Both intervals are RL circuits and are solved exactly, in discontinuous and in continuous mode.
"""

from math import exp, log


def stage_currents(
    duty: float, source_v: float, on_ohm: float, sink_v: float, off_ohm: float, reactance_ohm: float
) -> tuple:
    """Mean current out of the source, mean current into the sink, and whether the inductor never empties.

    `sink_v` includes the diode's drop. `on_ohm` and `off_ohm` are the resistances of the two loops, cells included.
    `reactance_ohm` is inductance times frequency.
    """
    if duty <= 0.0 or source_v <= 0.0:
        return 0.0, 0.0, False
    on_tau, off_tau = reactance_ohm / on_ohm, reactance_ohm / off_ohm  # in periods
    on_limit_a, off_limit_a = source_v / on_ohm, sink_v / off_ohm
    on_decay = exp(-duty / on_tau)
    peak_a = on_limit_a * (1.0 - on_decay)
    valley_a = 0.0
    fall = off_tau * log(1.0 + peak_a / off_limit_a)
    continuous = duty + fall > 1.0
    if continuous:
        fall = 1.0 - duty
        off_decay = exp(-fall / off_tau)
        valley_a = (peak_a * off_decay - off_limit_a * (1.0 - off_decay)) / (1.0 - on_decay * off_decay)
        peak_a += valley_a * on_decay
    swing_a = peak_a - valley_a
    return on_limit_a * duty - swing_a * on_tau, swing_a * off_tau - off_limit_a * fall, continuous
