"""The forward planner against a linear program that knows nothing of how it searches."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from firmware.planning import forward as planning
from host_tools.rigs import finish
from tests.jobs import case_for, write_pack


def linear_program(socs, capacities_as, reach, means, level=None):
    """Unknowns: each cell's charge in, out and bled; the charger's charge; the level; the time."""
    n, eta = len(socs), means.efficiency
    eye, ones, zeros, capacity = np.eye(n), np.ones((n, n)), np.zeros((n, 1)), np.array(capacities_as)[:, None]
    gained = np.hstack([eye - ones / eta / n, eta * ones / n - eye, -eye, zeros + 1, -capacity, zeros])
    start = np.array(socs) * capacities_as
    rows = [gained, -gained, np.hstack([0 * eye, 0 * eye, eye, zeros, zeros, zeros - means.bleed_a])]
    limits = [reach * capacity[:, 0] - start, reach * capacity[:, 0] + start, np.zeros(n), np.zeros(3)]
    rows.append([[1] * 2 * n + [0] * n + [0, 0, -means.equalizer_a]])
    rows.append([[0] * 3 * n + [sign, 0, -means.charger_a] for sign in (1, -1)])
    bounds = [(0, None)] * 3 * n + [(None, None), (level, level), (0, None)]
    solved = linprog([0] * (3 * n + 2) + [1], np.vstack(rows), np.concatenate(limits), bounds=bounds)
    assert solved.success
    return solved.fun


def random_job(seed):
    chance = random.Random(seed)
    count, middle, spread = chance.randint(4, 96), chance.uniform(0.2, 0.8), chance.choice((0.01, 0.05, 0.15))
    socs = [middle + chance.uniform(-spread, spread) for _ in range(count)]
    capacities_as = [3600 * chance.uniform(2.2, 3.2) for _ in range(count)]
    equalizer_a, bleed_a = chance.choice(((1.5, 0), (1.5, 0.11), (5, 0), (10, 0.05), (0, 0.11)))
    means = planning.Means(equalizer_a, chance.uniform(0.6, 0.95), chance.choice((0.2, 1, 3)), bleed_a)
    return socs, capacities_as, chance.choice((0, 0.0075, 0.02)), means, chance.uniform(0.1, 0.95)


def plan_for(socs, capacities_as, reach, means, level):
    return finish(planning.align(*planning.needs(socs, capacities_as, level, [reach] * len(socs)), means))


def ends(plan, socs, capacities_as, eta):
    common = plan.charger_as - sum(move / eta if move > 0 else move * eta for move in plan.moves) / len(socs)
    return [s + (common + m - b) / q for s, q, m, b in zip(socs, capacities_as, plan.moves, plan.bleeds)]


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.integers(0, 10**9))
def test_the_bound_is_that_of_the_linear_program(seed):
    job = random_job(seed)
    assert plan_for(*job).time_s == pytest.approx(linear_program(*job), rel=0.005, abs=0.5)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 10**9))
def test_the_plan_lands_every_cell_in_the_band_in_its_time(seed):
    socs, capacities_as, reach, means, level = job = random_job(seed)
    plan = plan_for(*job)
    assert max(abs(end - level) for end in ends(plan, socs, capacities_as, means.efficiency)) <= reach + 1e-6
    assert sum(map(abs, plan.moves)) <= means.equalizer_a * plan.time_s * 1.001 + 1e-6
    assert max(plan.bleeds) <= means.bleed_a * plan.time_s * 1.001 + 1e-6


def test_a_thrifty_plan_spares_the_equalizer_where_it_could_hardly_help():
    chance, means = random.Random(1), planning.Means(5, 0.8, 20, 0)
    job = [chance.uniform(0.69, 0.701) for _ in range(96)], [60 * 3600] * 96, 0.005, means, 0.3
    fastest = plan_for(*job)
    means.thrift = 0.01
    thrifty = plan_for(*job)
    assert thrifty.time_s < (1 + means.thrift) * fastest.time_s
    assert sum(map(abs, thrifty.moves)) < 0.5 * sum(map(abs, fastest.moves))


@pytest.mark.parametrize("seed", range(8))
def test_balancing_needs_no_charger_and_comes_close_to_its_bound(seed, tmp_path):
    socs, capacities_as, reach, _, _ = random_job(seed)
    socs, capacities_as, bleed_a = socs[:24], capacities_as[:24], 0.11 * (seed % 2)
    pack = write_pack(
        tmp_path / "pack.csv", soc_pct=[100 * soc for soc in socs], capacity_ah=[q / 3600 for q in capacities_as]
    )
    means = planning.Means(1.5, 0.8, 0.0, bleed_a)
    least_s = linear_program(socs, capacities_as, reach, means)
    bound_s = case_for("balance", pack, "--tolerance", 100 * reach, "--bleed-current", bleed_a).schedule().bound_s
    assert bound_s == pytest.approx(least_s, rel=0.005, abs=0.5)
    plan = finish(planning.balance(socs, capacities_as, [reach] * len(socs), means))
    found = ends(plan, socs, capacities_as, 0.8)
    assert max(found) - min(found) <= 2 * reach + 5e-4
    assert plan.time_s <= 1.05 * least_s + 1
