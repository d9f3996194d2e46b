"""Fit a cell profile to tester logs and open-circuit tables."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import nnls

from firmware.estimation.profile import FORMAT, VERSION, Profile
from host_tools.cells import curve as curves
from host_tools.cells.curve import GRID, Sweep
from host_tools.cells.model import Rows, Series, Trace, first_branch, model_voltage, on_curve, voltage_error_v
from host_tools.errors import InputError

TAUS_S = (3, 5, 8, 12, 20, 30, 50, 80, 120, 180, 270)
RATES = (10, 15, 20, 30, 50, 80)
TYPICAL_HYSTERESIS_V = 0.005
TYPICAL_RATE = 30
TYPICAL_CIRCUIT = {"r0_ohm": 0.075, "r1_ohm": 0.03, "tau1_s": 20, "r2_ohm": 0.06, "tau2_s": 180}  # of a 1 Ah cell
STEADY = (0.2, 0.9)  # of SOC: away from the knees
UNCHECKED_ERROR_V = 0.012  # of a curve that no rests confirm
LEAST_ERROR_V = 0.0005
# A job takes the curve as the scale of SOC, and reports apart how well that scale was measured.
JOB_ERROR_V = 0.001
FLAT_JOB_ERROR_V = 0.005
PLATEAU_V = 0.001  # a point


@dataclass
class Fit:
    profile: dict[str, Any]
    traces: list[Trace]
    starts: list[float]  # SOC at each log's first row
    sweeps: list[Sweep]
    notes: list[str] = field(default_factory=list)


def fit_profile(
    traces: list[Trace],
    table: list[Sweep] | None = None,
    *,
    name: str = "fitted",
    credit: str = "",
    capacity_ah: float | None = None,
    hysteresis_v: float | None = None,
    model_error_v: float | None = None,
    limits: dict[str, float] | None = None,
) -> Fit:
    """What is given by keyword is taken as it is; the rest is fitted, or assumed with a note."""
    notes = []
    sweeps = table or curves.slow_sweeps(traces)
    capacity_ah = capacity_ah or _capacity_ah(sweeps, traces)
    rests_only = not sweeps
    sweeps = sweeps or [curves.from_rests(traces, capacity_ah)]
    base = np.mean([sweep.volts for sweep in sweeps], axis=0)
    starts = [curves.start_soc(trace, base, capacity_ah) for trace in traces]
    side = float(np.mean([sweep.side for sweep in sweeps]))

    def half_gap_v(ohms: float) -> float:
        if hysteresis_v is not None:
            return hysteresis_v
        if len(sweeps) < 2:
            return TYPICAL_HYSTERESIS_V
        low, high = (sweep.volts - sweep.amps * ohms for sweep in sweeps)
        return max(0.0, float(np.median(high - low)) / 2)

    if hysteresis_v is None and len(sweeps) < 2:
        notes.append("No slow charge and discharge to compare: hysteresis is a typical 5 mV.")
    pulsed = [(t, start) for t, start in zip(traces, starts, strict=True) if _has_pulses(t, start, capacity_ah)]
    if pulsed:
        circuit = _fit_circuit(pulsed, base, capacity_ah, half_gap_v(0.0))
    else:
        circuit = {key: value / capacity_ah if "ohm" in key else value for key, value in TYPICAL_CIRCUIT.items()}
        circuit["hysteresis_rate"] = TYPICAL_RATE
        notes.append("No pulses in the logs: the resistances are those of a typical cell of this capacity.")
    ohms = circuit["r0_ohm"] + circuit["r1_ohm"] + circuit["r2_ohm"]
    gap_v = half_gap_v(ohms)
    curve = base - side * gap_v - ohms * np.mean([sweep.amps for sweep in sweeps])

    profile: dict[str, Any] = {"format": FORMAT, "version": VERSION, "name": name, "credit": credit}
    profile |= {"capacity_ah": _figure(capacity_ah), "hysteresis_v": _figure(gap_v), "ocv_v": curve}
    profile |= {key: _figure(value) for key, value in circuit.items()}
    if rests_only:
        profile["ocv_v"] = curve + _between_rests(profile, pulsed)
    soc, miss_v = _rest_misses(profile, pulsed)
    curve = profile.pop("ocv_v")
    if len(soc) >= 6 and len(sweeps) == 1:  # one branch under current is only the shape: rests say where it lies
        line = curves.smooth_through(soc, miss_v)
        curve, miss_v = curve + line, miss_v - on_curve(line, soc)
    # The knees are left out: there a large error in volts is a small one in charge. A curve that was drawn
    # through its rests meets them all, unless they are many.
    middle = (soc > 0.15) & (soc < 0.95)
    if middle.sum() < (20 if len(sweeps) == 1 else 5) or np.ptp(soc[middle]) < 0.5:
        # Where a cell rests depends on its past by about as much as its two branches differ from their middle.
        errors_v = [voltage_error_v(profile | {"ocv_v": curve}, *log, STEADY) for log in pulsed]
        measured_v = max(UNCHECKED_ERROR_V, gap_v, *errors_v)
        notes.append(f"Too few rests to measure the curve's error: it is taken as {1000 * measured_v:.0f} mV.")
    else:
        measured_v = max(LEAST_ERROR_V, float(np.sqrt(np.mean(miss_v[middle] ** 2))))
    if model_error_v is None:
        flat = np.diff(curve[20:81]).min() < PLATEAU_V
        model_error_v = min(measured_v, FLAT_JOB_ERROR_V if flat else JOB_ERROR_V)
    if model_error_v < measured_v:
        profile["measured_error_v"] = _figure(measured_v)
    profile |= {"model_error_v": _figure(model_error_v), "limits": _limits(curve, limits or {})}
    profile["ocv_v"] = curves.strictly_rising(curve)
    if curve[-1] - curve[0] < 0.2:
        raise InputError("the voltage does not rise with the charge: current must be positive when it charges")
    try:
        Profile(profile)
    except ValueError as error:
        raise InputError(f"the fit is not that of one lithium cell ({error})") from None
    return Fit(profile, traces, starts, sweeps, notes)


def _capacity_ah(sweeps: list[Sweep], traces: list[Trace]) -> float:
    capacity_ah = (sweeps[0].span_ah if sweeps else 0) or max((float(np.ptp(t.ah)) for t in traces), default=0.0)
    if capacity_ah <= 0 or (sweeps and not sweeps[0].span_ah):
        raise InputError("these files do not show the cell's capacity: give --capacity AH")
    return capacity_ah


def _figure(value: float) -> float:
    return float(f"{value:.4g}")


def _usable(trace: Trace, start: float, capacity_ah: float) -> Rows:
    """Rows away from the knees, where resistance is steady, and from gaps in which charge moved unseen."""
    soc = start + trace.ah / capacity_ah
    unseen = (trace.dt_s > 30) & (np.abs(trace.mean_a - trace.current_a) > capacity_ah / 100)
    since_s = trace.time_s - np.maximum.accumulate(np.where(unseen, trace.time_s, -np.inf))
    rows: Rows = (soc > STEADY[0]) & (soc < STEADY[1]) & (since_s > 5)
    return rows


def _has_pulses(trace: Trace, start: float, capacity_ah: float) -> bool:
    steps = np.abs(np.diff(trace.current_a, prepend=trace.current_a[0])) > capacity_ah / 5
    return int(np.sum(steps & _usable(trace, start, capacity_ah))) >= 2


def _fit_circuit(pulsed: list[tuple[Trace, float]], base: Series, capacity_ah: float, gap_v: float) -> dict[str, float]:
    """Search the time constants and the hysteresis rate; for each choice the resistances are linear."""
    blocks = []
    for trace, start in pulsed:
        soc = start + trace.ah / capacity_ah
        columns = [trace.voltage_v - on_curve(base, soc), trace.current_a]
        columns += [trace.lagged_a(tau_s) for tau_s in TAUS_S]
        columns += [gap_v * trace.branch(rate, capacity_ah, first_branch(start)) for rate in RATES]
        # A log may sit off the curve by a slowly changing amount, which only rests tell from the slow branch.
        hats = np.maximum(0, 1 - np.abs(soc[:, None] - np.linspace(*STEADY, 8)) * 10)
        hats *= np.average(trace.rested_s(capacity_ah) > 120, weights=trace.dt_s) > 0.1
        # Rows count by the time they stand for, and less at currents far above those of a rig.
        weight = np.sqrt(np.clip(trace.dt_s, 0, 10)) / (1 + np.abs(trace.current_a) / capacity_ah)
        weight = (weight * _usable(trace, start, capacity_ah))[:, None]
        block, hats = np.column_stack(columns) * weight, hats * weight
        blocks.append(block - hats @ np.linalg.lstsq(hats, block, rcond=None)[0])
    small = np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))
    charges = any((t.current_a[_usable(t, s, capacity_ah)] > capacity_ah / 5).any() for t, s in pulsed)

    def trial(fast: int, slow: int, rate: int) -> tuple[float, dict[str, float]]:
        goal = small[:, 0] - small[:, 2 + len(TAUS_S) + RATES.index(rate)]
        (r0, r1, r2), cost = nnls(small[:, [1, 2 + fast, 2 + slow]], goal)
        taus = {"tau1_s": TAUS_S[fast], "tau2_s": TAUS_S[slow]}
        return cost, {"hysteresis_rate": rate, "r0_ohm": r0, "r1_ohm": r1, "r2_ohm": r2} | taus

    pairs = [(a, b) for a, b in combinations(range(len(TAUS_S)), 2) if TAUS_S[b] >= 3 * TAUS_S[a]]
    rates = RATES if charges and gap_v else (TYPICAL_RATE,)
    return min((trial(*pair, rate) for pair in pairs for rate in rates), key=lambda result: result[0])[1]


def _between_rests(profile: dict[str, Any], pulsed: list[tuple[Trace, float]]) -> Series:
    """What the gentle discharges from one rest to the next add to a curve drawn through the rests alone."""
    capacity_ah = profile["capacity_ah"]
    for trace, start in pulsed:
        rows = (trace.current_a < -capacity_ah / 50) & (trace.current_a > -capacity_ah / 2)
        soc = start + trace.ah[rows] / capacity_ah
        if len(np.unique(np.round(soc * 100))) >= 85:
            return curves.smooth_through(soc, (trace.voltage_v - model_voltage(profile, trace, start))[rows], 30)
    return np.zeros(len(GRID))


def _rest_misses(profile: dict[str, Any], pulsed: list[tuple[Trace, float]]) -> tuple[Series, Series]:
    """SOC, and measured less modelled voltage, at the end of each long rest."""
    soc, miss_v = [np.zeros(0)], [np.zeros(0)]
    for trace, start in pulsed:
        rows = curves.rest_rows(trace, profile["capacity_ah"])
        place = start + trace.ah[rows] / profile["capacity_ah"]
        inside = (place > 0.02) & (place < 1.001)
        soc.append(place[inside])
        miss_v.append((trace.voltage_v - model_voltage(profile, trace, start))[rows][inside])
    return np.concatenate(soc), np.concatenate(miss_v)


def _limits(curve: Series, given: dict[str, float]) -> dict[str, float]:
    """Cautious limits from the ends of the curve. The cell's datasheet overrules them."""
    max_v = given.get("max_v", round(float(np.ceil(curve[-1] * 20 - 0.2)) / 20, 2))
    min_v = given.get("min_v", max(2.5, round(float(curve[0]), 1)))
    guessed = {"min_v": min_v, "max_v": max_v, "abs_min_v": round(min_v - 0.3, 2), "abs_max_v": round(max_v + 0.05, 2)}
    return guessed | {"max_charge_c": 1.0, "max_discharge_c": 2.0} | given
