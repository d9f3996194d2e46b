"""The indices by which simulated jobs are compared: equations 26 to 35 of the switch-matrix paper, and time."""

from bisect import bisect_left
from statistics import mean
from typing import Any

from host_tools.report.findings import Result, spread
from host_tools.report.wording import known

# The paper quotes its slew rates over the first hour, in which most of the charge moves.
SLEW_INTERVAL_S = 3600
# Losses that the rig's own supply pays for, not the cells: (P_G + P_S) T of equation 35.
AUXILIARY_LOSSES = ("gate", "sensing")


def indices(result: Result, samples: list[dict[str, Any]]) -> dict[str, Any]:
    """None stands for an index that this job does not define. SOCs are true, voltages are as the rig measured them."""
    truth = result["truth"]
    start_pct, end_pct = spread(truth["start_soc_pct"]), spread(truth["soc_pct"])
    start_v, end_v = spread(result.get("start_v")), spread(result.get("end_v"))
    slew_v_h = _slew_per_h(samples, "cell_v")
    return {
        "spread_pct": end_pct,
        "spread_mv": None if end_v is None else 1000 * end_v,
        "dose_pct": _degree_pct(start_pct, end_pct),
        "dove_pct": _degree_pct(start_v, end_v),
        "soc_slew_pct_per_h": _slew_per_h(samples, "true_soc_pct"),
        "voltage_slew_mv_per_h": None if slew_v_h is None else 1000 * slew_v_h,
        "efficiency_pct": _efficiency_pct(result),
        "loss_wh": truth["loss_wh"],
        "losses_wh": truth["losses_wh"],
    }


def spread_over_time(samples: list[dict[str, Any]], key: str) -> tuple[list[float], list[float]]:
    points = [(sample["time_s"], spread(sample.get(key))) for sample in samples]
    return [time_s for time_s, gap in points if gap is not None], [gap for _, gap in points if gap is not None]


def _degree_pct(before: float | None, after: float | None) -> float | None:
    """Equations 26 and 27: the share of the spread that was removed."""
    return 100 * (before - after) / before if before and after is not None else None


def _slew_per_h(samples: list[dict[str, Any]], key: str) -> float | None:
    """Equations 28 and 29, positive when the spread falls, over the first hour or the whole of a shorter job."""
    times_s, gaps = spread_over_time(samples, key)
    if not times_s or times_s[-1] <= times_s[0]:
        return None
    end_s = min(times_s[0] + SLEW_INTERVAL_S, times_s[-1])
    after = bisect_left(times_s, end_s)
    share = (end_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    gap = gaps[after - 1] + share * (gaps[after] - gaps[after - 1])
    return (gaps[0] - gap) * 3600 / (end_s - times_s[0])


def _efficiency_pct(result: Result) -> float | None:
    """Equation 35. It has no meaning once a charger or a load has moved charge as well."""
    truth = result["truth"]
    volts = [value for value in result.get("start_v") or truth.get("cell_v") or () if known(value)]
    auxiliary_wh = sum(truth["losses_wh"].get(kind, 0.0) for kind in AUXILIARY_LOSSES)
    if not volts or abs(truth["supplied_wh"] - auxiliary_wh) > 0.01 * truth["loss_wh"]:
        return None
    series = result.get("series") or [1] * len(truth["soc_pct"])
    rows = zip(truth["start_soc_pct"], truth["soc_pct"], truth["capacity_ah"], series, strict=True)
    moved_wh = [mean(volts) * count * capacity_ah * (end - start) / 100 for start, end, capacity_ah, count in rows]
    spent_wh = auxiliary_wh - sum(wh for wh in moved_wh if wh < 0)
    return 100 * sum(wh for wh in moved_wh if wh > 0) / spent_wh if spent_wh > 0 else None
