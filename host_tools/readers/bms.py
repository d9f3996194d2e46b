"""Tables with a column a cell: one snapshot, or a LeafSpy or JK log from which a rested row is taken."""

import math
import re
from dataclasses import replace

from host_tools.errors import InputError
from host_tools.readers.columns import CAPACITY, CURRENT, SOC, TIME, VOLTAGE, Quantity, squash
from host_tools.readers.numbers import is_blank, is_number
from host_tools.readers.pack import MAX_ROWS, Pack, Row
from host_tools.readers.signals import read_times
from host_tools.readers.source import Source
from host_tools.readers.table import Column, Table

_CELL = re.compile(
    r"(?:cp|c|v|u|vcell|(?:[a-z]{0,12}bms)?(?:voltage|volt)?cell(?:voltage|volts?|vol|v)?|voltage|volt|(?P<soc>soc))"
    r"(?P<number>\d{1,3})(?:voltage|volts?|(?P<soc_after>soc))?(?P<unit>m?v|pct)?"
)
# Polarisation outlasts the current that caused it. These are typical of lithium cells, and only rank the rows.
RELAXATION_S = 60.0
SLOW_PER_OHMIC = 0.5
LEAFSPY_COUNTS_PER_AH = 10_000
_LEAFSPY_AH = Quantity("capacity", "ahr", low=0, high=2e6)


def find_heading(source: Source) -> int | None:
    """The index in `source.head` of a row that has a heading for each of several cells."""
    for index, (_, fields) in enumerate(source.head):
        if len(_cell_columns(fields)) > 1 and not any(map(is_number, fields)):
            return index
    return None


def _cell_columns(headings: list[str]) -> list[tuple[int, Column]]:
    found = []
    for index, heading in enumerate(headings):
        if not heading[:1].isdigit() and (match := _CELL.fullmatch(squash(heading))):
            quantity = SOC if match["soc"] or match["soc_after"] or match["unit"] == "pct" else VOLTAGE
            found.append((int(match["number"]), Column(quantity, index, heading, quantity.unit(match["unit"] or ""))))
    volts = [entry for entry in found if entry[1].quantity is VOLTAGE]
    return sorted(volts if len(volts) > 1 else found, key=lambda entry: entry[0])


def read_cells(table: Table) -> Pack:
    numbered = _cell_columns(table.headings)
    for expected, (number, _) in enumerate(numbered, min(numbered[0][0], 1)):
        if number != expected:
            problem = f"cell {expected} has no column" if number > expected else f"cell {number} has two columns"
            raise table.source.error(problem, table.heading_line)
    cells = [column for _, column in numbered]
    leafspy = squash(cells[0].heading).startswith("cp")
    current, time = table.find(CURRENT), table.find(TIME)
    capacity = table.find(_LEAFSPY_AH if leafspy else CAPACITY)
    table.load(*cells, current, time, capacity)
    while len(cells) > 2 and all(map(_is_unread, cells[-1].texts)):
        cells.pop()
    if len(cells) < len(numbered):
        table.notes.append(f"The columns after cell {len(cells)} are empty or zero and were left out.")
    if len(cells) > MAX_ROWS:
        raise table.source.error(f"{len(cells)} cells, but a pack has at most {MAX_ROWS}")
    row = _choose_row(table, cells, current, time)
    table.lines = [table.lines[row]] * len(cells)
    # LeafSpy marks a cell whose shunt is on with a minus sign.
    texts = [cell.texts[row].removeprefix("-" if leafspy else "") for cell in cells]
    for cell, text in zip(cells, texts, strict=True):
        if not is_number(text):
            raise table.error(replace(cell, texts=[text]), 0, "; every cell needs a number")
    heading = f"{cells[0].heading} to {cells[-1].heading}"
    if len({cell.unit for cell in cells}) > 1:
        texts = [f"{text} {cell.unit or ''}".strip() for cell, text in zip(cells, texts, strict=True)]
    values = table.values(replace(cells[0], heading=heading, texts=texts, unit="mv" if leafspy else cells[0].unit))
    capacity_ah = _capacity_ah(table, capacity, row) if capacity else None
    key = "soc_pct" if cells[0].quantity is SOC else "voltage_v"
    return Pack([replace(Row(capacity_ah=capacity_ah), **{key: value}) for value in values], table.notes)  # type: ignore


def _is_unread(text: str) -> bool:
    return is_blank(text) or not text.strip("-0.,")


def _capacity_ah(table: Table, column: Column, row: int) -> float | None:
    if _is_unread(column.texts[row]):
        return None
    capacity_ah = table.values(replace(column, texts=[column.texts[row]]))[0]
    if column.quantity is _LEAFSPY_AH and capacity_ah > CAPACITY.high:
        capacity_ah /= LEAFSPY_COUNTS_PER_AH
    table.notes.append(f"Every cell was given the capacity in '{column.heading}': {capacity_ah:.2f} Ah.")
    return capacity_ah


def _choose_row(table: Table, cells: list[Column], current: Column | None, time: Column | None) -> int:
    lines = table.lines
    if table.options.row is not None:
        if table.options.row not in lines:
            raise table.source.error(f"--row {table.options.row}: the readings are on lines {lines[0]} to {lines[-1]}")
        table.notes.append(f"Took the {len(cells)} cells from line {table.options.row}, as asked.")
        return lines.index(table.options.row)
    if len(lines) == 1:
        return 0
    if current is None:
        fix = f"choose one with --row LINE ({lines[0]} to {lines[-1]}), or name it with --column current=HEADING"
        raise table.source.error(f"{len(lines)} readings, and no current to find a rested one by; {fix}")
    amps = table.sparse_values(current)
    try:
        times_s = read_times(table, time) if time else None
    except InputError:
        times_s = None
    if times_s is None:
        table.notes.append("The log has no readable times, so its rows were ranked by their current alone.")
    unrest = _unrest([value or 0.0 for value in amps], times_s)
    for row in sorted(range(len(lines)), key=lambda row: (unrest[row], -row)):
        flowing = amps[row]
        if flowing is not None and not any(_is_unread(cell.texts[row]) for cell in cells):
            table.notes.append(
                f"Took the {len(cells)} cell voltages from line {lines[row]} (data row {row + 1} of {len(lines)}), "
                f"the most nearly rested: {abs(flowing):.2f} A was flowing. --row LINE takes another."
            )
            return row
    raise table.source.error("no row has a current and a reading for every cell")


def _unrest(amps: list[float], times_s: list[float] | None) -> list[float]:
    """For each row, the steady current that would pull the voltage as far from rest."""
    if times_s is None:
        return [abs(value) for value in amps]
    recent = abs(amps[0])
    unrest = []
    for row, value in enumerate(amps):
        before = max(row - 1, 0)
        kept = math.exp(-abs(times_s[row] - times_s[before]) / RELAXATION_S)
        recent = kept * recent + (1 - kept) * (abs(value) + abs(amps[before])) / 2
        unrest.append(abs(value) + SLOW_PER_OHMIC * recent)
    return unrest
