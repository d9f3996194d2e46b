"""The U D U' steps against the same algebra on whole matrices."""

from array import array

import numpy as np
import pytest

from firmware.estimation import factors

SIZE = 6
COLUMN, ROW = np.tril_indices(SIZE, -1)


def whole(u, d):
    upper = np.eye(SIZE)
    upper[ROW, COLUMN] = u
    return upper @ np.diag(d) @ upper.T


@pytest.mark.parametrize("seed", range(12))
def test_each_step_matches_the_dense_covariance(seed):
    random = np.random.default_rng(seed)
    u, d = array("f", random.normal(size=len(ROW))), array("f", random.uniform(0.1, 2, SIZE))
    row, unit, dense = seed % SIZE, np.eye(SIZE)[seed % SIZE], whole(u, d)
    assert factors.variance(u, d, row) == pytest.approx(dense[row, row])

    factors.add_noise(u, d, row, 0.7)
    dense += 0.7 * np.outer(unit, unit)
    assert whole(u, d) == pytest.approx(dense, abs=1e-5)

    factors.scale(u, d, row, 0.3)
    dense *= np.outer(1 - 0.7 * unit, 1 - 0.7 * unit)
    assert whole(u, d) == pytest.approx(dense, abs=1e-5)

    slopes = random.normal(size=SIZE)
    gain, pull = slopes.tolist(), dense @ slopes
    expected = factors.observe(u, d, gain, 0.2)
    assert expected == pytest.approx(slopes @ pull + 0.2, rel=1e-5)
    assert gain == pytest.approx(pull, abs=1e-5)
    assert whole(u, d) == pytest.approx(dense - np.outer(pull, pull) / expected, abs=1e-5)


def test_stays_positive_when_readings_are_far_sharper_than_32_bits():
    u, d = array("f", [0.0] * len(ROW)), array("f", [1.0] * SIZE)
    for step in range(200):
        factors.observe(u, d, [1.0] * (SIZE - 1) + [1 + 1e-4 * (step % 2)], 1e-12)
    assert min(d) > 0
