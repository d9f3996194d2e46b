"""Cell-tester logs (Arbin, BioLogic, Bitrode, Maccor, Neware, plain tables) and OCV tables."""

import re
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path

from host_tools.readers import columns as q
from host_tools.readers.numbers import is_blank
from host_tools.readers.options import ReadOptions
from host_tools.readers.signals import read_currents, read_rising_times
from host_tools.readers.source import Source
from host_tools.readers.table import Column, Table, open_table, read_table

LIMIT_MB = 100
_LOG = (q.TIME, q.CURRENT, q.VOLTAGE, q.NET_CHARGE, q.CHARGED, q.DISCHARGED, q.TEMPERATURE, q.STATE)
_OCV = (q.SOC, q.NET_CHARGE, q.VOLTAGE, q.DISCHARGE_VOLTAGE, q.CHARGE_VOLTAGE)
_DISCHARGING = re.compile(r"d$|.*(dchg|dch$|disch|dischg)")
_STEP_SHARE = 0.2
_TREND_V = 0.05


@dataclass(frozen=True)
class Log:
    """A value a row. Charge is positive; `ah` is the tester's net counter, or else the integral of the current."""

    time_s: list[float]
    current_a: list[float]
    voltage_v: list[float]
    ah: list[float]
    temp_c: list[float] | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class OcvTable:
    """Voltage against `soc_pct` or `ah`, rising. A column that the file lacks is None, and so is a blank."""

    soc_pct: list[float] | None
    ah: list[float] | None
    voltage_v: list[float | None] | None
    discharge_v: list[float | None] | None
    charge_v: list[float | None] | None
    notes: list[str] = field(default_factory=list)


def read_log(path: str | Path, options: ReadOptions | None = None) -> Log:
    settled = options or ReadOptions()
    return read_table(path, settled, LIMIT_MB, lambda source: _log(source, settled))


def read_log_or_table(path: str | Path, options: ReadOptions | None = None) -> Log | OcvTable:
    """A log if the file has a time or a current column, otherwise an OCV table."""
    settled = options or ReadOptions()

    def read(source: Source) -> Log | OcvTable:
        table = open_table(source, settled, _LOG + _OCV, "time, current and voltage, or soc and voltage")
        is_log = table.find(q.CURRENT) or table.find(q.TIME)
        return _log(source, settled) if is_log else _ocv_table(source, settled)

    return read_table(path, settled, LIMIT_MB, read)


def _log(source: Source, options: ReadOptions) -> Log:
    table = open_table(source, options, _LOG, "time, current and voltage")
    time, current, voltage = (table.require(quantity) for quantity in _LOG[:3])
    net, charged, discharged, temperature, state = (table.find(quantity) for quantity in _LOG[3:])
    table.load(time, current, voltage, net, charged, discharged, temperature, state)
    if len(table.lines) < 2:
        raise source.error("a log needs at least two rows")
    time_s = read_rising_times(table, time)
    voltage_v = table.values(voltage)
    current_a = read_currents(table, current)
    if state and options.current_sign is None and min(current_a) >= 0:
        discharging = {text: bool(_DISCHARGING.match(q.squash(text))) for text in set(state.texts)}
        current_a = [
            0.0 - amps if discharging[text] else amps for amps, text in zip(current_a, state.texts, strict=True)
        ]
    if options.current_sign is None:
        _check_sign(source, current_a, voltage_v)
    if net:
        ah = _net_counter(table, net, time_s, current_a)
    elif charged and discharged:
        ah = [a - b for a, b in zip(_total(table.values(charged)), _total(table.values(discharged)), strict=True)]
    else:
        ah = _integral(time_s, current_a)
    return Log(time_s, current_a, voltage_v, ah, _temperatures(table, temperature), table.notes)


