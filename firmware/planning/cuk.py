"""The shortest way to level a chain of cells that can only pass charge to their neighbours.

Link j joins cells j and j + 1. With one signed flow a link, each cell's balance ties a link to the one
before it, so the flows that are possible form an interval that can be carried along the chain in one
pass. The shortest time is found by bisection over such passes. No step has a local minimum.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

_SHORT = 1  # some cell cannot be given enough to reach the band
_OVER = 2  # some cell cannot shed enough to get down to it
_LONGEST_S = 3e7
_LEVEL_STEP = 2e-6  # SOC; about thirty steps of a 32-bit float near 0.5


class Chain:
    """One moment of the pack, as the planners see it.

    A value a cell: `soc` (0 to 1), `capacity_as`, and the range `low_a` to `high_a` of the current that
    the links may add to the load's. A value a link: the most that it can draw going up (from cell j)
    and going down (from cell j + 1), and the share of that charge that arrives.
    """

    def __init__(
        self,
        soc: "list[float]",
        capacity_as: "list[float]",
        load_a: float,
        low_a: "list[float]",
        high_a: "list[float]",
        up_a: "list[float]",
        up_gain: "list[float]",
        down_a: "list[float]",
        down_gain: "list[float]",
    ) -> None:
        self.soc = soc
        self.capacity_as = capacity_as
        self.load_a = load_a
        self.low_a = low_a
        self.high_a = high_a
        self.up_a = up_a
        self.up_gain = up_gain
        self.down_a = down_a
        self.down_gain = down_gain
        self.excused = 0  # With 1, a cell charged at its limit need not reach the band; with -1, one discharged at it.

    def cell_currents(self, draws_a: "list[float]") -> "list[float]":
        """What the links add to each cell's current. A positive draw goes up the chain."""
        cells_a = [0.0] * len(self.soc)
        for j, draw_a in enumerate(draws_a):
            if draw_a > 0:
                cells_a[j] -= draw_a
                cells_a[j + 1] += draw_a * self.up_gain[j]
            else:
                cells_a[j] -= draw_a * self.down_gain[j]
                cells_a[j + 1] += draw_a
        return cells_a


