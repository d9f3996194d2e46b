"""Finds out at rest why a voltage has left the count, so that a cell is blamed only for what is its own."""

from array import array

from firmware.cells import COUNT_V
from firmware.faults import Fault
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from firmware.strategies.view import View

_LOADED_C = 0.01
_READINGS = 32
_NOISE_V = 0.0003  # 4 sigma of a fall between two means of that many readings, against the other cells'
_LEAST_LEAK_C = 0.025
_LEAST_MATCHED_LEAK_C = 0.015
_STEADY = (
    0.8  # Relaxation loses a third or more from one window to the next. A leak keeps at least this much of its rate.
)
_FASTEST_TAIL_S = 1000.0  # A typical cell's slow relaxation over this time is more than any real cell's rate.
_SETTLING = (
    3.5  # times the slow time constant. Until then two relaxations of opposite signs can add up to a steady fall.
)
_MOST_WINDOWS = 18
_LAGGING = 0.008  # of SOC: how much further than the others a cell that was not moved may lie below its count
_OUTWAITED = 6  # windows
_CONFIRM_MS = 75_000  # longer than the audit's patience
_MISMATCH = 0.04  # of SOC. Less than this, in one cell and with no leak, may be its capacity or its curve.
_ALIKE = 1 / 3
_READ = 0.005  # of SOC: how far two readings of a cell that was not moved may differ
_REAL_READ = 0.025  # and two of a real cell, at two places on its curve


def look_for_leak(view: "View", limit_ms: float, rested_s: float = 0.0) -> "Iterator[Wish]":
    """Rest until no cell's voltage moves against the others'. Raises Fault for one that keeps falling."""
    if _loaded(view):
        return
    profile, estimator, end_ms = view.profile, view.estimator, view.now_ms() + limit_ms
    window_s = max(90.0, 0.5 * profile.tau2_s)
    least_c = _LEAST_MATCHED_LEAK_C if profile.matched else _LEAST_LEAK_C
    before, calm = (yield from _volts(view)), 0
    cells, strays = range(len(before)), estimator.audit.strays
    last_falls, falling = array("f", [0.0] * len(cells)), bytearray(len(cells))  # for how many windows in a row
    for window in range(_MOST_WINDOWS):
        if calm >= 2 or view.now_ms() + 1000 * window_s > end_ms:
            return
        yield Wish(int(1000 * window_s) - 500 * _READINGS, "rest")
        now = yield from _volts(view)
        if _loaded(view):
            return
        usual_v, calm = sorted(before[k] - now[k] for k in cells)[(len(cells) - 1) // 2], calm + 1
        usual_stray = sorted(strays)[len(strays) // 2]
        for k in cells:
            row, own_v, slope = k * view.rows // len(cells), before[k] - now[k], profile.slope(profile.soc_at(now[k]))
            least_v = _NOISE_V + slope * least_c * window_s / 3600
            if abs(own_v - usual_v) > least_v:
                calm = 0
            # Cells that all fall, as after a charge, are relaxing. So is one that only rises less than the others.
            tail_v, fall_v = estimator.filter.tail_v(row), own_v - max(0.0, usual_v)
            # A cell's own relaxation can offset its leak for a while, so one that has lost SOC is watched through it.
            if strays[row] < usual_stray - _LAGGING - _ALIKE * abs(estimator.audit.moved[row]) and window < _OUTWAITED:
                calm = 0
            steady = 0 < _STEADY * last_falls[k] < fall_v
            beyond = fall_v > least_v + max(0.0, tail_v) * window_s / _FASTEST_TAIL_S
            last_falls[k], falling[k] = fall_v, falling[k] + 1 if steady and beyond else 0
            if strays[row] > _MISMATCH:  # Far above its count, it is falling back from a knee.
                falling[k] = 0
            # While all cells still fall faster than that, a slow one also keeps a steady lead for a while.
            settling_s = _SETTLING * profile.tau2_s * (2 if usual_v > fall_v else 1)
            if falling[k] >= 2 and rested_s + (window + 1) * window_s > settling_s:
                raise estimator.audit.leak(row, (own_v - usual_v) / slope * 3600 / window_s)
            if k % 8 == 7:
                yield Wish(0, "rest")
        before = now


def examine(view: "View", limit_ms: float) -> "Iterator[Wish]":
    """Settle the audit's suspicion. Raises Fault if it holds."""
    estimator, audit = view.estimator, view.estimator.audit
    if not _loaded(view):
        yield from look_for_leak(view, limit_ms)
        estimator.suspicion = None
        yield Wish(int(max(0, min(_CONFIRM_MS, limit_ms))), "rest")
    suspicion, estimator.suspicion = estimator.suspicion, None
    if not suspicion:
        return
    row, gap = suspicion.args[1], audit.gap
    strays = [abs(stray) for stray in audit.strays]
    others = [k for k in range(view.rows) if k != row]
    # A cell that was hardly moved cannot vouch for the profile.
    witnesses = [k for k in others if abs(audit.moved[k]) > _ALIKE * abs(audit.moved[row]) or strays[k] > 2 * _READ]
    agreeing = [k for k in witnesses if strays[k] < min(_ALIKE * strays[row], _ALIKE * abs(audit.moved[k]) + _READ)]
    alike = 2 * len(agreeing) <= len(witnesses) if witnesses else not view.profile.matched
    # A row that still agrees with its count since the start was only misread under current.
    is_astray = view.profile.matched or strays[row] > _REAL_READ
    if alike and (witnesses and is_astray or gap > _MISMATCH):
        raise Fault("profile-mismatch", None, "by %.1f points" % (100 * max(gap, strays[row])))
    if view.profile.matched and _loaded(view) and suspicion.args[0] == "cell-leak":
        raise audit.leak(row, audit.leak_c)  # Such a pack never rests, and its cells leave no other cause.
    if gap > _MISMATCH:
        raise Fault("cell-mismatch", row, "by %.1f points" % (100 * gap))
    if not _loaded(view):
        audit.forgive(row)


def _loaded(view: "View") -> bool:
    return abs(view.load_a()) * 3600 > _LOADED_C * min(view.capacities_as)


def _volts(view: "View") -> "Generator[Wish, None, array[float]]":
    """The mean of each cell's readings, also within a module."""
    sums = array("f", [0.0] * len(view.cell_counts()))
    for _ in range(_READINGS):
        yield Wish(500, "rest")
        for k, count in enumerate(view.cell_counts()):
            sums[k] += count
    return array("f", [total * COUNT_V / _READINGS for total in sums])
