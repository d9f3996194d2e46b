"""The switch-matrix rig and the free-running circuits on the paper's three cases."""

from dataclasses import replace

from host_tools.report.indices import indices
from host_tools.simulate import simulate
from sim_hal.cells import Pack
from sim_hal.chance import Chance
from tests.bench import IMAGES, parallel_map, table
from tests.jobs import EXAMPLES, case_for

CASES = ("descending", "middle", "ends")
PAPER_SPREAD = {
    "smsc": "3.18, 3.07, 3.09",
    "sc-chain": "3.33, 5.41, 5.26",
    "sc-double-tiered": "8.21, 2.69, 4.26",
    "sc-star": "7.23, 6.73, 7.06",
    "sc-classical": "",
}
STRATEGIES = ("full-scan", "optimal")
FOUR_HOURS_S = 14_400


class _Level(BaseException):
    """Ends a job from inside the simulation."""


def spread(values):
    return max(values) - min(values)


def _case(name, *words):
    return case_for("balance", EXAMPLES / f"smsc-{name}.csv", *words)


def _four_hours(job):
    rig, name = job
    strategy = ("--strategy", "full-scan") if rig == "smsc" else ()
    result, samples = simulate(_case(name, "--rig", rig, *strategy, "--max-time", FOUR_HOURS_S))
    course = [
        (sample["time_s"] / 3600, spread(sample["true_soc_pct"])) for sample in samples if "true_soc_pct" in sample
    ]
    return indices(result, samples) | {"violations": len(result["truth"]["violations"]), "course": course}


def _whole_job(job):
    name, strategy = job
    result, samples = simulate(_case(name, "--rig", "smsc", "--strategy", strategy))
    level_s = next(sample["time_s"] for sample in samples if spread(sample.get("true_soc_pct", (0, 100))) <= 2)
    return result, level_s


def time_to_two_points_s(case):
    pack = Pack(case.profile, case.setup()["rows"], Chance(case.seed, case.ideal))

    def look(status):
        if spread(pack.row_soc_pct()) <= 2:
            raise _Level(status["time_s"])

    try:
        simulate(case, look, pack=pack)
    except _Level as level:
        return level.args[0]
    return float("inf")


def _with_a_weak_cell(job):
    cell, strategy = job
    case = _case("descending", "--rig", "smsc", "--strategy", strategy)
    case.rows[cell] = replace(case.rows[cell], resistance_mohm=3 * case.rows[cell].resistance_mohm)
    return time_to_two_points_s(case)


def _twenty_four(job):
    strategy, *words = job
    return simulate(_case("24s", "--rig", EXAMPLES / "smsc-24s.toml", "--strategy", strategy, *words))[0]


def _plot(found):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3, sharey=True), CASES):
        for rig in PAPER_SPREAD:
            axes.plot(*zip(*found[rig, name]["course"]), label=rig)
        axes.set(title=f"smsc-{name}.csv", xlabel="h", ylim=(0, 31))
    figure.axes[0].set_ylabel("True spread (points)")
    axes.legend(frameon=False)
    figure.savefig(IMAGES / "smsc.png", dpi=80)


def _comparison():
    jobs = [(rig, name) for rig in PAPER_SPREAD for name in CASES]
    found = dict(zip(jobs, parallel_map(_four_hours, jobs)))
    _plot(found)
    columns = {
        "spread_pct": ("Spread, points", 2),
        "spread_mv": ("Spread, mV", 0),
        "dose_pct": ("DoSE, %", 0),
        "dove_pct": ("DoVE, %", 0),
        "soc_slew_pct_per_h": ("First hour, points", 1),
        "efficiency_pct": ("Efficiency, %", 0),
    }
    rows = [
        [f"`{rig}`", paper]
        + [", ".join(f"{found[rig, name][key]:.{digits}f}" for name in CASES) for key, (_, digits) in columns.items()]
        + [sum(found[rig, name]["violations"] for name in CASES)]
        for rig, paper in PAPER_SPREAD.items()
    ]
    return table(["Rig", "Paper's spread", *(title for title, _ in columns.values()), "Violations"], rows)


def _race():
    jobs = [(name, strategy) for name in CASES for strategy in STRATEGIES]
    found, rows = dict(zip(jobs, parallel_map(_whole_job, jobs))), []
    for name in CASES:
        (slow, slow_s), (fast, fast_s) = (found[name, strategy] for strategy in STRATEGIES)
        ends = [f"{each['status']} after {each['duration_s'] / 3600:.2f} h" for each in (slow, fast)]
        violations = len(slow["truth"]["violations"] + fast["truth"]["violations"])
        times = f"{slow_s / 3600:.2f}", f"{fast_s / 3600:.2f}", f"{100 * (1 - fast_s / slow_s):.0f}"
        rows.append([name, *times, *ends, violations])
    header = ["Case", "`full-scan`, h", "`optimal`, h", "Sooner, %", "`full-scan` job", "`optimal` job", "Violations"]
    return table(header, rows)


def _weak_cells():
    times_s = parallel_map(_with_a_weak_cell, [(cell, strategy) for strategy in STRATEGIES for cell in range(6)])
    rows = [[f"`{name}`, h", *(f"{t / 3600:.2f}" for t in times_s[6 * k :][:6])] for k, name in enumerate(STRATEGIES)]
    return table(["Cell at 210 mΩ", *range(1, 7)], rows)


def _scanning():
    jobs = [("full-scan", "--max-time", 900), ("optimal",)]
    rows = [
        [
            f"`{job[0]}`",
            f"{result['status']} after {result['duration_s'] / 3600:.2f} h" if len(job) == 1 else "first 15 min",
            result["extra"]["probes"] // result["extra"]["scans"],
            f"{100 * result['extra']['scan_s'] / result['duration_s']:.1f}",
        ]
        for job, result in zip(jobs, parallel_map(_twenty_four, jobs))
    ]
    return table(["Strategy", "Run", "Probes a scan", "Time scanning, %"], rows)


def section():
    return f"""## Switch-matrix rig and free-running switched capacitors

In the simulator, with the default imperfections and seed 0. After 4 h, with `full-scan` on `smsc`; each entry lists
`examples/smsc-descending.csv`, `-middle` and `-ends`. Points are true, and millivolts as the monitor read them.

{_comparison()}

![The spread over four hours on each rig](img/smsc.png)

Time until the true spread is 2 points, and until the firmware is sure of it:

{_race()}

Time to 2 points on the descending case, when one cell has three times the resistance of the others:

{_weak_cells()}

On `examples/smsc-24s.csv`, with the switches of `examples/smsc-24s.toml`:

{_scanning()}
"""
