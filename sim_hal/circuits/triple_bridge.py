"""Mean port currents of a triple active bridge, from the delays of its three square waves.

The transformer is a star of three branches, referred to one winding. Each is a leakage inductance with a series
resistance, and all share one time constant. The star is then a triangle of links, each a dual active bridge whose
periodic steady state has a closed form.
"""

from math import exp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def _correlation(delay: float, decay: float) -> float:
    """Mean of a link's current times a unit square wave that lags the driving one by `delay` half periods.

    In units of the driving voltage over the link's resistance. `decay` is half a period over the time constant.
    """
    delay %= 2.0
    sign = 1.0
    if delay >= 1.0:
        sign, delay = -1.0, delay - 1.0
    return sign * (1 - 2 * delay + (2 - 4 * exp(-decay * delay) / (1 + exp(-decay))) / decay)


def with_dead_time(
    volts: "Sequence[float]", delays: "Sequence[float | None]", inductances_h: "Sequence[float]", dead: float
) -> "list[float | None]":
    """The delays of the bridges' voltages. `dead` is the dead time in half periods.

    A current that flows into a bridge at its edge flips the voltage as soon as the old switches open. One that flows
    out holds the old voltage until the new ones close. A small one dies, and the winding then follows the others.
    """
    active = [(k, delay) for k, delay in enumerate(delays) if delay is not None]
    late = list(delays)
    for k, delay in active:
        outward = unflipped = weight = 0.0
        for other, other_delay in active:
            if other != k:
                behind = (other_delay - delay + 1) % 2 - 1
                share = 1 / inductances_h[other]
                weight += share
                outward += share * (volts[other] * (1 - 2 * abs(behind)) - volts[k]) / 2
                unflipped += share * max(0.0, min(1.0, 0.5 + behind / (2 * dead)))
        late[k] = delay + dead * max(0.0, min(1.0, (unflipped + outward / (2 * volts[k] * dead)) / weight))
    return late


def port_currents(
    volts: "Sequence[float]",
    delays: "Sequence[float | None]",
    inductances_h: "Sequence[float]",
    time_constant_s: float,
    frequency_hz: float,
) -> "list[float]":
    """The direct current that each bridge delivers to its port, all referred to one winding.

    A delay is in half periods; None is a bridge that is off and carries nothing.
    """
    active = [(k, delay) for k, delay in enumerate(delays) if delay is not None]
    decay = 1 / (2 * frequency_hz * time_constant_s)
    own = _correlation(0.0, decay)
    star = sum(1 / inductances_h[k] for k, _ in active)
    currents = [0.0] * len(volts)
    for k, delay in active:
        for other, other_delay in active:
            if other != k:
                link_ohm = inductances_h[k] * inductances_h[other] * star / time_constant_s
                currents[k] += (volts[other] * _correlation(delay - other_delay, decay) - volts[k] * own) / link_ohm
    return currents


def with_switching_loss(volts: "Sequence[float]", currents: "Sequence[float]", efficiency: float) -> "list[float]":
    """Charge switching and core loss, a share of the power delivered, to the ports that supply it."""
    delivered_w = sum(v * i for v, i in zip(volts, currents) if i > 0)
    supplied_w = -sum(v * i for v, i in zip(volts, currents) if i < 0)
    if supplied_w <= 0:
        return list(currents)
    extra = 1 + delivered_w * (1 / efficiency - 1) / supplied_w
    return [i * extra if i < 0 else i for i in currents]
