"""The firmware's budgets of time, heap and precision on the emulated Pico."""

from tests.emulator import budgets


def test_a_job_on_20_cells():
    job = budgets.run_job(20)
    assert job.record["status"] == "done"
    assert job.rig.bench.witness.violations == []
    assert max(abs(soc - budgets.TARGET_PCT) for soc in job.rig.bench.pack.row_soc_pct()) <= 1
    assert job.longest_ms <= 50
    assert job.busiest_share <= 0.5
    assert job.heaps[0] < 150_000  # As .mpy files. Only frozen code fits in 80 KB.
    assert len(job.heaps) >= 6 and min(job.heaps[-3:]) - min(job.heaps[:3]) < 500


def test_96_cells():
    pico = budgets.loaded_firmware(96)
    assert budgets.scan_ms(pico) <= 100
    total_ms, slice_ms, difference = budgets.plan(pico, 96, seed=1)
    assert total_ms <= 5000 and slice_ms <= 100
    assert difference <= 0.001


def test_the_filter():
    assert budgets.filter_ms(budgets.loaded_firmware(20))[0] <= 15


def test_10_ma_for_a_day():
    assert budgets.count_error() <= 0.001
