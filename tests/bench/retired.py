"""Packs that the papers do not cover: retired, LFP, fresh off a load, and with a leaking cell."""

import tempfile
from pathlib import Path

from host_tools.report.findings import cell_findings
from tests.bench import parallel_map, table
from tests.jobs import EXAMPLES, run, true_miss

NMC = "retired-nmc-20s.csv --target 30 --capacity 21 --equalizer-current 5 --charger-current 7"
LFP = "retired-lfp-16s.csv --target 30 --cell lfp --tolerance 2 --equalizer-current 5 --charger-current 15"
UNRESTED = "alignment-20s.csv --target 30"
ONE_C_A = 2.9


def _job(job):
    line, seed, *more = job
    pack, *words = line.split()
    return run("align", EXAMPLES / pack, *words, "--seed", seed, *more)


def summary(title, results):
    """A row of the table: the worst of the runs."""
    pairs = [pair for found in results for pair in zip(found["capacity_ah"], found["truth"]["capacity_ah"])]
    inside = [
        abs(soc - true) <= error
        for found in results
        for soc, true, error in zip(found["soc_pct"], found["truth"]["soc_pct"], found["soc_error_pct"])
    ]
    return [
        title,
        f"{sum(found['status'] == 'done' and not found['truth']['violations'] for found in results)} of {len(results)}",
        f"±{results[0]['tolerance_pct']:g}",
        f"{max(true_miss(found) + found['tolerance_pct'] for found in results):.2f}",
        f"{max(found['duration_s'] for found in results) / 3600:.2f}",
        f"{results[0]['bound_s'] / 3600:.2f}",
        f"{100 * max(abs(learned / true - 1) for learned, true in pairs):.1f}",
        f"{sum(inside)} of {len(inside)}",
    ]


HEADER = ["Job", "Done, no violation", "Tolerance", "True SOC off by", "Time, h", "Bound, h", "Capacity off by, %"]
HEADER += ["Cells inside their bound"]


def section():
    with tempfile.TemporaryDirectory() as folder:
        load = Path(folder, "load.csv")
        load.write_text(f"time_s,current_a\n-300,{-ONE_C_A}\n0,0\n")
        unrested = parallel_map(_job, [(UNRESTED, seed, "--load", load) for seed in range(3)])
    nmc = parallel_map(_job, [(NMC, seed) for seed in range(10)])
    lfp = parallel_map(_job, [(LFP, seed) for seed in range(3)])
    rows = [summary("Retired NMC", nmc), summary("Retired LFP", lfp), summary("Off a 1C load", unrested)]
    weak = sorted({finding.cell for finding in cell_findings(nmc[0])})
    said_h = lfp[0]["extra"]["anchor"]["cost_s"] / 3600
    return f"""## Retired, LFP and unrested packs

Simulated on the forward rig with the default imperfections. Each figure is the worst of its seeds; SOC is in points.
The bound assumes that every SOC is known, so it leaves out the LFP pack's detour to the knee, which the job
announces as {said_h:.2f} h. The report of the NMC pack names cells {", ".join(map(str, weak))} as weak.

{table(HEADER, rows)}

- Retired NMC: `{NMC}`
- Retired LFP: `{LFP}`
- Off a 1C load: `{UNRESTED}`, after 5 min at {ONE_C_A} A that end as the job starts
"""