def _check_sign(source: Source, current_a: list[float], voltage_v: list[float]) -> None:
    """A cell's voltage steps the way its current does, and climbs while it charges."""
    least_a = _STEP_SHARE * max(map(abs, current_a))
    steps = [
        (i1 - i0) * (v1 - v0)
        for (i0, v0), (i1, v1) in pairwise(zip(current_a, voltage_v, strict=True))
        if abs(i1 - i0) > least_a
    ]
    right, wrong = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    one_way = min(current_a) >= 0 or max(current_a) <= 0
    trend_v = (voltage_v[-1] - voltage_v[0]) * ((sum(current_a) > 0) - (sum(current_a) < 0))
    if wrong > 2 * right or one_way and not steps and trend_v < -_TREND_V:
        raise source.error(
            "the voltage falls when the current is positive; if the file counts discharge as positive give "
            "--current-sign discharge, otherwise --current-sign charge"
        )
    if one_way and right and wrong * 3 > right and _moves_against(current_a, voltage_v):
        raise source.error(
            "the current has one sign, yet the cell both charges and discharges; name the column that tells which "
            "with --column state=HEADING, or give --current-sign if the signs are right"
        )


def _moves_against(current_a: list[float], voltage_v: list[float]) -> bool:
    """Whether, under a steady current, the voltage travels a good way in the wrong direction."""
    rows = pairwise(zip(current_a, voltage_v, strict=True))
    moves = [(v1 - v0) * (1 if i1 > 0 else -1) for (i0, v0), (i1, v1) in rows if abs(i1 - i0) < 0.01 * abs(i1)]
    return -sum(move for move in moves if move < 0) > max(_TREND_V, 0.25 * sum(move for move in moves if move > 0))


def _integral(time_s: list[float], current_a: list[float]) -> list[float]:
    """Testers log the last instant of a step, so a row's current has flowed since the row before."""
    steps_ah = ((t1 - t0) * amps / 3600 for (t0, t1), amps in zip(pairwise(time_s), current_a[1:], strict=True))
    return list(accumulate(steps_ah, initial=0.0))


def _total(counter: list[float]) -> list[float]:
    """A counter that the tester clears at each step or cycle, as if it never did."""
    steps = (now - before if now >= before else now for before, now in pairwise(map(abs, counter)))
    return list(accumulate(steps, initial=0.0))


def _net_counter(table: Table, column: Column, time_s: list[float], current_a: list[float]) -> list[float]:
    """The file's counter if it follows the current. It may know of charge that the rows leave out."""
    ah = table.values(column)
    moves = [(after - before) * amps for (before, after), amps in zip(pairwise(ah), current_a[1:], strict=True)]
    along, against = sum(move for move in moves if move > 0), -sum(move for move in moves if move < 0)
    if table.options.current_sign == "discharge" and against > along:
        ah, along, against = [0.0 - value for value in ah], against, along
    span = max(ah) - min(ah)
    cleared = any(now == 0 and abs(before) > 0.2 * span for before, now in pairwise(ah)) and len(ah) > 20
    if against > 0.1 * along or cleared:
        table.notes.append(f"'{column.heading}' is not a net charge counter, so the current was integrated instead.")
        return _integral(time_s, current_a)
    return ah


def _temperatures(table: Table, column: Column | None) -> list[float] | None:
    if column is None:
        return None
    if any(map(is_blank, column.texts)):
        table.notes.append(f"'{column.heading}' has gaps and was left out.")
        return None
    return table.values(column)


def _ocv_table(source: Source, options: ReadOptions) -> OcvTable:
    table = open_table(source, options, _OCV, "soc and voltage")
    soc, net, *curves = (table.find(quantity) for quantity in _OCV)
    axis = soc or net
    if axis is None:
        raise table.missing("soc or ah", q.SOC)
    if not any(curves):
        raise table.missing("voltage", q.VOLTAGE)
    table.load(axis, *curves)
    if axis is soc and not axis.unit:
        # A whole curve that ends at 1 is in fractions, where a pack's column could be either.
        axis.unit = "pct"
        if max(table.values(axis)) <= 1 and "soc" not in options.units:
            axis.unit = "fraction"
    positions = table.values(axis)
    if len(positions) < 2:
        raise source.error("an OCV table needs at least two rows")
    order = sorted(range(len(positions)), key=positions.__getitem__)
    for before, row in pairwise(order):
        if positions[row] == positions[before]:
            raise table.error(axis, row, ", as in an earlier row; give charge_v and discharge_v a column each")
    rising = [positions[row] for row in order]
    volts = [table.sparse_values(curve) if curve else None for curve in curves]
    mean_v, discharge_v, charge_v = ([values[row] for row in order] if values else None for values in volts)
    return OcvTable(rising if soc else None, None if soc else rising, mean_v, discharge_v, charge_v, table.notes)
