"""The link's model, and what `optimal` does with the current that its plan leaves spare."""

import random

import pytest

from firmware.planning import cuk
from firmware.planning.cuk_control import sure_soc
from firmware.planning.cuk_haste import go_round, hasten
from firmware.planning.cuk_link import LinkModel
from sim_hal.circuits.cuk_link import link_currents
from tests.firmware.planning.test_cuk_planning import PAPER_SOC, even_chain, finish, random_chain

PARTS = {"inductance_uh": 100, "hz": 10_000, "winding_ohm": 0.02, "switch_ohm": 0.02, "diode_v": 0.3, "max_duty": 0.45}


def test_the_firmwares_link_follows_the_circuit_and_stays_discontinuous():
    chance = random.Random(0)
    for _ in range(300):
        leg_ohm, lower_v, upper_v = chance.uniform(0.02, 0.2), chance.uniform(2.5, 4.25), chance.uniform(2.5, 4.25)
        model, up = LinkModel(0, PARTS, leg_ohm), chance.random() < 0.5
        duty = model.max_duty(lower_v, upper_v, up) * chance.choice((1, chance.uniform(0.1, 1)))
        source_v, sink_v = (lower_v, upper_v) if up else (upper_v, lower_v)
        out_a, in_a, continuous = link_currents(duty, source_v, leg_ohm + 0.02, sink_v, leg_ohm + 0.02, 1.0, 0.02, 0.3)
        source_a, sink_a = model.currents(duty if up else -duty, lower_v, upper_v)[:: 1 if up else -1]
        assert not continuous
        assert (-source_a, sink_a) == pytest.approx((out_a, in_a), rel=0.02)
        assert model.duty_for(-source_a, lower_v, upper_v, up) == pytest.approx(duty)


def test_spare_current_is_spent_within_every_limit_and_turns_no_link_round():
    changed = 0
    for seed in range(150):
        chain = random_chain(seed)
        time_s, planned_a = finish(cuk.plan(chain, 0.004, 10.0))
        time_s, rounded_a = finish(go_round(chain, 0.004, planned_a, time_s, 10.0))
        draws_a = list(rounded_a)
        finish(hasten(chain, draws_a, time_s, 10.0))
        changed += draws_a != planned_a
        assert all(before * after >= -1e-9 for before, after in zip(rounded_a, draws_a)), seed
        assert all(-down - 1e-6 <= a <= up + 1e-6 for a, up, down in zip(draws_a, chain.up_a, chain.down_a)), seed
        assert all(-1.501 <= a + chain.load_a <= 0.501 for a in chain.cell_currents(draws_a)), seed
    assert changed > 50


def test_a_cell_that_a_charger_holds_at_its_limit_stays_there_while_the_others_hurry():
    chain = even_chain(PAPER_SOC, 0.3)
    time_s, planned_a = finish(cuk.plan(chain, 0.02, 10.0))
    sooner_s, draws_a = finish(go_round(chain, 0.02, planned_a, time_s, 10.0))
    assert sooner_s < 0.6 * time_s
    assert chain.cell_currents(draws_a)[3] == pytest.approx(0.2, abs=1e-3)
    assert draws_a[2] > 1.3 * planned_a[2]


def test_doubtful_cells_count_as_level_and_a_sure_one_keeps_its_soc():
    assert sure_soc([0.5, 0.6], [0.005, 0.005], 0.01) == [0.5, 0.6]
    found = sure_soc([0.42, 0.58, 0.5], [0.2, 0.2, 0.2], 0.01)
    assert found == pytest.approx([0.5] * 3)
    assert sure_soc([0.42, 0.58, 0.08], [0.2, 0.2, 0.01], 0.01)[2] == 0.08
