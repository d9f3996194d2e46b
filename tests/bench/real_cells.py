"""Jobs on cells that are not their profile's, on seeds that the firmware was not developed on."""

import sys
from statistics import median

from tests import real_campaign as campaign
from tests.bench import parallel_map, table

FIRST_SEED = 8000
# By rig: jobs on realistic cells. Each rig has a third as many on worn ones.
JOBS = {"forward": 96, "passive": 36, "three-port": 42, "buck-boost": 42, "cuk": 42, "smsc": 18}
OTHERS = 6


def _run(job):
    found = getattr(campaign, job[0])(*job[1:])
    trial = found[0] if isinstance(found, tuple) else found
    if trial.problems or job[0] in ("healthy", "measured", "brisk") and trial.status != "done" and not trial.exempt:
        print(job, trial.status, trial.reason, trial.problems, file=sys.stderr, flush=True)
    return found


def _seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def _spread(values, digits=1):
    return f"{median(values):.{digits}f}, {max(values):.{digits}f}"


def _healthy():
    jobs = [
        ("healthy", rig, cells, seed)
        for cells, share in (("realistic", 1), ("worn", 3))
        for rig in campaign.RIGS
        for seed in _seeds(JOBS.get(rig, OTHERS) // share)
    ]
    groups = {}
    for (_, rig, cells, _), trial in zip(jobs, parallel_map(_run, jobs)):
        groups.setdefault(("sc-*" if rig.startswith("sc-") else rig, cells), []).append(trial)
    rows = []
    for (rig, cells), trials in groups.items():
        promised = [trial for trial in trials if not trial.exempt]
        done = [trial for trial in promised if trial.status == "done"]
        rows.append(
            (f"`{rig}`", cells, len(trials), f"{len(done)} of {len(promised)}", sum(trial.widened for trial in done))
            + (_spread([trial.tolerance_pct for trial in done]), f"{-max(trial.miss for trial in done):.2f}")
            + (sum(bool(trial.problems) for trial in trials),)
        )
    header = "Rig", "Cells", "Jobs", "Done", "Widened", "Tolerance: median, widest", "Least true margin", "Failed"
    return table(header, rows), [trial for trials in groups.values() for trial in trials]


def _brisk():
    rows, every = [], []
    for target in (30, 55):
        trials, shares = zip(*parallel_map(_run, [("brisk", target, seed) for seed in _seeds(20)]))
        kept = sum(trial.status == "done" and not trial.problems for trial in trials)
        rows.append((target, f"{kept} of 20", _spread([trial.tolerance_pct for trial in trials]), _spread(shares, 2)))
        every += trials
    return table(("Target, %", "Done and true", "Tolerance: median, widest", "Time: median, longest"), rows), every


def _others():
    wrong = [(a, b) for a in campaign.CHEMISTRIES for b in campaign.CHEMISTRIES if a != b]
    kinds = {
        "`--measure --tolerance 1` on worn packs": [
            ("measured", rig, seed)
            for rig, count in (("forward", 10), ("three-port", 3), ("passive", 3))
            for seed in _seeds(count)
        ],
        "Each chemistry on each other's profile": [
            ("mislabelled", *pair, seed) for pair in wrong for seed in _seeds(8)
        ],
        "One cell of 4 to 10 times the resistance, or a tenth of the stated capacity": [
            ("misjudged", seed) for seed in _seeds(80)
        ],
        "A leak of 0.1C, not on LFP": [
            ("leaking", rig, cells, seed)
            for rig in ("forward", "three-port", "cuk")
            for cells in ("realistic", "worn")
            for seed in _seeds(4)
        ],
    }
    rows, every = [], []
    for title, jobs in kinds.items():
        trials = parallel_map(_run, jobs)
        ends = (
            sum(trial.status == status for trial in trials) for status in ("done", "incomplete", "fault", "refused")
        )
        rows.append((title, len(trials), *ends, sum(bool(trial.problems) for trial in trials)))
        every.append(trials)
    text = table(("Case", "Jobs", "Done", "Incomplete", "Fault", "Refused", "Failed"), rows)
    return text, every


def section():
    (healthy, first), (brisk, second), (others, rest) = _healthy(), _brisk(), _others()
    trials = [*first, *second, *(trial for group in rest for trial in group)]
    failed = "".join(f"\n- `{t.title.partition('} ')[2]}`: {'; '.join(t.problems)}" for t in trials if t.problems)
    measured, mislabelled = rest[:2]
    astray = [trial.miss for trial in mislabelled if trial.status == "done" and trial.miss > 0]
    return f"""## Real cells

Simulated, on seeds from {FIRST_SEED}; the firmware was developed on others. Packs have 2 to 6 rows of any
built-in chemistry, at 5 to 40 °C and the default tolerance. A job fails on a violation, a fault, a false `done`, an
`--at-most` cell above its target, or a true resistance outside its bound. `balance` on LFP is not counted under "Done",
since its plateau allows no promise. Tolerances and margins are in points.

{healthy}

Realistic `nca` packs of 4 to 12 cells at 25 °C on the forward rig. Time is a share of 1.25 × the bound for a tolerance
of 1, plus 30 min.

{brisk}

A job on the wrong profile fails if a cell passes its true limits, or if it stops without naming the profile. One on
misjudged cells fails on a voltage violation, a cell wrongly blamed, or a resistance outside its bound. A leak must be
named.

{others}

The `--measure` jobs took {_spread([trial.hours for trial in measured])} h (median, longest) with a charger of 0.33C.
Of the jobs on a wrong
profile that ended `done`, {len(astray)} were out of tolerance, by {_spread(astray or [0])} points (median, worst).
{failed}"""
