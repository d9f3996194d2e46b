"""The fault campaign over all rigs."""

import sys
from collections import Counter

from sim_hal.faults import NAMES
from tests import campaign
from tests.bench import parallel_map, table

# By rig: (runs of each fault, healthy runs)
RUNS = {"forward": (40, 120), "passive": (6, 20)}
OTHERS = (8, 16)


def _trial(job):
    found = campaign.trial(*job)
    if found.problems:  # At once, since the whole campaign takes a while.
        print(*job, found.problems, file=sys.stderr, flush=True)
    return found


def section():
    jobs = []
    for rig in campaign.RECIPES:
        each, healthy = RUNS.get(rig, OTHERS)
        jobs += [(rig, None, seed) for seed in range(healthy)]
        jobs += [(rig, fault, 1000 * NAMES.index(fault) + n) for fault in campaign.faults_of(rig) for n in range(each)]
    trials = parallel_map(_trial, jobs[::-1])[::-1]  # The slowest rigs first.
    rows = []
    for fault in (*NAMES, None):
        own = [trial for trial in trials if trial.fault == fault]
        named = [trial for trial in own if fault in trial.codes]
        stopped = [trial.safe_after_s for trial in named if trial.status == "fault"]
        done = sum(trial.status == "done" for trial in own)
        worst = f"{max(stopped):.3f}" if stopped else ""
        rows.append((fault or "no fault", len(own), len(named), done, sum(bool(t.problems) for t in own), worst))
    by_rig = ", ".join(f"{count} on `{rig}`" for rig, count in Counter(trial.rig for trial in trials).items())
    failed = "".join(f"\n- `{t.rig}`, {t.fault}, seed {t.seed}: {'; '.join(t.problems)}" for t in trials if t.problems)
    return f"""## Fault campaign

{len(trials)} simulated jobs with the default imperfections: {by_rig}. Each has a random small pack, board, time and
cell; `forward` also varies its charger and shunt chips. A run fails on a violation, a false `done`, a stage left on,
a wrong name, a false alarm, or a fault that was felt and led neither to its name nor to a true `done`.

{table(("Fault", "Runs", "Named", "Ended done", "Failed", "Worst time to safe, s"), rows)}

Time to safe runs from the moment at which a fault first changes anything to the last moment at which a stage carries
current. For `overheat` it includes the minute that the cell takes to reach the limit, and for `cell-leak` the time in
which 0.1C drains more than the estimate's error. A stuck INA226 shows only when the current should change; until then
its reading is still right. A run that names nothing and ends done never met its fault, as when a relay that would
have welded is not used again, or had too little of it to matter.
{failed}"""