class _Search:
    """Tries bands [level, level + spread] and times. Works in mean amperes over the time tried.

    The level is counted without the drift that the load gives all cells alike, so that a level that
    is too high for one time is too high for every shorter one.
    """

    def __init__(self, chain: Chain, spread: float, shuttle: bool) -> None:
        self.chain = chain
        self.spread = spread
        self.shuttle = shuttle
        mean_as = sum(chain.capacity_as) / len(chain.soc)
        self.drift_a = [chain.load_a * (q / mean_as - 1) for q in chain.capacity_as]
        # A cell's link to the next, seen from that cell: what it may take out of it. The top cell has none.
        self.take_most_a = chain.up_a + [0.0]
        self.take_least_a = [-a * gain for a, gain in zip(chain.down_a, chain.down_gain)] + [0.0]
        self.level_low = 0.0
        self.level_high = 0.0
        self.level = 0.0

    def _arrives(self, j: int, take_a: float) -> float:
        return take_a * self.chain.up_gain[j] if take_a > 0 else take_a / self.chain.down_gain[j]

    def _arrives_shuttling(self, j: int, take_a: float) -> float:
        """The least that arrives when the link spends all its spare time passing charge to and fro."""
        chain, least_a = self.chain, self.take_least_a[j]
        if chain.up_a[j] <= least_a:
            return 0.0
        up_share = (take_a - least_a) / (chain.up_a[j] - least_a)
        return up_share * chain.up_a[j] * chain.up_gain[j] - (1 - up_share) * chain.down_a[j]

    def sweep(self, level: float, time_s: float, trace: "list | None" = None) -> "Generator[None, None, int]":
        """Return 0 if every cell can be in the band by then, or else _SHORT, _OVER or both."""
        chain = self.chain
        last = len(chain.soc) - 1
        least = self._arrives_shuttling if self.shuttle else self._arrives
        spread, per_s, excused = self.spread, 1 / time_s, chain.excused
        verdict = 0
        in_least_a = in_most_a = 0.0
        for k in range(last + 1):
            rate_a = chain.capacity_as[k] * per_s
            need_a = (level - chain.soc[k]) * rate_a + self.drift_a[k]
            room_a = need_a + spread * rate_a
            low_a, high_a = chain.low_a[k], chain.high_a[k]
            if excused > 0 and need_a > high_a:
                need_a = high_a
            elif excused < 0 and room_a < low_a:
                room_a = low_a
            if need_a > high_a:
                verdict |= _SHORT
            elif need_a < low_a:
                need_a = low_a
            if room_a < low_a:
                verdict |= _OVER
            elif room_a > high_a:
                room_a = high_a
            if trace is not None:
                trace.append((in_least_a, in_most_a, need_a, room_a))
            most_a, least_a = in_most_a - need_a, in_least_a - room_a
            cap_a, floor_a = self.take_most_a[k], self.take_least_a[k]
            if most_a < floor_a:
                verdict |= _SHORT
            if least_a > cap_a:
                verdict |= _OVER
            if k == last or verdict == _SHORT | _OVER:
                break
            in_most_a = self._arrives(k, cap_a if most_a > cap_a else most_a)
            in_least_a = least(k, floor_a if least_a < floor_a else least_a)
            if k & 7 == 7:
                yield
        yield
        return verdict

    def reachable(self, time_s: float) -> "Generator[None, None, bool]":
        """Is there a band that all cells can reach by then? If so `level` is one."""
        low, high = self.level_low, self.level_high
        level = self.level if low < self.level < high else (low + high) / 2
        while True:
            verdict = yield from self.sweep(level, time_s)
            if not verdict:
                self.level, self.level_low, self.level_high = level, low, high
                return True
            if verdict == _SHORT | _OVER or high - low < _LEVEL_STEP:
                return False
            if verdict == _SHORT:
                high = level
            else:
                low = level
            level = (low + high) / 2

    def shortest(self, guess_s: float, least_s: float, precision: float) -> "Generator[None, None, float | None]":
        soc = self.chain.soc
        short_s, long_s, factor = least_s, max(guess_s, least_s), 1.05
        while True:
            # Losses and a load on unequal cells can put the band outside the range that the cells span now.
            self.level_low, self.level_high = min(soc) - self.spread - 0.25, max(soc) + 0.25
            if (yield from self.reachable(long_s)):
                break
            if long_s > _LONGEST_S:
                return None
            short_s, long_s, factor = long_s, long_s * factor, min(factor * factor, 2.0)
        factor = 1.05
        while long_s - short_s > precision * long_s:
            time_s = max(long_s / factor, (short_s + long_s) / 2)
            factor = min(factor * factor, 2.0)
            if (yield from self.reachable(time_s)):
                long_s = time_s
            else:
                short_s = time_s
        return long_s

    def draws(self, time_s: float) -> "Generator[None, None, list[float]]":
        """Walk back down the chain, giving each link the smallest flow that keeps the rest possible."""
        chain = self.chain
        trace: list = []
        yield from self.sweep(self.level, time_s, trace)
        draws_a = [0.0] * (len(chain.soc) - 1)
        take_a = 0.0
        for j in range(len(draws_a) - 1, -1, -1):
            in_least_a, in_most_a, need_a, room_a = trace[j + 1]
            in_a = min(max(0.0, in_least_a, need_a + take_a), in_most_a, room_a + take_a)
            draws_a[j] = in_a / chain.up_gain[j] if in_a > 0 else in_a
            take_a = draws_a[j] if in_a > 0 else in_a * chain.down_gain[j]
            if j & 7 == 7:
                yield
        return draws_a


def _first_guess_s(chain: Chain) -> float:
    return (max(chain.soc) - min(chain.soc)) * max(chain.capacity_as) / max(max(chain.up_a), 0.01) / 2


def bound(chain: Chain, spread: float) -> "Generator[None, None, float | None]":
    """The least time in seconds in which any control could get the spread down; None if none can.

    It allows a link to waste charge on purpose by running both ways in turn, which lowers the level
    that the emptiest cell must reach. `plan` does not do that.
    """
    if max(chain.soc) - min(chain.soc) <= spread:
        return 0.0
    return (yield from _Search(chain, spread, True).shortest(_first_guess_s(chain), 0.01, 2e-4))


def plan(
    chain: Chain, spread: float, period_s: float, guess_s: float = 0.0, precision: float = 2e-3
) -> "Generator[None, None, tuple[float, list[float]] | None]":
    """The shortest time, at least `period_s`, and the steady draw of each link that achieves it.

    All links finish together, so none runs harder than it must and none has to turn round. `guess_s`, the
    last plan's time, only shortens the search.
    None if the limits leave no way to level the pack.
    """
    if max(chain.soc) - min(chain.soc) <= spread:
        return 0.0, [0.0] * (len(chain.soc) - 1)
    search = _Search(chain, spread, False)
    time_s = yield from search.shortest(guess_s or _first_guess_s(chain), period_s, precision)
    if time_s is None:
        return None
    return time_s, (yield from search.draws(time_s))
