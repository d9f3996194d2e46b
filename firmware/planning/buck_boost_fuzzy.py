"""The three fuzzy controllers of Li, Liu, Li and Zhang's equalizer for retired cells, as data.

The paper gives each variable's break points, and draws the sets only in figures. `mamdani.variable` says how the
sets are built from the points.
"""

from firmware.planning.mamdani import fuzzify, infer, rules, variable

SOC_POINTS = (0.0, 0.05, 0.1, 0.95, 0.975, 1.0)
VOLTAGE_POINTS = (2.7, 2.95, 3.2, 3.3, 3.4, 3.5)

MEAN_SOC = variable(*SOC_POINTS)
SOC_GAP = variable(0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
MEAN_V = variable(*VOLTAGE_POINTS)
GAP_V = variable(0.0, 0.05, 0.1, 0.4, 0.5)
CURRENT_A = variable(0.0, 2.0, 4.0, 6.0, 8.0, 10.0)
DUTY = variable(0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
WEIGHT = variable(0.0, 0.2, 0.4, 0.6, 0.8, 1.0)

# Table 1, for SOC and for voltage alike. Rows: the mean of the two sides. Columns: their difference.
DUTY_RULES = rules("""
    NB NB NS ZO ZO
    NS ZO ZO PS PS
    ZO PS PS PB PB
    NS ZO ZO PS PS
    NB NB NS ZO ZO""")

# Table 2. Rows: the mean SOC. Columns: the current from PB down to NB. Read the other way, as the paper heads them,
# the weights would rise with the current, where its text asks for less duty.
SOC_WEIGHT_RULES = rules("""
    NB NS NS ZO ZO
    NS ZO ZO PS PS
    ZO ZO ZO ZO ZO
    NS ZO ZO PS PS
    NB NS NS ZO ZO""")
VOLTAGE_WEIGHT_RULES = rules("""
    ZO PS PS PB PB
    PS PS PS PB PB
    PS PS PS PS PS
    PS PS PS PB PB
    ZO PS PS PB PB""")


def soc_duty(mean_soc: float, soc_gap: float) -> float:
    """The SOC controller. SOC runs from 0 to 1."""
    return infer(DUTY_RULES, fuzzify(MEAN_SOC, mean_soc), fuzzify(SOC_GAP, soc_gap), DUTY)


def voltage_duty(mean_v: float, gap_v: float) -> float:
    """The voltage controller, on the scale of the paper's LFP cell."""
    return infer(DUTY_RULES, fuzzify(MEAN_V, mean_v), fuzzify(GAP_V, gap_v), DUTY)


def weights(mean_soc: float, current_a: float) -> tuple:
    """The adaptive controller: the weights of the SOC and the voltage controller. They can add to more than 1."""
    rows = fuzzify(MEAN_SOC, mean_soc)
    columns = tuple((4 - term, grade) for term, grade in fuzzify(CURRENT_A, current_a))
    return infer(SOC_WEIGHT_RULES, rows, columns, WEIGHT), infer(VOLTAGE_WEIGHT_RULES, rows, columns, WEIGHT)


def adaptive_duty(mean_soc: float, soc_gap: float, mean_v: float, gap_v: float, current_a: float) -> float:
    """Equation 6. The result can exceed the safe duty; the caller limits it."""
    soc_weight, voltage_weight = weights(mean_soc, current_a)
    return soc_weight * soc_duty(mean_soc, soc_gap) + voltage_weight * voltage_duty(mean_v, gap_v)
