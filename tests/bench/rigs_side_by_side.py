"""Every rig on one pack, through the command that a builder would use."""

import contextlib
import io
import json
import os
import tempfile

from host_tools.cli import main
from tests.bench import ROOT, table

PACK = "examples/small-6s.csv"


def section():
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(printed):
        jobs = os.environ.get("BENCH_JOBS", str(os.cpu_count() or 1))
        main(["compare", str(ROOT / PACK), "--rig", "all", "--json", "--jobs", jobs, "--out", out])
    rows = [
        [
            f"`{run['rig']}`",
            run["status"] + ", with a violation" * bool(run["violations"]),
            f"{run['duration_s'] / 60:.1f}",
            f"{run['spread_pct']:.2f}",
            f"{run['loss_wh']:.3f}",
            run["part_count"],
        ]
        for run in sorted(json.loads(printed.getvalue())["runs"], key=lambda run: run["duration_s"])
    ]
    return f"""## The rigs side by side

`packalign compare {PACK} --rig all`: six cells of 1 Ah, 14 points apart, balanced to a spread
of at most 2 points. Simulated with the default imperfections, seed 0. Each rig has its default strategy and its paper's
ratings, which differ, so this compares the rigs as published and not the topologies at equal current. Only the
switched-capacitor rigs' losses include gate drive and sensing.

{table(["Rig", "Status", "Time, min", "True spread, points", "Lost, Wh", "Power-stage parts"], rows)}
"""
