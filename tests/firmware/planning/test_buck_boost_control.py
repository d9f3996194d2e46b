"""The buck-boost controllers in closed loop with an ideal pack, and the stage model that they rely on."""

import json
import random
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from firmware.estimation.profile import Profile
from firmware.planning import buck_boost, buck_boost_rules
from firmware.planning.buck_boost_bound import least_time_s
from firmware.planning.buck_boost_stage import StageModel, layer, tree
from sim_hal.circuits.buck_boost_stage import stage_currents

LFP = Profile(json.loads((Path(__file__).parents[3] / "boards/cells/lfp.json").read_text()))
PARTS = {
    "inductance_uh": 160,
    "frequency_hz": 2000,
    "switch_ohm": 0.1,
    "diode_ohm": 0.01,
    "diode_v": 0.7,
    "max_duty": 0.55,
    "idle_share": 0.01,
}
OHM = 0.032
STRATEGIES = ["optimal", "adaptive-fuzzy", "fuzzy", "mean-difference"]


def finish(generator):
    try:
        while True:
            next(generator)
    except StopIteration as stop:
        return stop.value


def exact(model, duty, lower_v, upper_v):
    sides = [(lower_v, model.lower_ohm), (upper_v, model.upper_ohm)]
    (source_v, source_ohm), (sink_v, sink_ohm) = sides if duty > 0 else reversed(sides)
    out_a, in_a, continuous = stage_currents(
        abs(duty), source_v, 0.1 + source_ohm, sink_v + 0.7, 0.01 + sink_ohm, model.reactance_ohm
    )
    return ((-out_a, in_a) if duty > 0 else (in_a, -out_a)), continuous


class IdealPack:
    def __init__(self, strategy, soc, load_a=0.0, capacity_ah=None, **changes):
        cells = len(soc)
        spans = tree(cells)
        self.models = [StageModel(span, PARTS, OHM) for span in spans]
        self.controller = {
            "optimal": partial(buck_boost.optimal, self.models),
            "adaptive-fuzzy": partial(
                buck_boost_rules.adaptive_fuzzy, self.models, buck_boost_rules.knee_volts(LFP.ocv)
            ),
            "fuzzy": partial(buck_boost_rules.soc_fuzzy, self.models),
            "mean-difference": partial(buck_boost_rules.mean_difference, self.models),
        }[strategy]
        self.state = SimpleNamespace(
            spans=spans,
            soc=list(soc),
            soc_error=[0.0] * cells,
            capacity_ah=capacity_ah or [1.0] * cells,
            resistance_ohm=[OHM] * cells,
            load_a=load_a,
            lower_a=[0.0] * len(spans),
            upper_a=[0.0] * len(spans),
            period_s=2.0,
            tolerance=0.001,
            spread=0.002,
            charge_a=6.0,
            discharge_a=10.0,
            min_v=2.7,
            max_v=3.5,
        )
        vars(self.state).update(changes)
        self.measure()

    def measure(self):
        state = self.state
        self.cells_a = [state.load_a + amps for amps in buck_boost.equalizer_currents(state)]
        state.cell_v = [LFP.ocv(soc) + OHM * amps for soc, amps in zip(state.soc, self.cells_a)]

    def step(self):
        state = self.state
        duties = finish(self.controller(state))
        for k, (model, duty) in enumerate(zip(self.models, duties)):
            volts = buck_boost.side_volts(model, state, k)
            limit = model.max_duty(*volts, duty > 0)
            (state.lower_a[k], state.upper_a[k]), _ = exact(model, max(-limit, min(limit, duty)), *volts)
            self.measure()
        for cell, amps in enumerate(self.cells_a):
            state.soc[cell] += amps * state.period_s / 3600 / state.capacity_ah[cell]
        return duties

    def level(self):
        for steps in range(4000):
            if max(self.state.soc) - min(self.state.soc) <= self.state.spread:
                return steps * self.state.period_s
            self.step()
        raise AssertionError(f"not level: {self.state.soc}")


