"""Replay a tester's log through the firmware's filter."""

from dataclasses import dataclass
from typing import Any

from firmware.estimation.kalman import Filter
from firmware.estimation.profile import Profile
from host_tools.cells.model import Trace

CAPACITY_ERROR = 0.02  # 1 sigma
CURRENT_ERROR = 0.002
GUESS_ERROR = 0.45  # 3 sigma: a stated starting SOC may well be 20 points out


@dataclass
class Estimate:
    """A value for each row of the log. Errors are 3 sigma."""

    time_s: list[float]
    soc_pct: list[float]
    soc_error_pct: list[float]


def replay(
    profile: dict[str, Any], trace: Trace, initial_soc: float | None = None, capacity_ah: float | None = None
) -> Estimate:
    """Nothing is assumed of what the cell did before the first row."""
    cell = Filter(Profile(profile), 1)
    capacity_ah = capacity_ah or profile["capacity_ah"]
    cell.start(0, float(trace.voltage_v[0]), capacity_ah, CAPACITY_ERROR, False, amps=float(trace.current_a[0]))
    if initial_soc is not None:
        cell.hint(0, initial_soc, GUESS_ERROR)
    estimate = Estimate(trace.time_s.tolist(), [], [])
    columns = (trace.dt_s, trace.mean_a * trace.dt_s, trace.current_a, trace.voltage_v)
    for dt_s, charge_as, amps, volts in zip(*(column.tolist() for column in columns), strict=True):
        cell.update(0, dt_s, charge_as, amps, volts, CURRENT_ERROR * abs(charge_as))
        estimate.soc_pct.append(round(100 * min(1.0, max(0.0, cell.soc(0))), 3))
        estimate.soc_error_pct.append(round(min(100.0, 100 * cell.error(0)), 3))
    return estimate
