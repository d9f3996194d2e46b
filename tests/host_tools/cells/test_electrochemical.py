"""The PyBaMM pack against PyBaMM's own solver."""

import sys
from importlib.util import find_spec

import pytest

from host_tools.cells import electrochemical, load_profile
from host_tools.errors import InputError

needs_pybamm = pytest.mark.skipif(not find_spec("pybamm"), reason="the extra `pybamm` is not installed")


@needs_pybamm
def test_a_scaled_cell_follows_pybamms_own_run():
    model, values, capacity_ah, _, _ = electrochemical._choose("SPMe")
    pybamm = electrochemical._pybamm()
    rows = [{"series": 1, "capacity_ah": 2 * capacity_ah, "soc_pct": 70, "resistance_mohm": None}]
    pack = electrochemical.ElectrochemicalPack("SPMe", load_profile("nca"), rows)
    steps = [(-3.0, 400), (0.0, 100), (2.0, 60)]
    experiment = pybamm.Experiment([pybamm.step.current(-amps, duration=seconds) for amps, seconds in steps])
    run = pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve(initial_soc=0.7)
    for (amps, seconds), cycle in zip(steps, run.cycles, strict=True):
        for _ in range(seconds):
            pack.step(1.0, amps, {0: amps})
        volts = pack.emf_v[0] + 2 * amps * pack.r0_ohm[0]
        assert volts == pytest.approx(cycle["Voltage [V]"].entries[-1], abs=0.0005)
    assert pack.soc[0] == pytest.approx(0.7 - 1080 / 3600 / capacity_ah, abs=1e-5)
    assert pack.lost_j > 0


@needs_pybamm
@pytest.mark.parametrize(
    ("name", "words"), [("ECM", "SPMe"), ("SPM:Nobody", "Chen2020"), ("SPM:Sulzer2019", "lithium")]
)
def test_a_wrong_name_lists_the_choices(name, words, tmp_path):
    with pytest.raises(InputError, match=words):
        electrochemical.write_tests(name, tmp_path)


def test_without_pybamm_the_message_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    with pytest.raises(InputError, match="pip install pybamm"):
        electrochemical.write_tests("SPMe", tmp_path)
