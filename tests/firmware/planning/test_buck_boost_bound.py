"""The tree's bound against the same linear program solved by SciPy."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

from firmware.planning.buck_boost_bound import Program, least_time_s
from firmware.planning.buck_boost_stage import tree
from host_tools.rigs import finish


def linear_program_s(spans, rates, soc, capacity_ah, ratings_a, spread, load_a):
    """Unknowns: each stage's time going up and going down, the lowest final SOC, the job's time."""
    stages = len(spans)
    gain = np.zeros((len(soc), 2 * stages + 2))
    busy = np.zeros((stages, 2 * stages + 2))
    for k, ((lo, mid, hi), (up_out, up_in, down_out, down_in)) in enumerate(zip(spans, rates)):
        gain[lo:mid, 2 * k : 2 * k + 2] = -up_out, down_in
        gain[mid:hi, 2 * k : 2 * k + 2] = up_in, -down_out
        busy[k, [2 * k, 2 * k + 1, -1]] = 1, 1, -1
    gain[:, -1] = load_a
    rated = np.vstack([-gain, gain])
    rated[:, -1] += [low_a for low_a, _ in ratings_a] + [-high_a for _, high_a in ratings_a]
    gain /= 3600 * np.array(capacity_ah)[:, None]
    gain[:, -2] = -1
    limits = np.concatenate([spread - np.array(soc), soc, np.zeros(stages + len(rated))])
    bounds = [(0, None)] * (2 * stages) + [(None, None), (0, None)]
    return linprog(np.eye(2 * stages + 2)[-1], np.vstack([gain, -gain, busy, rated]), limits, bounds=bounds).fun


def random_case(seed):
    rng = random.Random(seed)
    cells = rng.randint(2, 9)
    spans = tree(cells)
    rates = []
    for lo, mid, hi in spans:
        ratio = (mid - lo) / (hi - mid)
        up, down = rng.uniform(0.8, 1.5), rng.uniform(0.8, 1.5)
        rates.append((up, up * ratio * rng.uniform(0.6, 0.9), down, down / ratio * rng.uniform(0.6, 0.9)))
    soc = [rng.uniform(0.2, 0.8) for _ in range(cells)]
    scale = rng.choice([1, 3, 35])
    capacity_ah = [scale * rng.uniform(0.85, 1.15) for _ in range(cells)]
    ratings_a = [rng.choice([(-20, 20), (-1.5, 1.1)])] * cells
    return spans, rates, soc, capacity_ah, ratings_a, rng.choice([0.002, 0.02]), rng.choice([0, 0, 1, -1])


@pytest.mark.parametrize("seed", range(60))
def test_bound_matches_the_linear_program(seed):
    case = random_case(seed)
    assert finish(least_time_s(Program(*case[:-1]), case[-1])) == pytest.approx(linear_program_s(*case), rel=0.003)


def test_level_pack_needs_no_time():
    assert finish(least_time_s(Program(tree(2), [(1, 0.7, 1, 0.7)], [0.5, 0.51], [1, 1], [(-9, 9)] * 2, 0.02))) == 0


def test_load_that_outruns_the_stages_is_left_out():
    program = Program(tree(2), [(0.1, 0.07, 0.1, 0.07)], [0.6, 0.5], [1, 2], [(-9, 9)] * 2, 0.01)
    assert finish(least_time_s(program, 5.0)) == finish(least_time_s(program)) > 0
