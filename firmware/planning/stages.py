"""How stages that run at once add up in the cells, and how to scale them back so that every cell can bear the sum.

A stage is a span (lo, mid, hi) of taps: cells lo..mid-1 are its lower side and mid..hi-1 its upper side.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_SLACK_A = 1e-4


class Order:
    """A signed duty for each stage: positive if its lower side gives. `caps` are each cell's least and most current."""

    def __init__(self, duties: "list[float]", caps: "list[tuple[float, float]] | None" = None) -> None:
        self.duties = duties
        self.caps = caps


PAUSE = Order([])


def cell_currents(spans: list, lower_a: "Sequence[float]", upper_a: "Sequence[float]") -> "list[float]":
    """What the stages add to each cell's current."""
    cells_a = [0.0] * (len(spans) + 1)
    for (lo, mid, hi), low_a, up_a in zip(spans, lower_a, upper_a):
        if low_a or up_a:
            for cell in range(lo, hi):
                cells_a[cell] += low_a if cell < mid else up_a
    return cells_a


def shares_that_fit(spans: list, lower_a: list, upper_a: list, give_a: list, take_a: list) -> "list[float]":
    """A share from 0 to 1 for each stage, such that no cell gains more than `give_a` or loses more than `take_a`.

    Only the stages that push a cell over its limit are cut. That can uncover a neighbour through which charge was
    passing, so it is repeated; whatever is left after that is taken from all stages alike.
    """
    shares = [1.0] * len(spans)
    cells_a = cell_currents(spans, lower_a, upper_a)
    for _ in cells_a:
        cut = False
        for cell in range(len(cells_a)):
            amps = cells_a[cell]
            over_a = amps - give_a[cell] if amps > 0 else amps + take_a[cell]
            if over_a * amps > 0 and abs(over_a) > _SLACK_A:
                cut = True
                pushing = []
                pushed_a = 0.0
                for k, (lo, mid, hi) in enumerate(spans):
                    if lo <= cell < hi:
                        own_a = shares[k] * (lower_a[k] if cell < mid else upper_a[k])
                        if own_a * amps > 0:
                            pushing.append(k)
                            pushed_a += own_a
                for k in pushing:
                    less = shares[k] * min(1.0, over_a / pushed_a)
                    shares[k] -= less
                    lo, mid, hi = spans[k]
                    for other in range(lo, hi):
                        cells_a[other] -= less * (lower_a[k] if other < mid else upper_a[k])
        if not cut:
            return shares
    scale = 1.0
    for amps, most_a, least_a in zip(cells_a, give_a, take_a):
        if not -least_a - _SLACK_A <= amps <= most_a + _SLACK_A:
            scale = min(scale, (most_a if amps > 0 else -least_a) / amps)
    return [share * scale for share in shares]
