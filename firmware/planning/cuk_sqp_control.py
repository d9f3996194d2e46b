"""The paper's controller, period after period, with or without its adaptive starting point."""

from firmware.planning import cuk_sqp
from firmware.planning.cuk_control import duties, read_chain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any


class Sqp:
    def __init__(self, adaptive: bool, extra: dict) -> None:
        self._adaptive = adaptive
        self._first_cost = 0.0
        self._extra = extra

    def control(self, state: "Any") -> "Generator[None, None, list[float]]":
        chain = yield from read_chain(state)
        if self._adaptive:
            self._first_cost = self._first_cost or cuk_sqp.soc_cost(chain.soc)
            # The least cost of a pack at the spread aimed for: two cells at the edges, the others at the mean.
            start = cuk_sqp.adaptive_start(chain, self._first_cost, (100 * state.spread) ** 2 / 2)
        else:
            start = cuk_sqp.fixed_start(chain)
        draws_a, iterations = yield from cuk_sqp.solve(chain, state.period_s, start)
        extra = self._extra
        extra["sqp_steps"] = extra.get("sqp_steps", 0) + 1
        extra["sqp_iterations"] = extra.get("sqp_iterations", 0) + iterations
        extra["sqp_most_iterations"] = max(extra.get("sqp_most_iterations", 0), iterations)
        return duties(state, draws_a)
