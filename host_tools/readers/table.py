"""Rows under a heading: finds the columns, and reads them as numbers in known units."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TypeVar

from host_tools.errors import InputError
from host_tools.readers import numbers
from host_tools.readers.columns import QUANTITIES, Quantity, squash, unit_name
from host_tools.readers.options import ReadOptions
from host_tools.readers.source import Source, open_sources

T = TypeVar("T")

_SUMMARY = re.compile(r"(grand|pack)?(totals?|sum|average|avg|mean|median|min(imum)?|max(imum)?|spread|delta|stdev)")


class NoTable(InputError):
    """The source does not hold the kind of table that was looked for; another sheet may."""


def read_table(path: str | Path, options: ReadOptions, limit_mb: int, read: Callable[[Source], T]) -> T:
    """Applies `read` to the one sheet of a file that holds its kind of table."""
    results: dict[str, T] = {}
    misses = []
    for title, source in open_sources(path, options, limit_mb).items():
        try:
            results[title] = read(source)
        except NoTable as miss:
            misses.append(miss)
    if not results:
        raise misses[0]
    if len(results) > 1:
        raise InputError(f"{path}: the sheets {listing(results)} all hold such a table; choose one with --sheet")
    return results.popitem()[1]


def listing(names: Iterable[str], most: int = 12) -> str:
    shown = [quoted(name) for name in names if name]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")


def find_heading(source: Source, options: ReadOptions, quantities: Sequence[Quantity]) -> int | None:
    """The index in `source.head` of the row that names most of `quantities`."""
    best, best_score = None, 0
    for index, (_, fields) in enumerate(source.head):
        words = [text for text in fields if text and not numbers.is_number(text)]
        if len(words) * 2 <= sum(map(bool, fields)):
            if best_score > 2:
                break
            continue
        score = sum(any(_matches(quantity, word, options) for word in words) for quantity in quantities)
        if score > best_score:
            best, best_score = index, score
    return best


def _matches(quantity: Quantity, heading: str, options: ReadOptions) -> tuple[int, str | None] | None:
    chosen = options.columns.get(quantity.key)
    if chosen is None:
        return quantity.match(heading)
    if squash(chosen) != squash(heading):
        return None
    units = (quantity.unit(squash(word)) for word in reversed(re.split(r"[\s_/()\[\],]+", heading)))
    return 0, next(filter(None, units), None)


@dataclass
class Column:
    quantity: Quantity
    index: int
    heading: str
    unit: str | None
    texts: list[str] = field(default_factory=list)


class Table:
    """Use: `find` each column, `load` them in one pass, then take their `values`."""

    def __init__(self, source: Source, heading_index: int, options: ReadOptions) -> None:
        self.source = source
        self.options = options
        self.heading_line, self._heading_row = source.head[heading_index]
        self.headings = list(self._heading_row)
        self.lines: list[int] = []
        self.notes: list[str] = []
        self._body = source.head[heading_index + 1 :]
        if self._body and _is_unit_row(self._body[0][1]):
            for index, unit in enumerate(self._body.pop(0)[1][: len(self.headings)]):
                if squash(unit) and not squash(self.headings[index]).endswith(squash(unit)):
                    self.headings[index] += f" ({unit.strip('()[]')})"
        self._marks: set[str] | None = None

    def find(self, quantity: Quantity) -> Column | None:
        found = [
            (match[0], Column(quantity, index, heading, match[1]))
            for index, heading in enumerate(self.headings)
            if (match := _matches(quantity, heading, self.options))
        ]
        if not found:
            if chosen := self.options.columns.get(quantity.key):
                raise self.source.error(f"no column is headed {quoted(chosen)}; there are {listing(self.headings)}")
            return None
        best_rank = min(rank for rank, _ in found)
        best = [column for rank, column in found if rank == best_rank]
        if len(best) > 1:
            names = listing(column.heading for column in best)
            fix = f"rename one, or choose with --column {quantity.key}=HEADING"
            raise self.source.error(f"the columns {names} all give the {quantity.key}; {fix}", self.heading_line)
        return best[0]

    def missing(self, what: str, quantity: Quantity) -> NoTable:
        alike = [heading for heading in self.headings if quantity.resembles(heading)]
        have = f"it could be {listing(alike)}" if alike else f"the headings are {listing(self.headings)}"
        return NoTable(f"{self.source.name}: no {what} column; {have}. Name it with --column {quantity.key}=HEADING")

    def require(self, quantity: Quantity) -> Column:
        if column := self.find(quantity):
            return column
        raise self.missing(quantity.key, quantity)

    def load(self, *wanted: Column | None) -> None:
        """Collects the columns' fields. Leaves out comments, repeated headings, totals and closing remarks."""
        columns = [column for column in wanted if column]
        width = len(self.headings)
        remark: int | None = None
        repeated: int | None = None
        for line, fields in chain(self._body, self.source.tail):
            texts = [fields[column.index] if column.index < len(fields) else "" for column in columns]
            if not fields[0][:1].isdigit() or not all(texts):
                first = next(filter(None, fields))
                if fields == self._heading_row:
                    repeated = repeated or line
                    continue
                if first.startswith("#") and not first[1:2].isalnum():
                    continue
                if not any(text.strip("-=:+ ") for text in fields):
                    continue
                if _SUMMARY.fullmatch(squash(first)):
                    self.notes.append(f"Line {line} ({quoted(first)}) is a summary and was left out.")
                    continue
                if _is_remark(fields):
                    remark = remark or line
                    continue
            if remark and (width == 1 or self.lines):
                raise self.source.error("text interrupts the table; remove it, or start it with '# '", remark)
            remark = None
            if any(fields[width:]):
                fix = "if it has decimal commas, save it with semicolons between the columns"
                raise self.source.error(f"{len(fields)} fields under {width} headings; {fix}", line)
            self.lines.append(line)
            for column, text in zip(columns, texts, strict=True):
                column.texts.append(text)
        if repeated:
            self.notes.append(f"The headings repeat on line {repeated}; the rows below were read as the same table.")
        if remark:
            self.notes.append(f"The text from line {remark} on is not part of the table and was left out.")
        if not self.lines:
            raise self.source.error("there are no rows under the headings", self.heading_line)

    def error(self, column: Column, row: int, problem: str) -> InputError:
        text = column.texts[row]
        said = "is empty" if not text else f"is {quoted(text)}"
        return self.source.error(f"{quoted(column.heading)} {said}{problem}", self.lines[row])

    def values(self, column: Column) -> list[float]:
        values = self.sparse_values(column)
        if None in values:
            raise self.error(column, values.index(None), "; every row needs a number there")
        return [value for value in values if value is not None]

    def sparse_values(self, column: Column, per: Sequence[int] | None = None) -> list[float | None]:
        """The column in its quantity's first unit, None where blank. `per` may divide a row that is too high."""
        quantity = column.quantity
        readings, typed_units = self._readings(column)
        stated = self.options.units.get(quantity.key) or column.unit
        if stated is None and len(set(typed_units.values())) == 1:
            stated = next(iter(typed_units.values()))
        settled = stated or quantity.assumed_unit
        units: Sequence[str | None] = [settled] if settled or not quantity.units else [*quantity.units][:2]
        tried = []
        for mark, reading in readings.items():
            for unit in units:
                values = [
                    None if value is None else _scaled(quantity, value, typed_units.get(row, unit), per and per[row])
                    for row, value in enumerate(reading)
                ]
                bad = [row for row, v in enumerate(values) if v is not None and not quantity.low <= v <= quantity.high]
                tried.append((bad, mark, unit, values))
        fitting = [attempt for attempt in tried if not attempt[0]]
        if not fitting:
            row = min(tried, key=lambda attempt: len(attempt[0]))[0][0]
            base = unit_name(next(iter(quantity.units), ""))
            fix = f"; if the unit is another, give --unit {quantity.key}=UNIT" if quantity.units else ""
            raise self.error(column, row, f", outside {quantity.low:g} to {quantity.high:g} {base}".rstrip() + fix)
        usual = [attempt for attempt in fitting if _is_usual(quantity, attempt[3])]
        if not usual and not stated:
            raise self.error(column, 0, f", which is no cell's {quantity.key}; head a column of SOCs soc_pct")
        fitting = usual or fitting
        _, mark, unit, values = fitting[0]
        for _, other_mark, _, other in fitting[1:]:
            row = next((row for row, value in enumerate(values) if not _same(value, other[row])), -1)
            if row >= 0 and other_mark != mark:
                raise self.error(column, row, ", which reads two ways; give --decimal comma or --decimal point")
            if row >= 0:
                choices = " or ".join(f"--unit {quantity.key}={unit_name(unit)}" for unit in units if unit)
                raise self.error(column, row, f" with no unit; add one to the heading, or give {choices}")
        if unit and not stated and any(value is not None for value in values):
            self.notes.append(f"{quoted(column.heading)} names no unit and was read in {unit_name(unit)}.")
        return values

    def _readings(self, column: Column) -> tuple[dict[str, list[float | None]], dict[int, str]]:
        """The column's numbers under each decimal mark that it may have, and the units typed after them."""
        if self.options.decimal != "," and (plain := numbers.plain_floats(column.texts)):
            return {".": list(plain)}, {}
        parts: list[tuple[str, str] | None] = []
        typed_units = {}
        for row, text in enumerate(column.texts):
            split = numbers.split_number(text)
            if split is None and not numbers.is_blank(text):
                raise self.error(column, row, ", which is not a number")
            parts.append(split and split[:2])
            if split and split[2]:
                unit = column.quantity.unit(squash(split[2]))
                if unit is None:
                    raise self.error(column, row, f", which is not in a unit of {column.quantity.key}")
                typed_units[row] = unit
        open_marks = {part[0][-4] for part in parts if part and numbers.reads_both_ways(*part)}
        readings = {
            mark: [part and numbers.to_float(*part, mark) for part in parts]
            for mark in (self._possible_marks(column, open_marks) if open_marks else ".")
        }
        for row, value in enumerate(next(iter(readings.values()))):
            if value is not None and not math.isfinite(value):
                raise self.error(column, row, ", which is too large")
        return readings, typed_units

    def _possible_marks(self, column: Column, open_marks: set[str]) -> str:
        if self.options.decimal:
            return self.options.decimal
        if self._marks is None:
            self._marks = numbers.proven_marks(text for _, fields in self._body[:50] for text in fields)
        marks = numbers.proven_marks(column.texts) or self._marks
        if len(marks) == 1:
            return next(iter(marks))
        if open_marks == {"."} and self.source.separator in (",", " ") and not marks:
            return "."
        return ".,"


