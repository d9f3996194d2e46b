"""What the cells' curve means for a job, said before it starts."""

from statistics import fmean
from typing import Any

from firmware.estimation.floor import least_error
from firmware.planning import anchor
from firmware.request import KNOWN_CAPACITY_ERROR, NOMINAL_CAPACITY_ERROR
from host_tools.case import Case
from host_tools.report.wording import duration


def detour(case: Case, socs: list[float] | None = None) -> dict[str, Any] | None:
    """The firmware's own reckoning of a detour to a knee, if the job needs one. `socs` replace the pack file's."""
    goal, charger_a = case.goal, case.description["charger"]["current_a"]
    if case.ideal or goal.level is None or not charger_a or case.request["strategy"] != "optimal":
        return None
    capacity_error = 3 * (NOMINAL_CAPACITY_ERROR if case.nominal_ah else KNOWN_CAPACITY_ERROR)
    error = least_error(case.cell, goal.level)
    route = anchor.route(case.cell, socs or case.start_socs(), error, capacity_error, goal.level, goal.reach)
    return route.summary(3600 * fmean(case.capacities_ah()), charger_a) if route.knees else None


def notes(case: Case, socs: list[float] | None = None) -> list[str]:
    cell, goal, found = case.cell, case.goal, []
    if case.ideal or not case.description["monitor"]["chip"]:
        return []
    level = fmean(socs or case.start_socs()) if goal.level is None else goal.level
    error_pct = 100 * least_error(cell, level)
    if route := detour(case, socs):
        knees = " and then to ".join(f"{knee:.0f} %" for knee in route["knees_pct"])
        found.append(
            f"The {cell.name} curve is too flat at {100 * level:.0f} % to show the SOC. The cells go first to {knees}, "
            f"where it does, and are counted from there. The way takes about {duration(route['cost_s'])}, "
            "on top of the levelling."
        )
        error_pct = route["error_pct"]
    elif cell.measured_error_v > cell.model_error_v:
        low, high = (cell.soc_at(cell.ocv(level) + side * cell.measured_error_v) for side in (-1, 1))
        found.append(
            f"SOC is on the curve of the {cell.name} profile. Real cells may rest {1000 * cell.measured_error_v:.0f} "
            f"mV rms off it ({50 * (high - low):.1f} points at {100 * level:.0f} %), beyond the errors reported."
        )
    if error_pct > 100 * goal.reach > 0:
        found.append(
            f"The SOC there can be known only to about {error_pct:.2g} points, more than the tolerance: "
            "expect the job to end incomplete, or widen --tolerance."
        )
    return found
