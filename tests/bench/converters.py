"""The averaged forward and three-port converters against switching-level ngspice runs."""

import shutil

from tests.bench import Unavailable, table
from tests.sim_hal.circuits import test_forward_spice as forward
from tests.sim_hal.circuits import test_triple_bridge_spice as triple


def _forward_row(amps):
    currents, point = forward.model(amps)
    pairs = zip(currents, forward.switching(amps, **point))
    return [
        f"{amps:+.2f}",
        *(f"{ours:+.4f} / {theirs:+.4f} ({100 * (ours / theirs - 1):+.1f} %)" for ours, theirs in pairs),
    ]


def _triple_row(mode, point):
    pairs = zip(triple.model_watts(*point), triple.spice_watts(*point))
    return [mode, *(f"{round(ours)} / {round(theirs)}" for ours, theirs in pairs)]


def section():
    if not shutil.which("ngspice"):
        raise Unavailable("ngspice is not installed")
    forward_rows = [_forward_row(amps) for amps in (1.5, -1.5, 0.75, -0.75)]
    triple_rows = [_triple_row(mode, point) for mode, point in triple.POINTS.items()]
    return f"""## The forward and three-port converters against ngspice

Each entry is the simulator's averaged model, then ngspice with every switch, its diode and dead time.

The forward converter on 20 cells at the same duty. The netlist's parts were chosen to fit the rig's stated resistance
and efficiency, so this checks the model's equations and not those two figures. The model's efficiency is constant,
which fits less well below the rated 1.5 A.

{table(["Meant current, A", "Into the cell, A", "Into the pack, A"], forward_rows)}

The triple active bridge at the same phase shifts. Switching and core loss, a stated 5 %, is in neither.

{table(["Mode", "Into the bus, W", "Into the pack, W", "Into the module, W"], triple_rows)}
"""
