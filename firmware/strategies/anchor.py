"""Never guess on a plateau: take the cells to a knee of the curve, read their SOC there, and count to the target."""

from firmware.goal import Goal
from firmware.planning import anchor as planning
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Sequence

    from firmware.strategies.view import View

_READ = 1.1  # of the error that a full rest at the knee would leave
_KEPT = 1.3  # An anchor holds until the error has grown by this much, as a power cut makes it.


class _AtKnee(Goal):
    """Met once every cell is read on the knee. The error does not count against the window, which is only a place."""

    def __init__(self, knee: planning.Knee) -> None:
        self.level, self.reach = knee.level, knee.window
        self._knee = knee

    def miss(self, socs: "Sequence[float]", errors: "Sequence[float]") -> float:
        knee = self._knee
        return max(max(abs(soc - knee.level) for soc in socs) - knee.window, max(errors) - _READ * knee.error)


def anchored(view: "View", strategy: "Callable") -> "Generator[Wish | None, None, str | bool | None]":
    """Run a closed-loop strategy to each knee that the job needs, and then to the job's own goal."""
    goal, level = view.goal, view.goal.level
    if level is None or not view.charger_a:
        return (yield from strategy(view))
    try:
        error = view.least_error(level)
        if error > _KEPT * view.memory.get("anchored", 0.0):
            route = planning.route(view.profile, view.socs(), error, view.estimator.capacity_error(), level, goal.reach)
            if route.knees:
                view.extra["anchor"] = route.summary(sum(view.capacities_as) / view.rows, view.charger_a)
            for knee in route.knees:
                yield from _approach(view, knee)
                view.goal = _AtKnee(knee)
                said = yield from strategy(view)
                if max(view.errors) > 2 * knee.error:
                    return said or "the cells could not all be brought to the knee at %d %%" % (100 * knee.level)
            view.memory["anchored"] = error = view.least_error(level)
        view.goal = goal
        if error >= goal.reach:  # As near as can be, and no time spent waiting for a certainty that cannot come.
            view.goal = Goal(dict(view.request, tolerance_pct=100 * (error + planning.ROOM)))
        said = yield from strategy(view)
    finally:
        view.goal = goal
    if error >= goal.reach:
        return "the curve is flat here: counted from its knee, the SOC is sure only to %.1f points" % (100 * error)
    return said


def _approach(view: "View", knee: planning.Knee) -> "Generator[Wish, None, None]":
    """The charger alone, until the first cell is there. Levelling by voltages on the plateau would be guessing."""
    up = knee.level > 0.5
    while max(view.socs()) < knee.level - knee.window if up else min(view.socs()) > knee.level + knee.window:
        yield Wish(5000, "transfer", view.charger_a if up else -view.charger_a)
