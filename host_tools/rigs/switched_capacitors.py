"""The free-running switched-capacitor rigs. They make no choices, so their plan is their own equations."""

import argparse
from math import inf
from typing import TYPE_CHECKING, Any

from boards.free_running import links
from host_tools.rigs import Schedule
from host_tools.rigs.smsc import BEST_PARTS, LEAST_SPREAD, LOAD_NOTE, cell_ohms
from sim_hal.circuits.capacitor_network import CapacitorNetwork, layout

if TYPE_CHECKING:
    from host_tools.case import Case

_LONGEST_S = 1e8


def options(args: argparse.Namespace) -> dict[str, Any]:
    return {"watch": True} if getattr(args, "watch", False) else {}


def parts(description: dict[str, Any]) -> dict[str, int]:
    """The four switches that close the chain are bidirectional."""
    topology, cells = description["topology"], description["pack"]["rows"]
    return {"MOSFET": 2 * cells + 8 * (topology == "chain"), "capacitor": len(links(topology, cells))}


def plan(case: "Case", socs: list[float], capacities_as: list[float]) -> Schedule:
    """With the best parts that their tolerances allow, and cells that have only their series resistance."""
    import numpy as np
    from scipy.integrate import solve_ivp

    spread, settings = max(LEAST_SPREAD, 2 * case.goal.reach), case.description["equalizer"]
    if max(socs) - min(socs) <= spread:
        return Schedule(0.0)
    on_s = settings["duty"] / settings["hz"]
    network = CapacitorNetwork(
        layout(case.description["topology"], len(socs)),
        cell_ohms(case, capacities_as),
        settings["capacitor_uf"] * 1e-6 / BEST_PARTS,
        settings["ohm"] * BEST_PARTS,
        1 / settings["hz"],
        (on_s, on_s),
    )
    siemens = np.array([network.solve(unit)[0] for unit in np.eye(len(socs)).tolist()]).T

    def rates(time_s: float, now: Any) -> Any:
        return siemens @ [case.cell.ocv(soc) for soc in now] / capacities_as

    def level(time_s: float, now: Any) -> float:
        return float(np.ptp(now)) - spread

    level.terminal = True  # type: ignore[attr-defined]
    times_s = solve_ivp(rates, (0, _LONGEST_S), socs, "LSODA", events=level, rtol=1e-6, atol=1e-7).t_events[0]
    if not len(times_s):
        return Schedule(inf)
    end_s = float(times_s[0])
    step = {"lane": "equalizer", "start_s": 0, "end_s": end_s, "label": "all cells", "cell": None, "current_a": 0.0}
    return Schedule(end_s, [step], [LOAD_NOTE] * bool(case.load))
