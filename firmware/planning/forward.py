"""The shortest job for one equalizer, a pack charger and bleed resistors.

Every cell gets a common charge c. The equalizer gives each the rest of what it needs, one at a time, and the
bleed resistors take from all at once. The least time is convex in c, so a golden-section search finds it.
Charge is in ampere-seconds. Each planner is a generator that yields between slices and returns a Plan.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

_GOLDEN = 0.381966
_SEARCH_STEPS = 29
_TIME_STEPS = 18
_LEVEL_STEPS = 5
NEVER_S = 1e12


class Means:
    """What the rig has. A current of 0 means that it lacks that part."""

    def __init__(self, equalizer_a: float, efficiency: float, charger_a: float, bleed_a: float) -> None:
        self.equalizer_a = equalizer_a
        self.efficiency = efficiency
        self.charger_a = charger_a
        self.bleed_a = bleed_a
        # Above 0, the equalizer works only where a second of its work saves this much of a second of the job.
        self.thrift = 0.0


class Plan:
    """`moves[k]` goes into cell k by the equalizer, `bleeds[k]` out by its resistor, and `charger_as` into all."""

    def __init__(self, time_s: float, charger_as: float, moves: "list[float]", bleeds: "list[float]") -> None:
        self.time_s = time_s
        self.charger_as = charger_as
        self.moves = moves
        self.bleeds = bleeds


class _Sums:
    """How far the values lie above or below any mark, in all, in logarithmic time."""

    def __init__(self, values: "Sequence[float]") -> None:
        self.sorted = array("d", sorted(values))  # A list would take more than twice the heap.
        self._totals = array("d", [0.0])
        for value in self.sorted:
            self._totals.append(self._totals[-1] + value)

    def split(self, mark: float) -> "tuple[float, float]":
        values, totals = self.sorted, self._totals
        low, high = 0, len(values)
        while low < high:
            middle = (low + high) >> 1
            if values[middle] < mark:
                low = middle + 1
            else:
                high = middle
        return totals[-1] - totals[low] - mark * (len(values) - low), mark * low - totals[low]


def _least_time(common: float, lows: _Sums, highs: _Sums, means: Means, limit_s: float) -> float:
    count, eta = len(lows.sorted), means.efficiency
    up, may_drop = lows.split(common)

    def fits(time_s: float) -> bool:
        may_rise, down = highs.split(common - means.bleed_a * time_s)
        spare = means.equalizer_a * time_s - up - down
        if spare < 0:
            return False
        if means.thrift:
            spare = 0.0
        charger = common + (up / eta - eta * down) / count
        reach = means.charger_a * time_s
        if charger > reach:  # Spare time can feed the string from cells that have room to fall,
            return charger - eta * min(spare, may_drop - down) / count <= reach
        rise = min(spare, may_rise - up)  # or load it, by raising cells and beyond that by its own losses.
        return charger + (rise / eta + (spare - rise) * (1 / eta - eta) / 2) / count >= -reach

    if not fits(limit_s):
        return NEVER_S
    low_s = 0.0
    for _ in range(_TIME_STEPS):
        middle_s = (low_s + limit_s) / 2
        if fits(middle_s):
            limit_s = middle_s
        else:
            low_s = middle_s
    return limit_s


def align(lows: "Sequence[float]", highs: "Sequence[float]", means: Means) -> "Generator[None, None, Plan]":
    """Give cell k between `lows[k]` and `highs[k]`. Without a charger the time may be NEVER_S."""
    if max(lows) <= 0 <= min(highs):
        return Plan(0.0, 0.0, [0.0] * len(lows), [0.0] * len(lows))
    if not means.equalizer_a:
        return _bleed_only(lows, highs, means)
    lows, highs = array("d", lows), array("d", highs)
    low_sums, high_sums = _Sums(lows), _Sums(highs)
    yield None
    # The equalizer alone can bring every cell to the mean need, and the charger can do the rest.
    mean = sum(lows) / len(lows)
    spread = sum(abs(low - mean) for low in lows)
    rest = abs(mean) + spread / means.efficiency / len(lows)
    limit_s = 1.01 * (spread / means.equalizer_a + rest / (means.charger_a or means.equalizer_a / 20 / len(lows)))
    left = min(0.0, low_sums.sorted[0]) - means.equalizer_a * limit_s / len(lows)  # It may raise every cell.
    right = max(0.0, high_sums.sorted[-1])
    best, best_s, best_cost = mean, NEVER_S, 2 * NEVER_S
    for step in range(_SEARCH_STEPS):
        yield None
        probe = best + _GOLDEN * ((right if right - best > best - left else left) - best) * bool(step)
        time_s = _least_time(probe, low_sums, high_sums, means, min(best_cost, limit_s))
        work_as = low_sums.split(probe)[0] + high_sums.split(probe)[1] if means.thrift else 0.0
        cost = time_s + means.thrift * work_as / means.equalizer_a
        if cost < best_cost:
            if step:
                left, right = (best, right) if probe > best else (left, best)
            best, best_s, best_cost = probe, time_s, cost
        else:
            left, right = (left, probe) if probe > best else (probe, right)
    return _share_out(best, best_s, lows, highs, means)


def _share_out(common: float, time_s: float, lows: "Sequence[float]", highs: "Sequence[float]", means: Means) -> Plan:
    count, eta, bled = len(lows), means.efficiency, means.bleed_a * time_s
    moves = [max(low - common, min(0.0, high + bled - common)) for low, high in zip(lows, highs)]
    charger = common + sum(move / eta if move > 0 else move * eta for move in moves) / count
    over = abs(charger) - means.charger_a * time_s
    for k in range(count):  # Where the charger cannot keep up, the equalizer's spare time helps it.
        if over <= 0:
            break
        if charger < 0 and moves[k] >= 0:
            more = min(over * eta * count, highs[k] + bled - common - moves[k])
            moves[k] += more
            over -= more / eta / count
        elif charger > 0 and moves[k] <= 0:
            more = min(over / eta * count, common + moves[k] - lows[k])
            moves[k] -= more
            over -= more * eta / count
    charger = common + sum(move / eta if move > 0 else move * eta for move in moves) / count
    bleeds = [max(0.0, common + move - high) if bled else 0.0 for move, high in zip(moves, highs)]
    return Plan(time_s, charger, moves, bleeds)


def _bleed_only(lows: "Sequence[float]", highs: "Sequence[float]", means: Means) -> Plan:
    least_high, both_a = min(highs), means.charger_a + means.bleed_a
    common = max(max(lows), min(0.0, least_high * means.charger_a / both_a))
    bleeds = [max(0.0, common - high) for high in highs]
    time_s = max(
        abs(common) / means.charger_a if means.charger_a else NEVER_S * (abs(common) > 1e-3),
        max(bleeds) / means.bleed_a if means.bleed_a else NEVER_S * (max(bleeds) > 0),
    )
    return Plan(time_s, common, [0.0] * len(lows), bleeds)


def needs(
    socs: "Sequence[float]", capacities_as: "Sequence[float]", level: float, reaches: "Sequence[float]"
) -> "tuple[list[float], list[float]]":
    """The least and the most charge that leaves each cell within its reach of the level."""
    cells = range(len(socs))
    return (
        [(level - reaches[k] - socs[k]) * capacities_as[k] for k in cells],
        [(level + reaches[k] - socs[k]) * capacities_as[k] for k in cells],
    )


def balance(
    socs: "Sequence[float]", capacities_as: "Sequence[float]", reaches: "Sequence[float]", means: Means
) -> "Generator[None, None, Plan]":
    """Level the cells with no charger: plan as if there were a large one, and shift the level until it has no work."""
    level = min(soc + reach for soc, reach in zip(socs, reaches))
    if max(soc - reach for soc, reach in zip(socs, reaches)) <= level or not means.equalizer_a:
        return (yield from align(*needs(socs, capacities_as, level, reaches), means))
    ample = Means(means.equalizer_a, means.efficiency, 1000 * means.equalizer_a, means.bleed_a)
    total_as = sum(capacities_as)
    level = sum(soc * capacity for soc, capacity in zip(socs, capacities_as)) / total_as
    for _ in range(_LEVEL_STEPS):
        plan = yield from align(*needs(socs, capacities_as, level, reaches), ample)
        shift = plan.charger_as * len(socs) / total_as
        level -= shift
        if abs(shift) < 2e-4:
            break
    plan.charger_as = 0.0
    return plan
