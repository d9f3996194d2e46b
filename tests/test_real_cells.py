"""Whole jobs on cells that are not their profile's. `make bench ONLY=real_cells` has the long campaigns."""

import json

import pytest

from host_tools.cli import main
from host_tools.errors import InputError
from host_tools.jobs.forecast import forecast
from host_tools.report.summary import summary
from host_tools.simulation.simulate import simulate
from tests import real_campaign
from tests.jobs import assert_done, case_for, run, true_miss, write_pack

LTO_V = [1.9, 2.12, 2.17, 2.2, 2.23, 2.26, 2.3, 2.36, 2.43, 2.52, 2.68]


@pytest.fixture
def pack(tmp_path):
    def write(*socs, **columns):
        return write_pack(tmp_path / "pack.csv", **{"soc_pct": socs, "capacity_ah": [1.5] * len(socs)} | columns)

    return write


def codes(result, kind="warnings"):
    """But for the warning that every pack of two or three cells gets."""
    return [entry["code"] for entry in result[kind] if entry["code"] != "monitor-supply"]


@pytest.mark.parametrize("rig", ["forward", "passive", "three-port", "buck-boost", "cuk", "smsc", "sc-chain"])
def test_every_rig_keeps_its_promise_on_a_worn_pack(pack, rig):
    job = ("align", "--target", 62) if rig in real_campaign.ALIGNING else ("balance",)
    socs = (66, 68) if rig == "passive" else (60, 67, 74)
    path = pack(*socs, **({"series": [2] * 3} if rig == "three-port" else {}))
    result = run(job[0], path, *job[1:], "--rig", rig, "--worn", "--ambient", 30)
    assert_done(result)
    assert real_campaign.problems_of(result) == []
    assert result["extra"]["wear"] == 1 and 2 < result["tolerance_pct"] < 5


@pytest.mark.parametrize("target", [30, 55])
def test_new_cells_get_a_tight_promise_soon(target):
    trial, share_of_time = real_campaign.brisk(target, 3)
    assert (trial.status, trial.problems) == ("done", [])
    assert trial.tolerance_pct <= 2.5 and share_of_time <= 1


def test_wear_is_noticed_even_where_the_series_resistance_is_as_new(pack):
    path = pack(34, 36, 33, 35, resistance_mohm=[60] * 4)
    new, worn = (run("align", path, "--target", 30, cells, "--max-time", 90) for cells in ("--realistic", "--worn"))
    assert (new["extra"]["wear"], worn["extra"]["wear"]) == (0, 1)
    assert new["tolerance_pct"] <= 2.5 < 3.3 < worn["tolerance_pct"]


def test_the_tolerance_is_said_before_anything_moves(pack):
    case, seen = case_for("align", pack(40, 44), "--target", 30, "--realistic"), []
    result = simulate(case, seen.append)[0]
    assert next(status for status in seen if status["phase"] == "transfer")["promise_pct"] == result["tolerance_pct"]
    assert any(f"promised is about {result['tolerance_pct']:g}." in note for note in result["notes"])


def test_a_tolerance_that_is_too_tight_is_announced_and_approached_under_the_ceiling(pack):
    result = run("align", pack(37, 40, 42), "--target", 30, "--at-most", "--tolerance", 0.5, "--worn")
    assert (result["status"], result["tolerance_pct"], codes(result)) == ("incomplete", 0.5, ["tolerance-too-tight"])
    assert any("expect the job to end incomplete" in note for note in result["notes"])
    assert 24 < min(result["truth"]["soc_pct"]) <= max(result["truth"]["soc_pct"]) <= 30
    assert all(soc + error <= 30 for soc, error in zip(result["soc_pct"], result["soc_error_pct"]))


def test_a_promise_that_proves_too_tight_is_widened_with_a_warning(pack):
    def too_hopeful(load):
        load("firmware.planning.promise").Outlook.reckon = lambda self, request: (0.01, 1.4)

    result = simulate(case_for("align", pack(33, 36), "--target", 30, "--worn"), tamper=too_hopeful)[0]
    assert_done(result)
    assert codes(result) == ["tolerance-widened"] and result["tolerance_pct"] > 2.5


def test_measure_takes_a_worn_pack_to_within_a_point_and_says_what_it_costs(pack):
    words = "align", pack(80, 84), "--target", 45, "--measure", "--worn", "--cell", "lmo", "--charger-current", 1.4
    plan, result = forecast(case_for(*words)), run(*words)
    assert_done(result)
    assert result["tolerance_pct"] == plan["tolerance_pct"] == 1
    assert any("This fills the pack" in note and "The way takes about" in note for note in plan["notes"])
    assert any("up to 3 h" in note for note in plan["notes"])
    assert 0.7 * plan["duration_s"] < result["duration_s"] < 1.2 * plan["duration_s"] + 7200  # One rest took that long.


