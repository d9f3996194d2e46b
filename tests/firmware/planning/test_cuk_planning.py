"""The Ćuk planners against SciPy, in 64-bit floats and in the board's 32."""

import functools
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from firmware.planning import cuk, cuk_sqp, qp
from host_tools.rigs import finish

PERIOD_S = 10.0
PAPER_SOC = [0.9, 0.65, 0.7, 0.3, 0.5, 0.4, 0.8]
# NumPy keeps a float32 a float32 when it meets a Python float, so these inputs make all the maths 32-bit.
FLOATS = pytest.mark.parametrize("number", [float, np.float32])


def even_chain(soc, load_a=0.0):
    n = len(soc)
    link_a, gain = [0.749] * (n - 1), [0.9] * (n - 1)
    return cuk.Chain(soc, [3600.0] * n, load_a, [-1.5 - load_a] * n, [0.5 - load_a] * n, link_a, gain, link_a, gain)


def random_chain(seed, number=float, cells=None):
    rng = np.random.default_rng(seed)
    n = cells or int(rng.integers(2, 10))
    load_a = rng.choice([0.0, rng.uniform(-1.2, 0.35)])

    def draw(low, high, count):
        return [number(value) for value in rng.uniform(low, high, count)]

    width, capacity_as = rng.choice([0.01, 0.05, 0.35]), rng.choice([3600, 72000])
    return cuk.Chain(
        draw(0.5 - width, 0.5 + width, n),
        draw(0.95 * capacity_as, 1.05 * capacity_as, n),
        number(load_a),
        [number(-1.5 - load_a)] * n,
        [number(0.5 - load_a)] * n,
        draw(0.6, 0.85, n - 1),
        draw(0.8, 1.0, n - 1),
        draw(0.6, 0.85, n - 1),
        draw(0.8, 1.0, n - 1),
    )


def incidence(chain):
    """Cell currents for one ampere drawn by each link: column 2j is up and 2j + 1 is down."""
    matrix = np.zeros((len(chain.soc), 2 * len(chain.up_a)))
    for j in range(len(chain.up_a)):
        matrix[j : j + 2, 2 * j] = -1, chain.up_gain[j]
        matrix[j : j + 2, 2 * j + 1] = chain.down_gain[j], -1
    return matrix


