"""The Ćuk paper's controller: one period's cost over two duties a link, minimised by SQP.

The cost is the squared distance of each cell from the mean SOC after the period, plus the squared link
currents. The constraints are the cells' current and SOC windows, the duty range, and that a link's two
duties multiply to zero. A variable here is a duty as a share of the link's largest: number 2j drives
link j up and 2j + 1 drives it down. Current goes with the square of the duty, so a duty of zero has no
gradient and stays zero. That is the stall which the paper's adaptive starting point is meant to avoid.
"""

from firmware.planning import qp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from firmware.planning.cuk import Chain
    from firmware.planning.qp import Row

# The paper gives no weights. With p = 1 a square point, q is set so that a link left to itself reaches
# its full current at this SOC difference, whatever the capacity and the period.
FULL_CURRENT_POINTS = 0.5
FIXED_START = 0.5
MAX_ITERATIONS = 24
_ZERO = 2e-3  # a share of duty below this carries four millionths of the link's current
_SETTLED = 1e-3  # stop when no link's current would change by more than this share of its largest


def soc_cost(soc: "list[float]") -> float:
    """The SOC part of the paper's cost, in square points."""
    mean = sum(soc) / len(soc)
    return sum((100 * (value - mean)) ** 2 for value in soc)


def fixed_start(chain: "Chain") -> "list[float]":
    """The middle of every duty's range, which favours neither direction."""
    return [FIXED_START] * (2 * len(chain.up_a))


def adaptive_start(chain: "Chain", first_cost: float, goal_cost: float) -> "list[float]":
    """Equation 34: each link starts from its fuller cell, at a duty that falls as the cost does."""
    soc = chain.soc
    share = min(1.0, soc_cost(soc) / (first_cost - goal_cost)) if first_cost > goal_cost else 1.0
    share = max(share, 5 * _ZERO)
    start = []
    for j in range(len(soc) - 1):
        start += [share if soc[j] > soc[j + 1] else 0.0, share if soc[j] < soc[j + 1] else 0.0]
    return start


class _Problem:
    """The cost is kept as its change from doing nothing: in 32-bit floats the whole would drown that."""

    def __init__(self, chain: "Chain", period_s: float) -> None:
        n = len(chain.soc)
        self.unit_a = unit_a = max(max(chain.up_a), max(chain.down_a), 1e-6)
        points_per_a = [100 * period_s / q for q in chain.capacity_as]
        after = [100 * soc + chain.load_a * rate for soc, rate in zip(chain.soc, points_per_a)]
        mean = sum(after) / n
        self.error = [value - mean for value in after]
        self.points = [rate * unit_a for rate in points_per_a]
        self.scale = n / sum(self.points)  # brings the gradient to about the SOC differences, in points
        self.low = [value / unit_a for value in chain.low_a]
        self.high = [value / unit_a for value in chain.high_a]
        # A variable's giving cell, receiving cell, and their currents at full duty.
        self.ends = []
        for j in range(n - 1):
            up, down = chain.up_a[j] / unit_a, chain.down_a[j] / unit_a
            self.ends += [(j, j + 1, up, up * chain.up_gain[j]), (j + 1, j, down, down * chain.down_gain[j])]

    def evaluate(self, x: "list[float]") -> "tuple[float, float, list[float], list[float]]":
        """The cost, how far the constraints are broken, each cell's current and its change from the mean."""
        currents = [0.0] * len(self.error)
        cost = broken = 0.0
        for share, (giver, taker, draw, gift) in zip(x, self.ends):
            if share:
                square = share * share
                currents[giver] -= draw * square
                currents[taker] += gift * square
                cost += FULL_CURRENT_POINTS * (draw * square) ** 2
        moves = [current * points for current, points in zip(currents, self.points)]
        mean = sum(moves) / len(moves)
        for k, current in enumerate(currents):
            moves[k] = move = moves[k] - mean
            cost += self.scale * move * (2 * self.error[k] + move)
            broken += max(0.0, current - self.high[k], self.low[k] - current)
        for i in range(0, len(x), 2):
            broken += x[i] * x[i + 1]
        return cost, broken, currents, moves

    def _slopes(self, moves: "list[float]") -> "list[float]":
        """How the SOC cost grows with each cell's current."""
        return [2 * self.scale * (e + move) * p for e, move, p in zip(self.error, moves, self.points)]

    def model(
        self, x: "list[float]", free: "list[int]", currents: "list[float]", moves: "list[float]", prices: "list[float]"
    ) -> "Generator[None, None, tuple[list[list[float]], list[float], list[Row], list[float]]]":
        """The QP for a step of the free variables, each counted in units that give it a curvature of 1.

        Its Hessian is the Lagrangian's, less the terms that could make it indefinite. `prices` are the
        last multipliers of the cells' limits. The first rows are those limits, upper then lower.
        """
        n, points, twice = len(currents), self.points, 2 * self.scale
        slopes = self._slopes(moves)
        cells: list[list[tuple[int, float]]] = [[] for _ in range(n)]
        gradient, units, shifts = [], [], []
        for column, i in enumerate(free):
            giver, taker, draw, gift = self.ends[i]
            rate = 2 * x[i]
            lost, won = -draw * points[giver] * rate, gift * points[taker] * rate
            slope = gift * slopes[taker] - draw * slopes[giver] + 2 * FULL_CURRENT_POINTS * (draw * x[i]) ** 2
            bend = 2 * (slope + gift * prices[taker] - draw * prices[giver])
            curvature = twice * (lost * lost + won * won - (lost + won) ** 2 / n)
            curvature += 2 * FULL_CURRENT_POINTS * (draw * rate) ** 2 + max(bend, 0.0)
            # The floor keeps the unconstrained step near the duty range, where 32-bit floats can undo it.
            unit = max(curvature, 0.25 * abs(slope * rate), 1e-6) ** -0.5
            units.append(unit)
            gradient.append(slope * rate * unit)
            shifts.append((giver, taker, lost * unit, won * unit))
            cells[giver].append((column, -draw * rate * unit))
            cells[taker].append((column, gift * rate * unit))
            yield
        hessian = [[1.0] * len(free) for _ in free]
        for a, (giver, taker, lost, won) in enumerate(shifts):
            common = (lost + won) / n
            for b in range(a):
                other_giver, other_taker, other_lost, other_won = shifts[b]
                overlap = -common * (other_lost + other_won)
                overlap += other_lost * (lost if other_giver == giver else won if other_giver == taker else 0.0)
                overlap += other_won * (lost if other_taker == giver else won if other_taker == taker else 0.0)
                hessian[a][b] = hessian[b][a] = twice * overlap
            yield
        rows: list[Row] = [([(c, -w) for c, w in cells[k]], currents[k] - self.high[k]) for k in range(n)]
        rows += [(cells[k], self.low[k] - currents[k]) for k in range(n)]
        yield
        for column, i in enumerate(free):
            rows += [([(column, units[column])], -x[i]), ([(column, -units[column])], x[i] - 1)]
            if i & 1 and x[i - 1]:
                terms = [(column - 1, -x[i] * units[column - 1]), (column, -x[i - 1] * units[column])]
                rows.append((terms, x[i] * x[i - 1]))
        return hessian, gradient, rows, units

    def worth_restarting(
        self, x: "list[float]", dropped: "list[int]", moves: "list[float]", prices: "list[float]"
    ) -> int:
        """Of the duties that a long step left at zero, the one whose link is idle and would gain most; or -1."""
        slopes = self._slopes(moves)
        best, best_slope = -1, -2 * FULL_CURRENT_POINTS * _SETTLED
        for i in dropped:
            if not (x[i] or x[i ^ 1]):
                giver, taker, draw, gift = self.ends[i]
                slope = gift * (slopes[taker] + prices[taker]) - draw * (slopes[giver] + prices[giver])
                if slope < best_slope:
                    best, best_slope = i, slope
        return best

    def draws(self, x: "list[float]") -> "list[float]":
        """Each link's signed current, scaled back if the last step left a cell beyond its limit."""
        x = [share if share >= x[i ^ 1] else 0.0 for i, share in enumerate(x)]
        scale = 1.0
        for current, low, high in zip(self.evaluate(x)[2], self.low, self.high):
            if not low - 1e-3 <= current <= high + 1e-3:
                scale = min(scale, (high if current > 0 else low) / current)
        flows = [self.unit_a * scale * end[2] * share * share for share, end in zip(x, self.ends)]
        return [flows[i] - flows[i + 1] for i in range(0, len(x), 2)]


