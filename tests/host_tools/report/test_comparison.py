import csv
import json

import pytest

from host_tools.report.comparison import Comparison
from host_tools.report.indices import indices


def test_indices_of_the_paper_s_first_scenario(job):
    """Its table gives a spread of 30 to 3.18 points and 272 to 19 mV."""
    result, samples = job(cells=6)
    result["truth"] |= {"start_soc_pct": [97, 83, 79, 72, 75, 67], "soc_pct": [80.73, 80.73, 79, 77.55, 77.55, 77.55]}
    result |= {"start_v": [4.146, 3.994, 3.947, 3.897, 3.917, 3.874], "end_v": [3.956, 3.956, 3.947] + [3.937] * 3}
    found = indices(result, samples)
    assert (found["dose_pct"], found["dove_pct"]) == pytest.approx((89.4, 93.0), abs=0.05)


def test_slew_covers_the_first_hour_or_a_shorter_job(job):
    result, samples = job()
    samples[-1]["true_soc_pct"] = [0, 0, 0, 90]
    assert indices(result, samples)["soc_slew_pct_per_h"] == pytest.approx(10)
    assert indices(result, samples[:10])["voltage_slew_mv_per_h"] == pytest.approx(10_000 / 140)
    assert indices(result, samples[:1])["soc_slew_pct_per_h"] is None


def test_efficiency_counts_the_rig_s_supply_and_needs_a_pack_left_alone(job):
    result, samples = job(cells=2)
    result["start_v"] = [4.1, 3.9]
    result["truth"] |= {"start_soc_pct": [60, 40], "soc_pct": [50, 49], "losses_wh": {"gate": 0.5, "cells": 0.1}}
    assert indices(result, samples)["efficiency_pct"] is None
    result["truth"]["supplied_wh"] = 0.5
    assert indices(result, samples)["efficiency_pct"] == pytest.approx(100 * 3.6 / (4 + 0.5))


def compared(job, *changes):
    comparison = Comparison()
    for change in changes:
        result, samples = job()
        result["truth"] |= change.pop("truth", {})
        comparison.add(result | change, samples, {"relay": 9, "MOSFET": 4}, change["strategy"])
    return comparison


def test_only_a_job_that_finished_unharmed_can_win(job):
    comparison = compared(
        job,
        {"strategy": "slow", "duration_s": 9000, "truth": {"loss_wh": 1.0}},
        {"strategy": "fair"},
        {"strategy": "short", "duration_s": 10, "status": "incomplete", "reason": "unsure"},
        {"strategy": "rough", "duration_s": 20, "truth": {"violations": [{"kind": "short"}]}},
    )
    assert comparison.verdict() == (
        "Of the 2 that finished, fair is the fastest, at 2 h 00 min; slow loses the least, 1.00 Wh."
    )
    assert comparison.status == "fault"
    assert "short: incomplete: unsure" in comparison.text() and "rough: VIOLATION" in comparison.text()


def test_the_files_of_a_comparison(job, tmp_path):
    comparison = compared(job, {"strategy": "a"}, {"strategy": "b", "rig": "=<b>mine"})
    comparison.leave_out("smsc", "too many cells")
    page = comparison.write(tmp_path).read_text(encoding="utf-8")
    assert "<b>mine" not in page and "too many cells" in page and 'href="./a/report.html"' in page
    assert [run["part_count"] for run in json.loads((tmp_path / "result.json").read_text())["runs"]] == [13, 13]
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    assert [(row["rig"], row["loss_converter_wh"]) for row in rows] == [("forward", "1.2000"), ("'=<b>mine", "1.2000")]
