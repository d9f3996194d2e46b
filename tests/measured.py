"""The measured cell logs, which lie outside the repository, and how the built-in profiles are fitted to them."""

import argparse
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from host_tools.cells.model import Trace
from host_tools.cells.replay import replay
from host_tools.commands import cell
from host_tools.readers.logs import Log, read_log

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "cells"
ABSENT = "the measured cell logs are not in ../shared/data/cells"
needs_logs = pytest.mark.skipif(not FOLDER.is_dir(), reason=ABSENT)

US06, HWFET, A123 = "pan18650pf_25C_us06", "pan18650pf_25C_hwfet", "a123_plett_25C_dyn"
SETTLE_S = 600

BUILT_IN = {
    "nca": (
        ["pan18650pf_25C_c20", "pan18650pf_25C_hppc"],
        "Panasonic 18650PF at 25 C, measured by Phillip Kollmeyer, University of Wisconsin-Madison, "
        "doi:10.17632/wykht8y7tg.1",
        "--hysteresis-mv 5 --model-error-mv 0.5 --min-v 2.8 --abs-min-v 2.5 --max-discharge-c 3",
    ),
    "lfp": (
        ["a123_plett_25C_c30_discharge", "a123_plett_25C_c30_charge", A123],
        "A123 LFP cell at 25 C, measured by Gregory Plett, University of Colorado Colorado Springs",
        "--hysteresis-mv 15 --model-error-mv 5 --abs-min-v 2 --abs-max-v 3.7 --max-charge-c 5.4 --max-discharge-c 10",
    ),
    "lmo": (
        ["leaf2013_25C_hppc_bitrode_raw"],
        "2013 Nissan Leaf cell at 25 C, measured by Wiggins, Allu and Wang, Oak Ridge National Laboratory, "
        "doi:10.5281/zenodo.2580327",
        "--model-error-mv 0.5 --abs-min-v 2.5 --max-discharge-c 3",
    ),
}


def path(name):
    return str(FOLDER / f"{name}.csv")


def cell_command(*words):
    parser = argparse.ArgumentParser()
    cell.add_parser(parser.add_subparsers())
    args = parser.parse_args(["cell", *map(str, words)])
    return args.run(args)


def fit_built_in(name, out):
    logs, credit, options = BUILT_IN[name]
    return cell_command("fit", *map(path, logs), "--out", out, "--credit", credit, *options.split())


@cache
def _log(name):
    return read_log(path(name))


def trace(name, first=0, last=None):
    log = _log(name)
    return Trace(Log(*(column[first:last] for column in (log.time_s, log.current_a, log.voltage_v, log.ah))), name)


def score(profile, name, first=0, wrong=None, settle_s=SETTLE_S):
    """Replay a log that began full, from row `first`: rms points, share inside the bound, median bound."""
    part = trace(name, first)
    truth = 100 * (1 + trace(name).ah[first:] / profile["capacity_ah"])
    estimate = replay(profile, part, None if wrong is None else (truth[0] + wrong) / 100)
    settled = part.time_s - part.time_s[0] >= settle_s
    miss, bound = (np.array(estimate.soc_pct) - truth)[settled], np.array(estimate.soc_error_pct)[settled]
    return float(np.sqrt(np.mean(miss**2))), float(np.mean(np.abs(miss) <= bound)), float(np.median(bound))
