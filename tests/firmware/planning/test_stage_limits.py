"""Scaling many stages back to what their cells can bear."""

import random

import pytest

from firmware.planning.buck_boost_stage import tree
from firmware.planning.stages import cell_currents, shares_that_fit


def chain(cells):
    return [(k, k + 1, k + 2) for k in range(cells - 1)]


@pytest.mark.parametrize("layout", [chain, tree])
def test_any_wish_is_brought_within_every_cells_limits(layout):
    for seed in range(500):
        rng = random.Random(seed)
        spans = layout(rng.randint(2, 8))
        lower_a = [rng.choice([0, 1, 1, 1]) * rng.uniform(-1, 1) for _ in spans]
        upper_a = [-amps * rng.uniform(0.7, 1.3) for amps in lower_a]
        give_a, take_a = ([rng.choice([0, 0.2, 0.5, 2]) for _ in range(len(spans) + 1)] for _ in range(2))
        shares = shares_that_fit(spans, lower_a, upper_a, give_a, take_a)
        assert all(0 <= share <= 1 for share in shares), seed
        scaled = ([share * amps for share, amps in zip(shares, side)] for side in (lower_a, upper_a))
        for amps, most_a, least_a in zip(cell_currents(spans, *scaled), give_a, take_a):
            assert -least_a - 2e-4 <= amps <= most_a + 2e-4, seed


def test_only_the_stages_that_overload_a_cell_are_cut():
    shares = shares_that_fit(chain(5), [-0.5, 0.5, 0.0, -0.4], [0.5, -0.5, 0.0, 0.4], [0.5] * 5, [1.5] * 5)
    assert shares == pytest.approx([0.5, 0.5, 1, 1])


def test_charge_may_pass_through_a_cell_that_can_take_none():
    assert shares_that_fit(chain(3), [-0.4, -0.4], [0.4, 0.4], [0.5, 0.0, 0.5], [1.5] * 3) == [1, 1]
