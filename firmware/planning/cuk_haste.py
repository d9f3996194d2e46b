"""Uses the current that a plan leaves spare. A plan takes the voltages and the load as fixed, and neither is."""

from firmware.planning.cuk import plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from firmware.planning.cuk import Chain

_FULL = 0.97  # of a link's current
_HASTE = 0.3  # of the time left
_LEAST_PERIODS = 3
_SOONEST = 0.3  # of the time left
_LOADED = 0.05  # of a link's current


def _full_links(chain: "Chain", draws_a: "list[float]") -> "list[int]":
    return [j for j, a in enumerate(draws_a) if not -_FULL * chain.down_a[j] <= a <= _FULL * chain.up_a[j]]


def go_round(
    chain: "Chain", spread: float, draws_a: "list[float]", time_s: float, period_s: float
) -> "Generator[None, None, tuple[float, list[float]]]":
    """Where a load leaves cells so little room that it sets the time, fill that room and level the rest.

    If the load stays, that costs a little loss and no time. If it goes, the other cells' work is done.
    """
    soonest_s = _SOONEST * time_s
    if abs(chain.load_a) < _LOADED * max(chain.up_a) or soonest_s < period_s or _full_links(chain, draws_a):
        return time_s, draws_a
    chain.excused = 1 if chain.load_a > 0 else -1
    sooner = yield from plan(chain, spread, soonest_s, soonest_s, 0.04)
    chain.excused = 0
    return sooner if sooner and sooner[0] < time_s else (time_s, draws_a)


def _change(chain: "Chain", draws_a: "list[float]", cells_a: "list[float]", j: int, draw_a: float) -> None:
    """Bring link j as near to `draw_a` as it and its two cells allow."""
    was_a, up_gain, down_gain = draws_a[j], chain.up_gain[j], chain.down_gain[j]
    lower_a = cells_a[j] + (was_a if was_a > 0 else was_a * down_gain)
    upper_a = cells_a[j + 1] - (was_a * up_gain if was_a > 0 else was_a)
    draw_a = min(max(draw_a, -chain.down_a[j]), chain.up_a[j])
    take_a = draw_a if draw_a > 0 else draw_a * down_gain
    take_a = min(max(take_a, lower_a - chain.high_a[j]), lower_a - chain.low_a[j])
    give_a = take_a * up_gain if take_a > 0 else take_a / down_gain
    give_a = min(max(give_a, chain.low_a[j + 1] - upper_a), chain.high_a[j + 1] - upper_a)
    draws_a[j] = draw_a = give_a / up_gain if give_a > 0 else give_a
    cells_a[j] = lower_a - (draw_a if draw_a > 0 else draw_a * down_gain)
    cells_a[j + 1] = upper_a + give_a


def hasten(chain: "Chain", draws_a: "list[float]", time_s: float, period_s: float) -> "Generator[None, None, None]":
    """Where links at full current set the time, level the groups of cells between them early. Changes `draws_a`.

    That raises the voltage behind such a link and lowers the one ahead of it, so it carries more. No link turns round.
    """
    soc, capacity_as, links = chain.soc, chain.capacity_as, len(draws_a)
    ends = _full_links(chain, draws_a)
    horizon_s = max(_HASTE * time_s, _LEAST_PERIODS * period_s)
    if not ends or horizon_s >= time_s:
        return
    extras_a, first = [0.0] * links, 0
    for last in ends + [links]:
        group = range(first, last + 1)
        level = sum(soc[k] * capacity_as[k] for k in group) / sum(capacity_as[k] for k in group)
        surplus_as = 0.0
        for j in range(first, last):
            surplus_as += (soc[j] - level) * capacity_as[j]
            extras_a[j] = surplus_as * (1 / horizon_s - 1 / time_s)
        first = last + 1
    yield
    cells_a = chain.cell_currents(draws_a)
    for j in sorted(range(links), key=lambda j: -abs(extras_a[j])):
        if extras_a[j] and draws_a[j]:
            _change(chain, draws_a, cells_a, j, draws_a[j] * max(0.0, 1 + extras_a[j] / draws_a[j]))
            yield
