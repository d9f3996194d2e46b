"""The forward rig's loop, heap and arithmetic on the emulated Pico."""

import os
from unittest.mock import patch

from host_tools.flashing.image import settings
from tests.bench import Unavailable, parallel_map, table
from tests.emulator import budgets
from tests.emulator.pico import HOW_TO_GET_IMAGE, image_path
from tests.emulator.small_heap import compact

FROZEN = "PACKALIGN_FROZEN_UF2"
FORMS = {"plain": None, "compact": compact, "frozen": settings}


def _kb(size):
    return f"{size / 1000:.1f}"


def _job(case):
    cells, form, limit_s = case
    with patch.dict(os.environ, {"PACKALIGN_UF2": os.environ[FROZEN]} if form == "frozen" else {}):
        job = budgets.run_job(cells, limit_s, make_files=FORMS[form])
        peak = _kb(budgets.peak_heap(cells, 25, compact)) if form == "compact" else ""
    return [
        cells,
        form,
        f"{job.record['status'] + ' in' if job.record['status'] else 'first'} {job.record['elapsed_ms'] / 1000:.0f} s",
        f"{job.longest_ms:.0f}",
        f"{job.longest_saving_ms:.0f}",
        f"{100 * (1 - job.busy_share):.0f} ({100 * (1 - job.busiest_share):.0f})",
        f"{_kb(min(job.heaps[:3]))}, {_kb(min(job.heaps[-3:]))}",
        peak,
    ]


def _parts(cells):
    pico = budgets.loaded_firmware(cells)
    scan_ms = budgets.scan_ms(pico)
    plans = [budgets.plan(budgets.loaded_firmware(cells), cells, seed) for seed in range(3)]
    total_ms, slice_ms, difference = (max(column) for column in zip(*plans))
    filter_ms = budgets.filter_ms(pico) if cells <= 20 else ()  # The plain image has no room for 96 filters.
    times = [f"{each:.1f}" for each in (scan_ms, total_ms, slice_ms, *filter_ms)] + [""] * (2 - len(filter_ms))
    return [cells, *times, f"{100 * difference:.5f}"]


def section():
    if image_path() is None:
        raise Unavailable(HOW_TO_GET_IMAGE)
    cases = [(20, "compact", 200), (96, "compact", 48), (20, "plain", 200)]
    cases += [(20, "frozen", 44), (96, "frozen", 56)] * (FROZEN in os.environ)
    jobs = table(
        ["Cells", "Image", "Job", "Longest pass, ms", "With a journal write, ms", "Idle, % (least in 4 s)"]
        + ["Live heap early and late, KB", "Most after any pass, KB"],
        parallel_map(_job, cases),
    )
    parts = table(
        ["Cells", "Scan, ms", "Plan, ms", "Its longest slice, ms", "Filter update, ms", "Estimator step, ms"]
        + ["Plan against the host's, %"],
        parallel_map(_parts, (20, 96)),
    )
    return f"""## The forward rig on an emulated Pico

MicroPython 1.28 in rp2040py at 125 MHz, with the simulator's default imperfections on its pins. [Pico and
pyboard](ports.md) says what the emulator leaves out. Each job aligns a pack with three cells out of tolerance, while a
host asks for the status every second. A pass includes that talk and any garbage collection. Idle time is that of the
transfers. The journal is written with everything off, and a real flash adds its erase time.

The heap is the firmware's alone, without the {_kb(budgets.interpreter_bytes())} KB that the interpreter holds when it
runs nothing. It is sampled every 8 s of transfer; early and late are the least of three, since a sample may fall inside
a plan. The last column is from a second run that collects and measures after every pass of 25 s of transfer, so it
includes plans and replies under way, but not what one pass makes and drops. The frozen rows need `{FROZEN}` to name an
image built with `manifest.py`.

{jobs}

The budgets are a pass of 50 ms, half the time idle and 80 KB with 20 cells; and a scan of 100 ms, a plan of 5 s and
160 KB with 96. With 20 cells both images miss the heap, the plain one misses the pass too, and both are idle
for half the time only on average.

{parts}

This is the plain image. Plans are the worst of three random packs, with the collections that fall in them.
The last column compares the time and every charge, in 32-bit floats against 64. The estimator's step is the
filter's update for one cell under current, its error bound and the leak audit.
10 mA counted for 24 h on the board is wrong by {100 * budgets.count_error():.5f} %.
"""