def _scaled(quantity: Quantity, value: float, unit: str | None, count: int | Sequence[int] | None) -> float:
    if unit == "f":
        return (value - 32) / 1.8
    factor = quantity.units[unit] if unit else 1.0
    if factor != 1:
        value = float(f"{value * factor:.15g}")  # 3712 mV is 3.712 V, not 3.7120000000000002
    return value / count if isinstance(count, int) and value > quantity.high else value


def _is_usual(quantity: Quantity, values: list[float | None]) -> bool:
    return max((value for value in values if value is not None), default=math.inf) >= quantity.usual_from


def _same(one: float | None, other: float | None) -> bool:
    return one is None or other is None or math.isclose(one, other)


def _is_unit_row(fields: list[str]) -> bool:
    units = [squash(text) for text in fields if squash(text)]
    known = sum(any(quantity.unit(unit) for quantity in QUANTITIES.values()) for unit in units)
    return known * 2 >= len(units) > 0 and not any(map(numbers.is_number, fields))


def _is_remark(fields: list[str]) -> bool:
    """Prose, as against a row of the table whose numbers are mistyped or missing."""
    filled = [text for text in fields if text]
    prose = " " in filled[0] and len(filled[0]) > 9 or filled[0].endswith(":") or filled[0].startswith("#")
    return prose and not filled[0][0].isdigit() and not any(map(numbers.is_number, filled[1:]))


def open_table(source: Source, options: ReadOptions, quantities: Sequence[Quantity], needs: str) -> Table:
    heading = find_heading(source, options, quantities)
    if heading is None:
        raise NoTable(f"{source.name}: no heading names {needs}; the first line is {listing(source.head[0][1])}")
    return Table(source, heading, options)