def solve(chain: "Chain", period_s: float, start: "list[float]") -> "Generator[None, None, tuple[list[float], int]]":
    """Return each link's signed draw in amperes, and the number of SQP iterations taken."""
    problem = _Problem(chain, period_s)
    n = len(chain.soc)
    x = [share if end[2] > 0 else 0.0 for share, end in zip(start, problem.ends)]
    yield
    cost, broken, currents, moves = problem.evaluate(x)
    started = [i for i, share in enumerate(x) if share]
    prices = [0.0] * n
    penalty = 0.0
    iterations = 0
    while iterations < MAX_ITERATIONS and any(x):
        iterations += 1
        yield
        free = [i for i, share in enumerate(x) if share]
        hessian, gradient, rows, units = yield from problem.model(x, free, currents, moves, prices)
        answer = yield from qp.solve(hessian, gradient, rows)
        if answer is None:
            # Halving every duty always meets the linearised constraints, so only rounding gets here.
            x = [share / 2 for share in x]
            cost, broken, currents, moves = problem.evaluate(x)
            continue
        step, multipliers = answer
        prices = [multipliers[k] - multipliers[n + k] for k in range(n)]
        descent = sum(g * s for g, s in zip(gradient, step))
        penalty = max(1.5 * max(multipliers), penalty / 2)
        descent -= penalty * broken
        merit = cost + penalty * broken
        length = 1.0
        while True:
            yield
            trial, change = list(x), 0.0
            for i, unit, value in zip(free, units, step):
                share = min(1.0, x[i] + length * unit * value)
                trial[i] = share if share > _ZERO else 0.0
                change = max(change, abs(share - x[i]) * max(share + x[i], 0.5))
            cost, broken, currents, moves = problem.evaluate(trial)
            if change < _SETTLED or cost + penalty * broken <= merit + 1e-4 * length * descent:
                break
            length /= 2
        x = trial
        if change < _SETTLED or not any(x):
            again = problem.worth_restarting(x, started, moves, prices)
            if again < 0 or iterations > MAX_ITERATIONS - 5:
                break
            started.remove(again)
            x[again] = FIXED_START
            yield
            cost, broken, currents, moves = problem.evaluate(x)
    yield
    return problem.draws(x), iterations
