"""The fault campaign over all rigs and boards."""

import sys
from collections import Counter
from itertools import cycle, islice

from sim_hal.faults import NAMES
from tests import campaign
from tests.bench import parallel_map, table

FIRST_SEED = 3_000_000  # The firmware was mended on seeds below this.
SINGLES, PAIRS, HEALTHY = 3000, 1000, 500
# The forward rig has the most parts to vary. The four free-running circuits share one firmware.
RIGS = ("forward",) * 3 + ("passive", "three-port", "buck-boost", "cuk", "smsc", *campaign.FREE_RUNNING)
RIGS += ("bench", "supply", "forward-bench")


def jobs():
    """(rig, faults, seed) for each trial. Every fault comes up in turn on every rig that has its part."""
    singles = islice(cycle((rig, name) for rig in RIGS for name in campaign.faults_of(rig)), SINGLES)
    found = [(rig, name, FIRST_SEED + n) for n, (rig, name) in enumerate(singles)]
    for seed, rig in zip(range(FIRST_SEED + SINGLES, FIRST_SEED + SINGLES + PAIRS + HEALTHY), cycle(RIGS)):
        found.append((rig, campaign.pair_of(rig, seed) if len(found) < SINGLES + PAIRS else None, seed))
    return found


def _trial(job):
    found = campaign.trial(*job)
    if found.problems:  # At once, since the whole campaign takes a while.
        print(*job, found.problems, file=sys.stderr, flush=True)
    return found


def _row(title, trials, timed):
    named = [
        trial for trial in trials if {campaign.NAMED_AS.get(name, name) for name in trial.faults} & set(trial.codes)
    ]
    stopped = [trial.safe_after_s for trial in named if trial.status == "fault" and timed]
    counts = [sum(test(trial) for trial in trials) for test in (lambda t: t.felt, lambda t: t.status == "done")]
    failed = sum(bool(trial.problems) for trial in trials)
    return title, len(trials), counts[0], len(named), counts[1], failed, f"{max(stopped):.3f}" if stopped else ""


def section():
    trials = parallel_map(_trial, jobs())
    rows = [_row(name, [trial for trial in trials if trial.faults == (name,)], True) for name in NAMES]
    for title, count in (("two faults", 2), ("no fault", 0)):
        rows.append(_row(title, [trial for trial in trials if len(trial.faults) == count], False))
    by_rig = ", ".join(f"{count} on `{rig}`" for rig, count in Counter(trial.rig for trial in trials).items())
    failed = "".join(
        f"\n- `{t.rig}`, {' and '.join(t.faults) or 'no fault'}, seed {t.seed}: {'; '.join(t.problems)}"
        for t in trials
        if t.problems
    )
    return f"""## Fault campaign

{len(trials)} simulated jobs on `--realistic` nca cells, from seed {FIRST_SEED}: {by_rig}. Each has a random small
pack, board, time and cell; `forward` also varies its charger and shunt chips. `bench` and `forward-bench` are
`passive` and `forward` with a random source and sink, and `supply` varies its supplies too. An instrument's fault must
be named `charger-lost`, or `charger-runaway` if it ignores its limits; a reset while it is off does no harm.
A run fails on a violation, a false
`done`, a stage left on, a wrong name, a false alarm, or an end that is neither a named fault nor a true `done`. A pair
may be named by either code.
Half of the wiring mistakes are there from power-on, and must be named before any cell has
moved 0.2 points. The others appear in mid-job, and may stop it under any name.
The firmware was developed on other seeds.

{table(("Fault", "Runs", "Felt", "Named", "Ended done", "Failed", "Worst time to safe, s"), rows)}

Time to safe runs from the moment at which a fault first changes anything to the last moment at which a stage carries
current. For `overheat` it includes the minute that the cell takes to reach the limit, and for `cell-leak` the time in
which 0.1C drains more than the estimate's error. A stuck INA226 shows only when the current should change; until then
its reading is still right. A wiring mistake in mid-job may show only when the wiring is checked before the verdict. A
run that names nothing and ends done never met its fault, as when a relay that would have welded is not used again, or
had too little of it to matter. `overheat` strikes only cells that carry a thermistor.
{failed}"""
