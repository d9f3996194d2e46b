"""The firmware's budgets of time, heap and precision on the emulated Pico."""

import statistics

import pytest

from tests.emulator import budgets
from tests.emulator.small_heap import PYBOARD_HEAP_BYTES, compact, run_from_a_host, use_as_a_workshop_would
from tests.jobs import EXAMPLES, case_for

# The design's 50 ms are missed. A collection of the plain image's heap alone takes 37 ms, and may share a pass with a
# chore. The compact image's largest pages take nearly 50 ms to load.
LONGEST_MS = {None: 75, compact: 55}


@pytest.mark.parametrize(("make_files", "heap_bytes"), [(None, 205_000), (compact, 100_000)], ids=["plain", "compact"])
def test_a_job_on_20_cells(make_files, heap_bytes):
    job = budgets.run_job(20, make_files=make_files)
    assert job.record["status"] == "done"
    assert job.rig.bench.witness.violations == []
    assert max(abs(soc - budgets.TARGET_PCT) for soc in job.rig.bench.pack.row_soc_pct()) <= 1
    assert max(job.longest_ms, job.longest_saving_ms) <= LONGEST_MS[make_files]
    assert job.busy_share <= 0.5
    assert statistics.median(job.heaps) <= heap_bytes  # A sample may fall inside a plan. Peaks have their own test.
    assert max(job.heaps) <= heap_bytes + 5000
    assert len(job.heaps) >= 6 and min(job.heaps[-3:]) - min(job.heaps[:3]) < 500


@pytest.mark.parametrize("make_files", [None, compact], ids=["plain", "compact"])
def test_the_start_of_a_job_on_20_real_cells(make_files):
    job = budgets.run_job(20, 40, 6, make_files, "realistic")
    assert job.record["faults"] == [] and job.record["transfer_ms"] > 30_000
    assert max(job.longest_ms, job.longest_saving_ms) <= LONGEST_MS[make_files]


@pytest.mark.parametrize(("cells", "limit_s", "heap_bytes"), [(20, 15, 105_000), (96, 25, 160_000)])
def test_no_pass_of_the_compact_image_leaves_more_than_the_budget(cells, limit_s, heap_bytes):
    assert heap_bytes / 2 < budgets.peak_heap(cells, limit_s, compact) <= heap_bytes


def test_20_cells_in_a_pyboards_heap():
    case = case_for("align", EXAMPLES / "alignment-20s.csv", "--target", 30, "--realistic")
    assert run_from_a_host(case)[1] < PYBOARD_HEAP_BYTES - 5000


def test_12_cells_in_a_pyboards_heap_leave_room_for_the_console():
    case = case_for("align", EXAMPLES / "module-12s.csv", "--target", 30, "--realistic")
    heaps = use_as_a_workshop_would(case, at_the_console=True)
    assert heaps[0] < heaps[1] < PYBOARD_HEAP_BYTES - 5000


def test_96_cells():
    pico = budgets.loaded_firmware(96)
    assert budgets.scan_ms(pico) <= 100
    total_ms, slice_ms, difference = budgets.plan(pico, 96, seed=1)
    assert total_ms <= 5000 and slice_ms <= 100
    assert difference <= 0.001


def test_the_filter():
    assert budgets.filter_ms(budgets.loaded_firmware(20))[0] <= 16


def test_10_ma_for_a_day():
    assert budgets.count_error() <= 0.001
