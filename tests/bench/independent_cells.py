"""Whole jobs on PyBaMM's cells, with a profile that `cell fit` made from PyBaMM's own runs."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

from tests.bench import Unavailable, parallel_map, table
from tests.bench.retired import HEADER, summary
from tests.jobs import run, write_pack
from tests.measured import cell_command

MODEL = "SPMe:Chen2020"
SOC_PCT = [55, 62, 48, 66, 58, 51, 64, 53]
CAPACITY_AH = [5.1, 4.3, 4.9, 3.9, 5.0, 4.6, 4.8, 4.1]
JOBS = ["--target 30", "--target 30 --capacity 5", "--target 55", "--target 80"]
SEEDS = 2


def fitted(folder):
    """Returns the words that put the pack of PyBaMM cells on the rig."""
    cell_command("pybamm", MODEL, "--out", folder)
    cell_command("fit", folder / "slow.csv", folder / "pulses.csv", "--out", folder / "cell.json")
    pack = write_pack(folder / "pack.csv", soc_pct=SOC_PCT, capacity_ah=CAPACITY_AH)
    return [pack, "--cell", folder / "cell.json", "--pybamm", MODEL]


def _job(words):
    return run("align", *words)


def section():
    if not find_spec("pybamm"):
        raise Unavailable("the extra `pybamm` is not installed")
    with tempfile.TemporaryDirectory() as folder:
        words = fitted(Path(folder))
        rows = [
            summary(f"`{job}`", parallel_map(_job, [[*words, *job.split(), "--seed", seed] for seed in range(SEEDS)]))
            for job in JOBS
        ]
    return f"""## Cells from PyBaMM

The forward rig with its default sensor and converter errors, on {len(SOC_PCT)} cells of PyBaMM's `{MODEL}` model
that hold {min(CAPACITY_AH)} to {max(CAPACITY_AH)} Ah and start at {min(SOC_PCT)} to {max(SOC_PCT)} %. The true SOC is
the lithium in the model's anode. Each figure is the worst of {SEEDS} seeds; SOC is in points.

{table(HEADER, rows)}
"""
