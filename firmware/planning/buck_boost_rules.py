"""The paper's controllers for the buck-boost tree. Each stage acts on its own two sides, with no plan."""

from firmware.planning import buck_boost_fuzzy as fuzzy
from firmware.planning.buck_boost import CLOSING_SHARE, mean, sure_gap
from firmware.planning.buck_boost_stage import layer
from firmware.planning.stages import cell_currents

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

    from firmware.planning.buck_boost_stage import StageModel

# The duty for which the paper sizes its inductors.
DESIGN_DUTY = 0.5


def _open_gaps(state: "Any") -> list:
    """Each stage's SOC gap, or 0 below its threshold. The thresholds of all layers add up to half the spread."""
    threshold = 0.5 * state.spread / (layer(state.spans[-1]) + 1)
    gaps = [sure_gap(span, state) for span in state.spans]
    return [gap if abs(gap) > threshold else 0.0 for gap in gaps]


def _signed(duty: float, gap: float, model: "StageModel", state: "Any", k: int) -> float:
    """The duty with its direction, cut back in the last period or two so that the sides do not change places."""
    lo, _, hi = model.span
    lower_v, upper_v = state.side_v[k]
    closing_a = 0.5 * CLOSING_SHARE * abs(gap) * 3600.0 * min(state.capacity_ah[lo:hi]) / state.period_s
    if closing_a < -min(model.currents(duty if gap > 0 else -duty, lower_v, upper_v)):
        duty = model.duty_for(closing_a, lower_v, upper_v, gap > 0)
    return duty if gap > 0 else -duty


def _drive(state: "Any", gaps: list, duty_of: "Callable[[int, int, int, int], float]") -> "Generator[None, None, list]":
    duties = []
    for k, model in enumerate(state.models):
        yield
        duties.append(_signed(duty_of(k, *model.span), gaps[k], model, state, k) if gaps[k] else 0.0)
    return duties


def mean_difference(state: "Any") -> "Generator[None, None, list]":
    """A fixed duty wherever a side differs from its group's mean. A layer starts when those below it are level."""
    gaps = _open_gaps(state)
    layers = [layer(span) for span in state.spans]
    working = min([depth for depth, gap in zip(layers, gaps) if gap] or [0])
    gaps = [gap if depth == working else 0.0 for depth, gap in zip(layers, gaps)]
    return _drive(state, gaps, lambda *_: DESIGN_DUTY)


def soc_fuzzy(state: "Any") -> "Generator[None, None, list]":
    """The SOC controller alone."""
    gaps = _open_gaps(state)
    return _drive(state, gaps, lambda k, lo, _, hi: fuzzy.soc_duty(mean(state.soc, lo, hi), abs(gaps[k])))


def knee_volts(ocv: "Callable[[float], float]") -> tuple:
    """A cell's open-circuit voltages at the break points of the mean SOC."""
    return tuple(ocv(soc) for soc in fuzzy.SOC_POINTS)


def paper_volts(knees_v: tuple, volts: float) -> float:
    """The voltage of the paper's cell at the same place on its curve, so that the rules suit any chemistry."""
    k = 0
    while k < len(knees_v) - 2 and volts > knees_v[k + 1]:
        k += 1
    low_v, high_v = fuzzy.VOLTAGE_POINTS[k : k + 2]
    return low_v + (high_v - low_v) * (volts - knees_v[k]) / (knees_v[k + 1] - knees_v[k])


def adaptive_fuzzy(knees_v: tuple, state: "Any") -> "Generator[None, None, list]":
    """The SOC and voltage controllers, weighted by the third.

    The voltage difference is the measured one. The mean is taken less its resistive drop: at 3C the drop alone
    would read as a nearly full or empty cell.
    """
    gaps = _open_gaps(state)
    stages_a = cell_currents(state.spans, state.lower_a, state.upper_a)
    inner_v = [
        volts - (state.load_a + amps) * ohm for volts, amps, ohm in zip(state.cell_v, stages_a, state.resistance_ohm)
    ]

    def duty_of(k: int, lo: int, mid: int, hi: int) -> float:
        gap_v = abs(mean(state.cell_v, lo, mid) - mean(state.cell_v, mid, hi)) * (hi - lo) / 2
        mean_v = paper_volts(knees_v, mean(inner_v, lo, hi))
        inductor_a = abs(state.lower_a[k]) + abs(state.upper_a[k])
        return fuzzy.adaptive_duty(mean(state.soc, lo, hi), abs(gaps[k]), mean_v, gap_v, inductor_a)

    return _drive(state, gaps, duty_of)
