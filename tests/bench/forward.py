"""The forward and passive rigs on the alignment paper's case."""

import statistics

from tests.bench import IMAGES, parallel_map, table
from tests.jobs import EXAMPLES, run, true_miss

PAPER_H = {"pack-to-cell": "5.7", "cell-to-pack": "5.2", "max-min": "3.7 to 3.8", "median": "2.7", "optimal": ""}
TARGETS = (30, 55)
SEEDS = range(10)


def _paper_case(words):
    return run("align", EXAMPLES / "alignment-20s.csv", "--tolerance", 0.75, *words)


def kept(results):
    good = sum(r["status"] == "done" and true_miss(r) <= 0 and not r["truth"]["violations"] for r in results)
    return f"{good} of {len(results)}"


def _spread(result):
    return max(result["truth"]["soc_pct"]) - min(result["truth"]["soc_pct"])


def _plot(ideal):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 2.4), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(list(ideal), [results[0]["transfer_s"] / 3600 for results in ideal.values()], color="#3b78b5")
    axes.bar_label(bars, fmt="%.2f", label_type="center", color="white")
    axes.axvline(ideal["optimal"][0]["bound_s"] / 3600, color="black", linestyle="--", label="lower bound")
    axes.set(xlabel="Hours of transfer, to 30 %")
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(IMAGES / "forward.png", dpi=90)


def section():
    jobs = {(name, t): [("--target", t, "--ideal", "--strategy", name)] for name in PAPER_H for t in TARGETS}
    for bleed_a in (0, 0.11):
        for target in TARGETS:
            jobs[bleed_a, target] = [("--target", target, "--bleed-current", bleed_a, "--seed", s) for s in SEEDS]
    jobs["passive", 30] = [("--target", 30, "--rig", "passive")]
    finished = iter(parallel_map(_paper_case, [words for group in jobs.values() for words in group]))
    results = {key: [next(finished) for _ in group] for key, group in jobs.items()}

    ideal = {name: [results[name, target][0] for target in TARGETS] for name in PAPER_H}
    _plot(ideal)
    ideal_rows = [
        (f"`{name}`", PAPER_H[name], *(f"{r['transfer_s'] / 3600:.2f}" for r in both), kept(both))
        for name, both in ideal.items()
    ]
    labels = {0: "`forward`", 0.11: "`forward`, 0.11 A bleed", "passive": "`passive`"}
    real_rows = [
        (
            labels[kind],
            target,
            f"{group[0]['bound_s'] / 3600:.2f}",
            f"{statistics.median(r['duration_s'] for r in group) / 3600:.2f}",
            f"{max(r['duration_s'] for r in group) / 3600:.2f}",
            f"{max(map(_spread, group)):.2f}",
            kept(group),
        )
        for (kind, target), group in results.items()
        if kind in labels
    ]
    return f"""## The forward rig

`examples/alignment-20s.csv`, with `--tolerance 0.75`, in the simulator. The paper's cells are only in a figure, so the
case is constructed to give its times. "Kept" counts jobs that ended done, truly in tolerance, with no violation.

Hours of transfer under `--ideal`:

{table(("Strategy", "Paper", "To 30 %", "To 55 %", "Kept"), ideal_rows)}

![Hours of transfer by strategy](img/forward.png)

`optimal` with the default imperfections; the hours are the whole job's, checks and rests included. The paper ends with
a spread of 1.6 to 1.7 points.

{table(("Rig", "Target, %", "Bound, h", "Median, h", "Longest, h", "Widest true spread, points", "Kept"), real_rows)}"""
