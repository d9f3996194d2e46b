"""The buck-boost controllers in closed loop with an ideal pack, and the stage model that they rely on."""

import json
import random
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from firmware.estimation.profile import Profile
from firmware.planning import buck_boost, buck_boost_rules
from firmware.planning.buck_boost_bound import Program, least_time_s
from firmware.planning.buck_boost_stage import StageModel, layer, tree
from firmware.planning.stages import cell_currents
from host_tools.rigs import finish
from sim_hal.circuits.buck_boost_stage import stage_currents

LFP = Profile(json.loads((Path(__file__).parents[3] / "boards/cells/lfp.json").read_text()))
PARTS = {
    "inductance_uh": 160,
    "hz": 2000,
    "switch_ohm": 0.1,
    "diode_ohm": 0.01,
    "diode_v": 0.7,
    "max_duty": 0.55,
    "idle_share": 0.01,
}
OHM = 0.032
CONTROLLERS = {
    "optimal": buck_boost.optimal,
    "adaptive-fuzzy": partial(buck_boost_rules.adaptive_fuzzy, buck_boost_rules.knee_volts(LFP.ocv)),
    "fuzzy": buck_boost_rules.soc_fuzzy,
    "mean-difference": buck_boost_rules.mean_difference,
}
STRATEGIES = list(CONTROLLERS)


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
        self.controller = CONTROLLERS[strategy]
        self.state = SimpleNamespace(
            models=self.models,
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
            give_a=[6.0] * cells,
            take_a=[6.0] * cells,
            draw_trim=[1.0] * len(spans),
            gift_trim=[1.0] * len(spans),
        )
        vars(self.state).update(changes)
        self.measure()

    def measure(self):
        state = self.state
        self.cells_a = [state.load_a + amps for amps in cell_currents(state.spans, state.lower_a, state.upper_a)]
        state.cell_v = [LFP.ocv(soc) + OHM * amps for soc, amps in zip(state.soc, self.cells_a)]
        state.side_v = [
            (
                sum(state.cell_v[lo:mid]) - lower_a * OHM * (mid - lo),
                sum(state.cell_v[mid:hi]) - upper_a * OHM * (hi - mid),
            )
            for (lo, mid, hi), lower_a, upper_a in zip(state.spans, state.lower_a, state.upper_a)
        ]

    def step(self):
        state = self.state
        duties = finish(self.controller(state))
        for k, (model, duty) in enumerate(zip(self.models, duties)):
            volts = state.side_v[k]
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
        lossless = StageModel(span, PARTS, 0.0)
        assert not exact(model, sign * limit, *volts)[1] and not exact(lossless, sign * limit, *volts)[1]
        assert limit == 0.55 or (limit < 0.55 and exact(lossless, sign * limit * 1.02, *volts)[1])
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
    rates = [model.rates(*volts) for model, volts in zip(pack.models, state.side_v)]
    program = Program(state.spans, rates, soc, state.capacity_ah, [(-9, 9)] * len(soc), state.spread)
    bound_s = finish(least_time_s(program, state.load_a))
    assert 0.97 * bound_s < pack.level() < 1.15 * bound_s + 10


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
@pytest.mark.parametrize("soc", [[0.5, 0.4, 0.45], [0.4, 0.5, 0.42, 0.48, 0.5, 0.41, 0.44]])
def test_the_papers_controllers_level_uneven_trees_more_slowly_than_optimal(strategy, soc):
    assert IdealPack(strategy, soc).level() > IdealPack("optimal", soc).level()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_charge_moves_between_cells_that_cannot_be_told_apart(strategy):
    duties = IdealPack(strategy, [0.5, 0.42, 0.5, 0.15], soc_error=[0.2, 0.2, 0.3, 0.02]).step()
    assert duties[0] == 0 and duties[1] > 0 and duties[2] == 0


@pytest.mark.parametrize(("load_a", "soc"), [(3, [0.5, 0.35, 0.2, 0.05]), (-3, [0.9, 0.8, 0.7, 0.6])])
def test_optimal_fills_the_room_that_the_cells_have(load_a, soc):
    pack = IdealPack("optimal", soc, load_a, give_a=[4.0 - load_a] * 4, take_a=[4.0 + load_a] * 4)
    for _ in range(50):
        pack.step()
        assert 3.8 < max(abs(amps) for amps in pack.cells_a) < 4.15  # StageLimits takes off the rest.


def test_voltage_scale_follows_the_cells_curve():
    knees_v = buck_boost_rules.knee_volts(lambda soc: 3.0 + 1.2 * soc)
    assert [buck_boost_rules.paper_volts(knees_v, v) for v in (3.0, 3.12, 4.14, 4.2)] == pytest.approx(
        [2.7, 3.2, 3.3, 3.5]
    )