@pytest.mark.parametrize("cells", range(2, 18))
def test_tree_has_one_stage_on_every_inner_tap(cells):
    spans = tree(cells)
    assert sorted(mid for _, mid, _ in spans) == list(range(1, cells))
    assert all(0 <= (mid - lo) - (hi - mid) <= 1 for lo, mid, hi in spans)
    assert layer(spans[-1]) == (cells - 1).bit_length() - 1


@pytest.mark.parametrize("span", [(0, 1, 2), (0, 2, 3), (0, 2, 4), (0, 5, 9)])
@pytest.mark.parametrize("sign", [1, -1])
def test_stage_model_agrees_with_the_simulator_and_stays_discontinuous(span, sign):
    rng = random.Random(1)
    model = StageModel(span, PARTS, OHM)
    for _ in range(30):
        volts = span[1] * rng.uniform(2.6, 4.2), (span[2] - span[1]) * rng.uniform(2.6, 4.2)
        limit = model.max_duty(*volts, sign > 0)
        assert not exact(model, sign * limit, *volts)[1]
        assert limit == 0.55 or (limit < 0.55 and exact(model, sign * limit * 1.02, *volts)[1])
        duty = rng.uniform(0.02, limit)
        currents = model.currents(sign * duty, *volts)
        assert currents == pytest.approx(exact(model, sign * duty, *volts)[0], rel=0.003)
        assert model.duty_for(-min(currents), *volts, sign > 0) == pytest.approx(duty)


@pytest.mark.parametrize("seed", range(8))
def test_optimal_comes_close_to_the_bound_on_random_packs(seed):
    rng = random.Random(seed)
    soc = [rng.uniform(0.3, 0.7) for _ in range(2 + seed)]
    pack = IdealPack("optimal", soc, rng.choice([0, 0.5, -0.5]), [rng.uniform(0.85, 1.15) for _ in soc])
    state = pack.state
    rates = buck_boost.rates(pack.models, [buck_boost.side_volts(m, state, k) for k, m in enumerate(pack.models)])
    bound_s = finish(least_time_s(state.spans, rates, soc, state.capacity_ah, state.spread, state.load_a))
    assert 0.97 * bound_s < pack.level() < 1.15 * bound_s + 10


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
@pytest.mark.parametrize("soc", [[0.5, 0.4, 0.45], [0.4, 0.5, 0.42, 0.48, 0.5, 0.41, 0.44]])
def test_the_papers_controllers_level_uneven_trees_more_slowly_than_optimal(strategy, soc):
    assert IdealPack(strategy, soc).level() > IdealPack("optimal", soc).level()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_charge_moves_between_cells_that_cannot_be_told_apart(strategy):
    duties = IdealPack(strategy, [0.55, 0.45, 0.5, 0.08], soc_error=[0.2, 0.2, 0.2, 0.02]).step()
    assert duties[0] == 0 and duties[1] > 0 and duties[2] == 0


@pytest.mark.parametrize(("load_a", "soc"), [(3, [0.5, 0.35, 0.2, 0.05]), (-3, [0.9, 0.8, 0.7, 0.6])])
def test_optimal_keeps_within_the_cells_current_limits(load_a, soc):
    pack = IdealPack("optimal", soc, load_a, charge_a=4.0, discharge_a=4.0)
    for _ in range(50):
        pack.step()
        assert 3.8 < max(abs(amps) for amps in pack.cells_a) <= 4.0


@pytest.mark.parametrize("soc", [[0.999, 0.97], [0.03, 0.002]])
def test_optimal_tapers_to_keep_cells_in_the_voltage_window(soc):
    pack = IdealPack("optimal", soc, max_v=3.41, min_v=2.9)
    start_v = list(pack.state.cell_v)
    assert 0 < pack.step()[0] < 0.45
    assert pack.state.cell_v[1] <= max(3.41, start_v[1]) and pack.state.cell_v[0] >= 2.9


def test_voltage_scale_follows_the_cells_curve():
    knees_v = buck_boost_rules.knee_volts(lambda soc: 3.0 + 1.2 * soc)
    assert [buck_boost_rules.paper_volts(knees_v, v) for v in (3.0, 3.12, 4.14, 4.2)] == pytest.approx(
        [2.7, 3.2, 3.3, 3.5]
    )