def test_a_matched_result_says_so_and_what_a_board_would_promise(pack):
    result = run("align", pack(31, 32), "--target", 30)
    assert (result["cells"], result["tolerance_pct"]) == ("matched", 1)
    assert 2 <= result["board_tolerance_pct"] <= 2.5
    assert any("matched" in note and f"{result['board_tolerance_pct']:g}" in note for note in result["notes"])


@pytest.mark.parametrize("words", [("--realistic",), ("--worn",), ("--ambient", 25), ("--true-cell", "lmo")])
def test_the_firmware_learns_nothing_from_the_options(pack, words):
    matched, other = (case_for("align", pack(40, 42), "--target", 30, *each) for each in ((), words))
    assert other.setup()["firmware_profile"] == matched.profile and "matched" not in matched.profile
    assert (other.told(), other.setup()["description"]) == (matched.told(), matched.setup()["description"])
    with pytest.raises(InputError, match="cannot go with --ideal"):
        case_for("align", pack(40, 42), "--target", 30, "--ideal", *words)


def test_a_profile_file_cannot_claim_that_real_cells_are_matched(pack, tmp_path):
    profile = case_for("balance", pack(40, 42)).profile
    (tmp_path / "cell.json").write_text(json.dumps(profile | {"matched": True}))
    assert case_for("balance", pack(40, 42), "--cell", tmp_path / "cell.json").profile == profile


@pytest.mark.parametrize("words", [("balance",), ("align", "--target", 30, "--strategy", "median")])
def test_measure_is_refused_where_it_cannot_work(pack, words):
    with pytest.raises(InputError, match="--measure takes the charger"):
        case_for(words[0], pack(40, 42), *words[1:], "--measure")