def shortest_by_lp(chain, spread, closed=()):
    """Variables: the charge that each link draws each way, the band's lower edge, and the time."""
    matrix, rows, limits = incidence(chain), [], []
    for k, (soc, charge) in enumerate(zip(chain.soc, chain.capacity_as)):
        rows += [[*matrix[k], -charge, chain.load_a], [*-matrix[k], charge, -chain.load_a]]
        rows += [[*matrix[k], 0, -chain.high_a[k]], [*-matrix[k], 0, chain.low_a[k]]]
        limits += [(spread - soc) * charge, soc * charge, 0, 0]
    width = matrix.shape[1]
    for j in range(width // 2):
        row = np.zeros(width + 2)
        row[[2 * j, 2 * j + 1, -1]] = 1 / chain.up_a[j], 1 / chain.down_a[j], -1
        rows.append(row)
        limits.append(0)
    bounds = [(0, 0 if i in closed else None) for i in range(width)] + [(None, None), (0, None)]
    answer = linprog([0] * (width + 1) + [1], rows, limits, bounds=bounds)
    return answer.x[-1] if answer.success else np.inf


def test_bound_of_the_papers_case():
    assert finish(cuk.bound(even_chain(PAPER_SOC), 0.02)) == pytest.approx(1935, abs=3)


@FLOATS
def test_bound_matches_a_linear_program(number):
    for seed in range(60):
        found_s = finish(cuk.bound(random_chain(seed, number), 0.005))
        assert found_s == pytest.approx(shortest_by_lp(random_chain(seed), 0.005), rel=0.005, abs=0.02), seed


def test_plan_is_the_fastest_that_runs_each_link_one_way():
    for seed in range(15):
        chain = random_chain(seed, cells=4)
        ways = itertools.product(*[(2 * j, 2 * j + 1) for j in range(3)])
        best_s = min(shortest_by_lp(chain, 0.004, closed) for closed in ways)
        assert finish(cuk.plan(chain, 0.004, 0.01))[0] == pytest.approx(best_s, rel=0.006), seed


@FLOATS
def test_following_the_plan_keeps_every_limit_and_levels_the_pack_in_the_time_planned(number):
    for seed in range(25):
        chain = random_chain(seed, number)
        planned_s = finish(cuk.plan(chain, 0.004, 0.01))[0]
        step_s = planned_s / 40
        for _ in range(42 if planned_s else 0):
            draws_a = finish(cuk.plan(chain, 0.004, step_s, planned_s))[1]
            cells_a = chain.cell_currents(draws_a)
            assert all(-down - 1e-3 <= a <= up + 1e-3 for a, up, down in zip(draws_a, chain.up_a, chain.down_a)), seed
            assert all(-1.502 <= a + chain.load_a <= 0.502 for a in cells_a), seed
            chain.soc = [s + (a + chain.load_a) * step_s / q for s, a, q in zip(chain.soc, cells_a, chain.capacity_as)]
        assert max(chain.soc) - min(chain.soc) <= 0.0045, seed


def test_a_link_that_cannot_help_stays_idle():
    draws_a = finish(cuk.plan(even_chain([0.6, 0.4, 0.4, 0.6]), 0.02, PERIOD_S))[1]
    assert draws_a == pytest.approx([0.5 / 0.9, 0, -0.5 / 0.9], abs=0.005)


def test_no_plan_when_the_load_leaves_no_room_to_charge_or_discharge():
    chain = even_chain(PAPER_SOC)
    chain.low_a = chain.high_a = [0.0] * 7
    assert finish(cuk.plan(chain, 0.02, PERIOD_S)) is None
    assert finish(cuk.bound(chain, 0.02)) is None


@FLOATS
def test_qp_meets_the_optimality_conditions(number):
    rng = np.random.default_rng(1)
    for _ in range(100):
        n = int(rng.integers(1, 13))
        root, gradient, inside = rng.normal(size=(n + 3, n)), 3 * rng.normal(size=n), rng.normal(size=n)
        hessian = root.T @ root / n + 0.05 * np.eye(n)
        normals = rng.normal(size=(3 * n, n)) / n**0.5
        normals[-1] = normals[0]
        floors = normals @ inside - rng.uniform(0.01, 1, 3 * n)
        rows = [([(i, number(w)) for i, w in enumerate(row)], number(floor)) for row, floor in zip(normals, floors)]
        answer = finish(qp.solve([[number(h) for h in row] for row in hessian], [number(g) for g in gradient], rows))
        assert type(answer[0][0]) is number
        x, prices = np.array(answer[0]), np.array(answer[1])
        slack = normals @ x - floors
        assert hessian @ x + gradient == pytest.approx(normals.T @ prices, abs=1e-3)
        assert slack.min() > -1e-4
        assert prices.min() > -1e-4
        assert abs(prices * slack).max() < 1e-3


def test_qp_reports_rows_that_contradict():
    assert finish(qp.solve([[1.0]], [0.0], [([(0, 1.0)], 1.0), ([(0, -1.0)], 0.0)])) is None


@functools.cache
def slsqp_draws(seed, directions):
    """The paper's problem, written out afresh over duties, with each link held to the direction given."""
    chain = random_chain(seed, cells=7)
    columns = [2 * j + (sign < 0) for j, sign in enumerate(directions)]
    full_a = np.array([chain.up_a[j] if sign > 0 else chain.down_a[j] for j, sign in enumerate(directions)])
    matrix, points = incidence(chain)[:, columns], 100 * PERIOD_S / np.array(chain.capacity_as)
    weight = cuk_sqp.FULL_CURRENT_POINTS * points.mean() / max(*chain.up_a, *chain.down_a)

    def cost(draws_a):
        soc = 100 * np.array(chain.soc) + points * (matrix @ draws_a + chain.load_a)
        return (((soc - soc.mean()) ** 2).sum() + weight * (draws_a**2).sum()) / points.mean()

    def room(duty):
        cells_a = matrix @ (full_a * duty**2)
        return np.concatenate([chain.high_a - cells_a, cells_a - chain.low_a])

    def room_slopes(duty):
        return np.vstack([-matrix, matrix]) * (2 * full_a * duty)

    idle = cost(0 * full_a)
    answers = [
        minimize(
            lambda duty: cost(full_a * duty**2) - idle,
            np.full(len(full_a), start),
            method="SLSQP",
            jac="3-point",
            bounds=[(0.004, 1)] * len(full_a),
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            options={"ftol": 1e-10, "maxiter": 300},
        )
        for start in (0.2, 0.6)
    ]
    best = min((answer for answer in answers if room(answer.x).min() > -1e-5), key=lambda answer: answer.fun)
    return np.array(directions) * full_a * best.x**2


@FLOATS
@pytest.mark.parametrize("share", [1.0, 0.3, 0.02])
def test_sqp_from_the_adaptive_start_matches_scipy(number, share):
    for seed in range(25):
        chain = random_chain(seed, number, cells=7)
        start = cuk_sqp.adaptive_start(chain, cuk_sqp.soc_cost(chain.soc) / share, 0.0)
        draws_a, _ = finish(cuk_sqp.solve(chain, PERIOD_S, [number(value) for value in start]))
        assert all(type(draw_a) is number for draw_a in draws_a)
        directions = [1 if up else -1 for up in start[::2]]
        assert draws_a == pytest.approx(slsqp_draws(seed, tuple(directions)), abs=0.005), seed


@FLOATS
def test_sqp_from_the_fixed_start_matches_scipy_in_the_directions_that_it_chose(number):
    for seed in range(25):
        chain = random_chain(seed, number, cells=7)
        draws_a, _ = finish(cuk_sqp.solve(chain, PERIOD_S, [number(value) for value in cuk_sqp.fixed_start(chain)]))
        directions = [1 if a > 0 or (a == 0 and chain.soc[j] > chain.soc[j + 1]) else -1 for j, a in enumerate(draws_a)]
        assert draws_a == pytest.approx(slsqp_draws(seed, tuple(directions)), abs=0.005), seed


def test_a_duty_that_starts_at_zero_stalls_there():
    assert finish(cuk_sqp.solve(even_chain(PAPER_SOC), PERIOD_S, [0.0] * 12)) == ([0.0] * 6, 0)
