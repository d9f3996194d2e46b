"""The buck-boost tree's `optimal` controller, and what the paper's controllers share with it.

A controller is a generator function. It takes the state of firmware/strategies/stages.py, yields between slices
and returns a signed duty for each stage.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

# A stage closes at most this share of its gap in one period, so that it settles without overshoot.
CLOSING_SHARE = 0.5
_LEVEL_PASSES = 3


def mean(values: "Any", first: int, end: int) -> float:
    return sum(values[first:end]) / (end - first)


def sure_gap(span: tuple, state: "Any") -> float:
    """The lower side's mean SOC less the upper side's, or 0 if the estimates cannot tell which is the higher.

    An uncertainty that is small against the tolerance is ignored: a move within it cannot do harm. Otherwise the gap
    must pass the mean of the two sides' errors, not their sum, as much of the error is common to all cells.
    """
    lo, mid, hi = span
    gap = mean(state.soc, lo, mid) - mean(state.soc, mid, hi)
    doubt = mean(state.soc_error, lo, mid) + mean(state.soc_error, mid, hi)
    return 0.0 if doubt >= 2.0 * state.tolerance and abs(gap) <= 0.5 * doubt else gap


def _add(cells_a: list, span: tuple, lower_a: float, upper_a: float) -> None:
    lo, mid, hi = span
    for cell in range(lo, hi):
        cells_a[cell] += lower_a if cell < mid else upper_a


def transfers(spans: list, gains: list, soc: "Any", capacity_ah: "Any", load_as: float = 0.0) -> list:
    """The charge that each stage must draw from its source to level the pack, in As; positive goes up.

    `gains` has each stage's sink current per ampere drawn, going up and going down. `load_as` is the charge that
    the load will have put in by then, which matters only where capacities differ.
    """
    total_as = 3600.0 * sum(capacity_ah)
    level = 3600.0 * sum(s * c for s, c in zip(soc, capacity_ah)) / total_as
    draws_as = [0.0] * len(spans)
    for _ in range(_LEVEL_PASSES):
        # What a group needs from the stages above it is kept at the index of its lowest cell.
        need_as = [3600.0 * (level - s) * c for s, c in zip(soc, capacity_ah)]
        for k, (lo, mid, _) in enumerate(spans):
            excess_as = need_as[mid] - need_as[lo]
            if excess_as > 0:
                draws_as[k] = excess_as / (1.0 + gains[k][0])
                need_as[lo] += draws_as[k]
            else:
                draws_as[k] = excess_as / (1.0 + gains[k][1])
                need_as[lo] = need_as[mid] - draws_as[k]
        level += (load_as - need_as[0]) * len(soc) / total_as
    return draws_as


def _share_that_fits(first: int, end: int, step_a: float, cells_a: list, give_a: list, take_a: list) -> float:
    """How much of `step_a` these cells can all take on top of `cells_a`, from 0 to 1."""
    share = 1.0
    if step_a:
        for cell in range(first, end):
            share = min(share, ((give_a[cell] if step_a > 0 else -take_a[cell]) - cells_a[cell]) / step_a)
    return max(0.0, share)


def optimal(state: "Any") -> "Generator[None, None, list]":
    """All layers at once, each as hard as its duty limit and its cells' current, voltage and SOC allow."""
    models, spans, give_a, take_a = state.models, state.spans, state.give_a, state.take_a
    count, full = len(models), []
    for k, model in enumerate(models):
        up_out, up_in, down_out, down_in = model.rates(*state.side_v[k])
        draw, gift = state.draw_trim[k], state.gift_trim[k]
        full.append((up_out * draw, up_in * gift, down_out * draw, down_in * gift))
        yield
    gains = [(up_in / up_out, down_in / down_out) for up_out, up_in, down_out, down_in in full]
    longest_s = 0.0
    for _ in range(2 if state.load_a else 1):
        draws_as = transfers(spans, gains, state.soc, state.capacity_ah, state.load_a * longest_s)
        times_s = [abs(draw) / full[k][0 if draw > 0 else 2] for k, draw in enumerate(draws_as)]
        longest_s = max(times_s)
        yield

    # Each stage's wish, as currents into its two sides.
    wishes = []
    for k, draw_as in enumerate(draws_as):
        share = min(1.0, CLOSING_SHARE * times_s[k] / state.period_s) if sure_gap(spans[k], state) else 0.0
        up_out, up_in, down_out, down_in = (share * amps for amps in full[k])
        wishes.append((-up_out, up_in) if draw_as > 0 else (down_in, -down_out))
    yield

    # First the pace at which all stages finish together. One stage's current then offsets another's in a cell that
    # both serve, which lets charge pass through a cell that is at its limit.
    paces = [max(time_s, state.period_s / CLOSING_SHARE) for time_s in times_s]
    slowest_s = max(paces)
    shares = [pace / slowest_s for pace in paces]
    cells_a = [0.0] * len(state.soc)
    for k in range(count):
        _add(cells_a, spans[k], shares[k] * wishes[k][0], shares[k] * wishes[k][1])
    fits = 1.0
    for cell, amps in enumerate(cells_a):
        if amps:
            fits = min(fits, (give_a[cell] if amps > 0 else -take_a[cell]) / amps)
    shares = [fits * share for share in shares]
    cells_a = [fits * amps for amps in cells_a]
    yield

    # Then the room that is left, to the stage with the most to do first.
    duties = [0.0] * count
    for k in sorted(range(count), key=lambda stage: -times_s[stage]):
        lo, mid, hi = spans[k]
        lower_a, upper_a = ((1.0 - shares[k]) * amps for amps in wishes[k])
        more = min(
            _share_that_fits(lo, mid, lower_a, cells_a, give_a, take_a),
            _share_that_fits(mid, hi, upper_a, cells_a, give_a, take_a),
        )
        _add(cells_a, spans[k], more * lower_a, more * upper_a)
        up = draws_as[k] > 0
        draw_a = -(shares[k] + more * (1.0 - shares[k])) * wishes[k][0 if up else 1]
        duty = models[k].duty_for(draw_a / state.draw_trim[k], state.side_v[k][0], state.side_v[k][1], up)
        duties[k] = duty if up else -duty
        yield
    return duties