def test_a_violation_fails_the_command_although_the_job_is_done(pack, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sim_hal.bench.RATING_SLACK", 0.1)
    monkeypatch.setattr("sim_hal.bench.COOL_C", 99)
    assert main(["align", str(pack(31, 33)), "--target", "30", "--json", "--out", str(tmp_path)]) == 1
    assert json.loads(capsys.readouterr().out)["status"] == "done"


def test_a_cold_pack_is_charged_slowly_and_no_cell_is_blamed(pack):
    result = run("align", pack(56, 60, 58), "--target", 66, "--realistic", "--ambient", 5)
    assert_done(result)
    assert (result["faults"], codes(result)) == ([], ["cool"])


@pytest.mark.parametrize("soc", [96, 99.5])
def test_full_lfp_cells_on_the_default_profile_are_not_overcharged(pack, soc):
    result = run("align", pack(soc, soc - 0.5, soc - 1), "--target", 60, "--true-cell", "lfp")
    assert result["truth"]["max_cell_v"] < 3.67 and result["truth"]["violations"] == []
    assert result["status"] != "done" and "profile" in result["reason"]
    assert all(fault["cell"] is None for fault in result["faults"])


def test_an_lfp_cell_that_falls_back_from_its_knee_is_not_called_leaking():
    assert real_campaign.mislabelled("lfp", "nmc", 6000).problems == []


def test_a_resistance_is_right_although_a_stage_still_ramps():
    _, result = real_campaign.job(
        {"soc_pct": [74.22, 89.15], "capacity_ah": [2.817, 2.724]},
        *("balance", "--rig", "buck-boost", "--cell", "nmc", "--realistic"),
        *("--ambient", 23, "--seed", 7000, "--max-time", 150),
    )
    assert len(result["resistance_mohm"]) == 2 and real_campaign.resistance_problems(result) == []


def test_nickel_cells_on_the_lfp_profile_keep_their_limits(pack):
    words = "--target", 2, "--cell", "lfp", "--true-cell", "nca", "--charger-current", 12, "--max-time", 2400
    truth = run("align", pack(7, 8, 9), *words)["truth"]
    assert truth["violations"] == [] and truth["min_cell_v"] > 2.6 and truth["max_cell_a"] < 3.1


def test_cells_that_are_what_was_said_pass_the_ceiling_of_lfp(pack):
    """These start so near to it that they have to back off to show it."""
    result = run("align", pack(47, 47.3), "--target", 56, "--ambient", 25)
    assert_done(result)
    assert result["truth"]["max_cell_v"] > 3.7
    assert result["duration_s"] < 1.25 * result["bound_s"] + 900


def test_lto_cells_go_by_no_knee_outside_their_limits_and_are_stopped_on_the_lfp_profile(pack, tmp_path):
    table = write_pack(tmp_path / "lto.csv", soc_pct=range(0, 101, 10), voltage_v=LTO_V)
    lto = tmp_path / "lto.json"
    assert main(["cell", "fit", str(table), "--capacity", "3", "--min-v", "2.1", "--out", str(lto)]) == 0
    case = case_for("align", pack(30, 33), "--target", 40, "--cell", lto, "--realistic", "--tolerance", 1, "--measure")
    assert all(2.1 < case.cell.ocv(knee / 100) < 2.7 for knee in forecast(case)["anchor"]["knees_pct"])
    result = run("align", pack(62, 64), "--target", 50, "--cell", "lfp", "--true-cell", lto)
    assert (codes(result, "faults"), result["truth"]["violations"]) == (["profile-mismatch"], [])


@pytest.mark.parametrize("charger_a", [1, 6])
def test_one_cell_of_high_resistance_stays_inside_its_limits(pack, charger_a):
    path = pack(88, 90, 80, 89, 90, 88, capacity_ah=[2] * 6, resistance_mohm=[47, 47, 240, 47, 47, 47])
    result = run("align", path, "--target", 95, "--charger-current", charger_a)
    assert_done(result)
    assert result["truth"]["max_cell_v"] < 4.215
    assert abs(result["resistance_mohm"][2] - 240) <= result["resistance_error_mohm"][2] < 20


@pytest.mark.parametrize("seed", [2, 19, 69, 95])
def test_the_charger_does_not_count_on_the_equalizer_to_hold_such_a_cell_back(seed):
    assert real_campaign.misjudged(seed).problems == []


def test_many_small_cuts_of_the_charger_are_no_runaway():
    assert real_campaign.healthy("forward", "realistic", 5023).problems == []


def test_a_loose_joint_is_named(pack):
    path = pack(52, 47, 49, 53, capacity_ah=[30] * 4, resistance_mohm=[3, 3, 30, 3])
    result = run("align", path, "--target", 40, "--charger-current", 15, "--equalizer-current", 5, "--max-time", 120)
    assert [(warning["code"], warning["cell"]) for warning in result["warnings"]] == [("high-resistance", 3)]
    assert "a loose joint or a bad cell" in summary(result)
    assert real_campaign.resistance_problems(result) == [] and result["truth"]["max_cell_a"] < 11.5


def test_cells_a_tenth_of_the_stated_size_keep_their_voltage_and_the_profile_is_named(pack):
    result = run("align", pack(80, 84, 82), "--target", 99, "--capacity", 15, "--charger-current", 5)
    assert [(fault["code"], fault["cell"]) for fault in result["faults"]] == [("profile-mismatch", None)]
    assert result["truth"]["max_cell_v"] < 4.225


def test_poor_taps_raise_no_false_alarm_near_the_limit(pack):
    path = pack(99, 92, 99, 98.5, capacity_ah=[10] * 4)
    result = run("align", path, "--target", 97, "--realistic", "--equalizer-current", 5, "--max-time", 400, "--seed", 2)
    assert result["faults"] == [] and result["truth"]["max_cell_a"] > 4


@pytest.mark.parametrize(("rig", "cells"), [("forward", "realistic"), ("three-port", "worn")])
def test_a_real_leak_is_still_named(rig, cells):
    assert real_campaign.leaking(rig, cells, 1).problems == []


def test_a_leak_that_begins_just_before_the_end_is_named_at_rest(pack):
    result = run("align", pack(33, 34, 33), "--target", 30, "--realistic", "--fault", "cell-leak@150:2")
    assert [(fault["code"], fault["cell"]) for fault in result["faults"]] == [("cell-leak", 2)]


def test_a_job_on_real_cells_survives_a_power_cut_with_its_promise(pack):
    result = run("align", pack(58, 62, 60), "--target", 30, "--realistic", "--fault", "power-cut@900")
    assert (result["status"], codes(result, "faults"), result["extra"]["wear"]) == ("done", ["power-cut"], 0)
    assert true_miss(result) <= 0


def test_real_cells_come_out_the_same_under_micropython_and_in_a_compact_image(pack):
    words = "align", pack(44, 46), "--target", 50, "--realistic", "--max-time", 420
    source, compact, real = (
        run(*words, *more) for more in ((), ("--image", "compact"), ("--interpreter", "micropython"))
    )
    assert compact == source
    assert real["soc_pct"] == pytest.approx(source["soc_pct"], abs=0.1)
    assert real["tolerance_pct"] == source["tolerance_pct"]


def test_a_cell_that_relaxes_more_slowly_than_the_others_is_not_called_leaky():
    trial = real_campaign.healthy("passive", "realistic", 6010)
    assert (trial.status, trial.problems) == ("done", [])
