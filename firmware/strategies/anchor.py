"""Never guess on a plateau: take the cells to a knee of the curve, read their SOC there, and count to the target."""

from firmware.goal import Goal
from firmware.planning import anchor as planning
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator

    from firmware.strategies.view import View


def anchored(view: "View", strategy: "Callable") -> "Generator[Wish | None, None, str | bool | None]":
    """Run a closed-loop strategy to each knee that the job needs, and then to the job's own goal."""
    goal, level = view.goal, view.goal.level
    if level is None or not view.charger_a:
        return (yield from strategy(view))
    estimator = view.estimator
    route = planning.route(
        view.profile, view.socs(), view.least_error(level), estimator.capacity_error(), level, goal.reach
    )
    if not route.knees:
        return (yield from strategy(view))
    view.extra["anchor"] = {
        "knees_pct": [round(100 * knee.level, 1) for knee in route.knees],
        "cost_s": round(route.cost_s(sum(view.capacities_as) / view.rows, view.charger_a)),
        "error_pct": round(100 * route.error, 2),
    }
    try:
        for knee in route.knees:
            yield from _approach(view, knee)
            view.goal = _band(knee.level, knee.window + knee.error)
            said = yield from strategy(view)
            if max(view.errors) > 2 * knee.error:
                return said or "the cells could not all be brought to the knee at %d %%" % (100 * knee.level)
        error = view.least_error(level)
        view.goal = goal if error < goal.reach else _band(level, error + planning.ROOM)
        said = yield from strategy(view)
    finally:
        view.goal = goal
    if error >= goal.reach:
        return "the curve is flat here: counted from its knee, the SOC is sure only to %.1f points" % (100 * error)
    return said


def _band(level: float, reach: float) -> Goal:
    return Goal({"command": "align", "target_pct": 100 * level, "tolerance_pct": 100 * reach, "at_most": False})


def _approach(view: "View", knee: planning.Knee) -> "Generator[Wish, None, None]":
    """The charger alone, until the first cell is there. Levelling by voltages on the plateau would be guessing."""
    up = knee.level > 0.5
    while max(view.socs()) < knee.level - knee.window if up else min(view.socs()) > knee.level + knee.window:
        yield Wish(5000, "transfer", view.charger_a if up else -view.charger_a)
