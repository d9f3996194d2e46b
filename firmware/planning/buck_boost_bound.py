"""The least time in which a buck-boost tree can level a pack.

This is a linear program: choose a final SOC and each stage's time in each direction. A stage may spend time in both
directions, which burns charge on both its sides; no strategy does that, but the hardware could. On a tree the
program needs no solver. For a given time and final SOC, the charge that a group of cells can accept from the
stages above it is an interval, and the intervals combine from the leaves to the root.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

_GOLDEN = 0.381966
_LEVEL_STEPS = 22
_TIME_PRECISION = 0.001
_LONGEST_S = 1e8


class Program:
    """`rates` has StageModel.rates for each stage. `ratings_a` has each cell's least and most current."""

    def __init__(self, spans: list, rates: list, soc: list, capacity_ah: list, ratings_a: list, spread: float) -> None:
        self.spans, self.rates, self.soc, self.ratings_a, self.spread = spans, rates, soc, ratings_a, spread
        self.capacity_as = [3600.0 * capacity for capacity in capacity_ah]

    def slack_as(self, time_s: float, level: float, load_a: float) -> float:
        """Not negative if every cell can end between `level` and `level + spread`. It is concave in both."""
        # A group's interval is kept at the index of its lowest cell.
        least = [(level - soc) * capacity for soc, capacity in zip(self.soc, self.capacity_as)]
        most = [charge + self.spread * capacity for charge, capacity in zip(least, self.capacity_as)]
        least = [max(charge, min(load_a, low_a) * time_s) for charge, (low_a, _) in zip(least, self.ratings_a)]
        most = [min(charge, max(load_a, high_a) * time_s) for charge, (_, high_a) in zip(most, self.ratings_a)]
        slack = min(high - low for low, high in zip(least, most))
        for (lo, mid, _), (up_out, up_in, down_out, down_in) in zip(self.spans, self.rates):
            # `shift` is what the stage gives its lower side less what it gives its upper side.
            all_up, all_down = -(up_out + up_in) * time_s, (down_out + down_in) * time_s
            slack = min(slack, most[lo] - least[mid] - all_up, all_down - least[lo] + most[mid])
            shift = min(max(least[lo] - least[mid], all_up), all_down)
            lower = shift * (down_in / (down_out + down_in) if shift > 0 else up_out / (up_out + up_in))
            least[lo] = max(least[lo], least[mid] + shift) - lower
            shift = min(max(most[lo] - most[mid], all_up), all_down)
            lower = ((shift - all_up) / (all_down - all_up) * (up_out + down_in) - up_out) * time_s
            most[lo] = min(most[lo], most[mid] + shift) - lower
        return min(slack, most[0] - load_a * time_s, load_a * time_s - least[0])

    def feasible(self, time_s: float, load_a: float) -> "Generator[None, None, bool]":
        """Golden-section search for a final SOC with slack."""
        carried = [soc + load_a * time_s / capacity for soc, capacity in zip(self.soc, self.capacity_as)]
        high = max(carried)
        low = min(carried) - self.spread
        low -= high - low
        best = high - _GOLDEN * (high - low)
        best_slack = self.slack_as(time_s, best, load_a)
        for _ in range(_LEVEL_STEPS):
            if best_slack >= 0:
                break
            yield
            level = best + _GOLDEN * (high - best if high - best > best - low else low - best)
            slack = self.slack_as(time_s, level, load_a)
            if slack > best_slack:
                best, level, best_slack = level, best, slack
            if level < best:
                low = level
            else:
                high = level
        return best_slack >= 0


def least_time_s(program: Program, load_a: float = 0.0) -> "Generator[None, None, float]":
    """The bound under a steady load. One that pulls unequal cells apart faster than the stages follow is left out."""
    soc, spread, rates = program.soc, program.spread, program.rates
    if max(soc) - min(soc) <= spread:
        return 0.0
    too_short_s = 0.0
    enough_s = (max(soc) - min(soc) - spread) * min(program.capacity_as) / (4.0 * max(max(rate) for rate in rates))
    while not (yield from program.feasible(enough_s, load_a)):
        too_short_s, enough_s = enough_s, 2.0 * enough_s
        if enough_s > _LONGEST_S:
            return (yield from least_time_s(program)) if load_a else too_short_s
    while enough_s - too_short_s > _TIME_PRECISION * enough_s:
        time_s = 0.5 * (too_short_s + enough_s)
        if (yield from program.feasible(time_s, load_a)):
            enough_s = time_s
        else:
            too_short_s = time_s
    return too_short_s
