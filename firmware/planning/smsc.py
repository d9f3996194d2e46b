"""Which pair to join next, and how much charge to move between them.

The current is proportional to the pair's voltage gap, so a cell that is nearly in the band is slow to finish with
another like it and quick with an extreme one. The extremes are therefore spent on the mild cells first, and only
the last pair has to creep to the band's edges.
"""

from math import tanh

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

_HALVINGS = 16
_INSIDE = 0.02  # of the band's half width: a cell this close to its edge has arrived


def equivalent_ohm(farad: float, hz: float, duty: float, loop_ohm: float) -> float:
    """Volts of gap per ampere of mean current, for a loop of the same resistance in both phases."""
    return 1 / (hz * farad * tanh(duty / (2 * hz * loop_ohm * farad)))


def centre(levels: "Sequence[float]", sizes: "Sequence[float]", reach: float) -> "Generator[None, None, float]":
    """The middle of the band above which as much charge lies as is missing below it. `sizes` is charge per level."""
    low, high = min(levels), max(levels)
    for step in range(_HALVINGS):
        middle, surplus = (low + high) / 2, 0.0
        top, bottom = middle + reach, middle - reach
        for level, size in zip(levels, sizes):
            if level > top:
                surplus += (level - top) * size
            elif level < bottom:
                surplus += (level - bottom) * size
        low, high = (middle, high) if surplus > 0 else (low, middle)
        if step % 4 == 3:
            yield None
    return (low + high) / 2


def next_pair(
    levels: "Sequence[float]", sizes: "Sequence[float]", volts: "Sequence[float]", band: tuple, least_v: float
) -> "tuple[int, int, float] | None":
    """(giver, taker, charge), which takes neither past its edge of the band; None if no pair has `least_v` to work on.

    `levels` say who has charge to give, and `volts` who can be made to give it: hysteresis sets the two apart.
    """
    bottom, top = band
    slack = _INSIDE * (top - bottom) / 2
    givers = sorted([(level, k) for k, level in enumerate(levels) if level > top + slack])
    takers = sorted([(-level, k) for k, level in enumerate(levels) if level < bottom - slack])
    if not (givers and takers):
        return None
    highest = max([(volts[k], k) for _, k in givers])[1]
    lowest = min([(volts[k], k) for _, k in takers])[1]
    # For each extreme, the mildest cell of the other side that it can still move.
    pairs = [(highest, k) for _, k in takers if k != lowest and volts[highest] - volts[k] > least_v][:1]
    pairs += [(k, lowest) for _, k in givers if k != highest and volts[k] - volts[lowest] > least_v][:1]
    gap_v, giver, taker = max([(volts[a] - volts[b], a, b) for a, b in pairs or [(highest, lowest)]])
    if gap_v <= least_v:
        return None
    return giver, taker, min((levels[giver] - top) * sizes[giver], (bottom - levels[taker]) * sizes[taker])
