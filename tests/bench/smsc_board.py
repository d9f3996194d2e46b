"""The switch-matrix rig on the emulated RP2040: its gate edges, and a job's loop time and heap."""

from tests.bench import Unavailable, table
from tests.emulator.phased_rig import gaps_ns, latch_clearances_ns, pulses, started_job
from tests.emulator.pico import HOW_TO_GET_IMAGE, image_path
from tests.emulator.test_smsc_edges import driven_rig


def _job_row(cells, strategy):
    rig, extra, heaps = started_job(cells, strategy)
    return [
        cells,
        f"`{strategy}`",
        f"{1000 * extra['scan_s'] / extra['probes']:.0f}",
        f"{max(each.awake_ms for each in rig.passes if not each.saved):.0f}",
        f"{heaps[0] / 1024:.1f}, {heaps[-1] / 1024:.1f}",
        f"{min(gaps_ns(rig.edges)) / 1000:.3f}",
        f"{min(latch_clearances_ns(rig.edges)) / 1000:.0f}",
    ]


def section():
    if image_path() is None:
        raise Unavailable(HOW_TO_GET_IMAGE)
    rig, read_a, true_a = driven_rig()
    found = pulses(rig.edges, "phase_a")
    header = ["Cells", "Strategy", "A probe, ms", "Longest pass, ms", "Live heap early and late, KB"]
    header += ["Least dead time, µs", "Least time from a pulse to a change of pair, µs"]
    return f"""## Switch-matrix rig on the emulated RP2040

Stock MicroPython in rp2040py, with the simulated circuit on its pins. Phase A has a period of
{(found[2][0] - found[1][0]) / 1000:.3f} µs and is on for {(found[1][1] - found[1][0]) / 1000:.3f} µs. The ADC reads \
{read_a:.3f} A of a true {true_a:.3f} A.
The table covers a job's self-test, first scan and first 10 s of transfer, with a host polling, and then a stop. Passes
that write the journal, with the outputs off, are left out.

{table(header, [_job_row(*job) for job in ((6, "full-scan"), (20, "optimal"))])}
"""
