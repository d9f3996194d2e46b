"""The fuzzy controllers against scikit-fuzzy, which is given the paper's tables afresh."""

import random

import numpy as np
import pytest
import skfuzzy
from skfuzzy import control

from firmware.planning import buck_boost_fuzzy as fuzzy
from firmware.planning import mamdani

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:skfuzzy")

TERMS = ["NB", "NS", "ZO", "PS", "PB"]
TABLE_1 = ["NB NB NS ZO ZO", "NS ZO ZO PS PS", "ZO PS PS PB PB", "NS ZO ZO PS PS", "NB NB NS ZO ZO"]
TABLE_2 = [
    "NB/ZO NS/PS NS/PS ZO/PB ZO/PB",
    "NS/PS ZO/PS ZO/PS PS/PB PS/PB",
    "ZO/PS ZO/PS ZO/PS ZO/PS ZO/PS",
    "NS/PS ZO/PS ZO/PS PS/PB PS/PB",
    "NB/ZO NS/PS NS/PS ZO/PB ZO/PB",
]
MEAN_SOC = [0, 0.05, 0.1, 0.95, 0.975, 1]
TENTHS = [0, 0.1, 0.2, 0.3, 0.4, 0.5]
WEIGHT = [0, 0.2, 0.4, 0.6, 0.8, 1]


def reference_variable(kind, name, p):
    variable = kind(np.union1d(np.linspace(p[0], p[-1], 101).round(9), p), name)
    corners = [
        [p[0], p[0], p[0], p[1]],
        [p[0], p[1], p[1], p[2]],
        [p[1], p[2], p[-3], p[-2]],
        [p[-3], p[-2], p[-2], p[-1]],
        [p[-2], p[-1], p[-1], p[-1]],
    ]
    for term, corner in zip(TERMS, corners):
        variable[term] = skfuzzy.trapmf(variable.universe, corner)
    return variable


def reference(row_points, column_points, output_points, table):
    row = reference_variable(control.Antecedent, "row", row_points)
    column = reference_variable(control.Antecedent, "column", column_points)
    output = reference_variable(control.Consequent, "output", output_points)
    rules = [control.Rule(row[TERMS[r]] & column[TERMS[c]], output[table[r][c]]) for r in range(5) for c in range(5)]
    simulation = control.ControlSystemSimulation(control.ControlSystem(rules), cache=False)

    def evaluate(row_value, column_value):
        simulation.inputs({"row": row_value, "column": column_value})
        simulation.compute()
        return simulation.output["output"]

    return evaluate


def points_in_every_interval(row_points, column_points):
    """One random point between each pair of break points, and beyond both ends."""
    rng = random.Random(8)
    rows, columns = ([p[0] - 0.1, *p, p[-1] + 0.1] for p in (row_points, column_points))
    return [
        (rng.uniform(rows[r], rows[r + 1]), rng.uniform(columns[c], columns[c + 1]))
        for r in range(len(rows) - 1)
        for c in range(len(columns) - 1)
    ]


def weight_table(which):
    return [[pair.split("/")[which] for pair in reversed(line.split())] for line in TABLE_2]


DUTY_TABLE = [line.split() for line in TABLE_1]
CONTROLLERS = {
    "soc": (fuzzy.soc_duty, MEAN_SOC, TENTHS, TENTHS, DUTY_TABLE),
    "voltage": (fuzzy.voltage_duty, [2.7, 2.95, 3.2, 3.3, 3.4, 3.5], [0, 0.05, 0.1, 0.4, 0.5], TENTHS, DUTY_TABLE),
    "soc weight": (lambda *x: fuzzy.weights(*x)[0], MEAN_SOC, [0, 2, 4, 6, 8, 10], WEIGHT, weight_table(0)),
    "voltage weight": (lambda *x: fuzzy.weights(*x)[1], MEAN_SOC, [0, 2, 4, 6, 8, 10], WEIGHT, weight_table(1)),
}


def worst_error(name):
    ours, rows, columns, output, table = CONTROLLERS[name]
    theirs = reference(rows, columns, output, table)
    return max(abs(ours(*point) / theirs(*point) - 1) for point in points_in_every_interval(rows, columns))


@pytest.mark.parametrize("name", CONTROLLERS)
def test_output_matches_scikit_fuzzy(name):
    assert worst_error(name) < 0.002


def test_more_current_never_raises_the_duty_near_empty():
    duties = [fuzzy.adaptive_duty(0.02, 0.1, 2.8, 0.1, current_a) for current_a in (0, 2, 5, 8, 10)]
    assert duties == sorted(duties, reverse=True)
    assert duties[-1] < 0.7 * duties[0]


def test_duty_falls_towards_empty_and_full():
    middle = fuzzy.adaptive_duty(0.5, 0.2, 3.25, 0.1, 2)
    assert fuzzy.adaptive_duty(0.0, 0.01, 2.7, 0.02, 1) < 0.3 * middle
    assert fuzzy.adaptive_duty(1.0, 0.01, 3.5, 0.02, 1) < 0.3 * middle


@pytest.mark.parametrize("points", [(0, 1, 2, 3), (0, 1, 1, 2, 3), (5, 4, 3, 2, 1)])
def test_bad_break_points_are_refused(points):
    with pytest.raises(ValueError, match="rising break points"):
        mamdani.variable(*points)


@pytest.mark.parametrize("table", ["NB " * 24, "NB " * 24 + "XX"])
def test_bad_rule_table_is_refused(table):
    with pytest.raises(ValueError, match="25 entries"):
        mamdani.rules(table)
