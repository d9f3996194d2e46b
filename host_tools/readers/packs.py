"""Pack files: a row a cell, a column a cell, a bare list of voltages, or a BMS log."""

import re
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path

from host_tools.readers import bms
from host_tools.readers.columns import CAPACITY, CELL, CURRENT, RESISTANCE, SERIES, SOC, TIME, VOLTAGE, Quantity
from host_tools.readers.numbers import is_blank, is_number
from host_tools.readers.options import ReadOptions
from host_tools.readers.pack import MAX_ROWS, Pack, Row
from host_tools.readers.source import Source
from host_tools.readers.table import Column, NoTable, Table, find_heading, listing, quoted, read_table

__all__ = ["LIMIT_MB", "Pack", "Row", "read_pack"]

LIMIT_MB = 20
_QUANTITIES = (CELL, SOC, VOLTAGE, CAPACITY, RESISTANCE, SERIES)
_CELL_LABEL = re.compile(r"(?:cell|module|cp|c|m|b|v|no\.?)?[ _#-]*(\d{1,9})(?:[.,]0*)?:?", re.IGNORECASE)


def read_pack(path: str | Path, options: ReadOptions | None = None) -> Pack:
    """The cells of a pack from its negative end. Raises InputError rather than guess."""
    settled = options or ReadOptions()
    return read_table(path, settled, LIMIT_MB, lambda source: _read(source, settled))


def _read(source: Source, options: ReadOptions) -> Pack:
    heading = find_heading(source, options, _QUANTITIES)
    if _has_a_row_a_quantity(source, heading):
        return _read_rows(Table(_transposed(source), 0, options))
    if (wide := bms.find_heading(source)) is not None:
        return bms.read_cells(Table(source, wide, options))
    if heading is not None:
        return _read_rows(Table(source, heading, options))
    pack = _read_rows(Table(_bare_list(source), 0, options))
    kind = "SOCs" if pack.rows[0].voltage_v is None else "cell voltages"
    return Pack(
        pack.rows, [f"The file has no headings and was read as a list of {len(pack.rows)} {kind}.", *pack.notes]
    )


def _labelled(fields: list[str]) -> Quantity | None:
    """The quantity that a row names in its first field and gives for several cells."""
    filled = [text for text in fields if text]
    if len(filled) > 2 and all(is_number(text) or is_blank(text) for text in filled[1:]):
        return next((quantity for quantity in _QUANTITIES if quantity.match(filled[0])), None)
    if len(filled) > 2 and CELL.match(filled[0]) and all(_CELL_LABEL.fullmatch(text) for text in filled[1:]):
        return CELL
    return None


def _has_a_row_a_quantity(source: Source, heading: int | None) -> bool:
    rows = source.head if heading is None else source.head[max(heading - 5, 0) :]
    return any(_labelled(fields) in (SOC, VOLTAGE) for _, fields in rows[:50])


def _transposed(source: Source) -> Source:
    rows = []
    for _, fields in source.head:
        first = next(filter(None, fields))
        named = any(quantity.match(first) or quantity.resembles(first) for quantity in _QUANTITIES[1:])
        if _labelled(fields) or named and sum(map(is_number, fields)) > 1:
            rows.append(fields)
        elif not rows and len(fields) > 2 and all(_CELL_LABEL.fullmatch(text) for text in fields[1:]):
            rows.append(["cell", *fields[1:]])
    columns = [(number, list(fields)) for number, fields in enumerate(zip_longest(*rows, fillvalue=""), 1)]
    return replace(source, head=[column for column in columns if any(column[1])], tail=iter(()), place="column")


def _bare_list(source: Source) -> Source:
    """Gives headings to voltages alone, in a line or a column, or after cell numbers."""
    lines = dict(islice(chain(source.head, source.tail), 10 * MAX_ROWS))
    rows = [(line, [text for text in fields if text]) for line, fields in lines.items()]
    start = next((index for index, (_, fields) in enumerate(rows) if is_number(fields[-1])), len(rows))
    above, rows = rows[:start], rows[start:]
    widths = {len(fields) for _, fields in rows if is_number(fields[-1])}
    if len(rows) == 1:
        line, fields = rows[0]
        written = lines[line][lines[line].index(fields[0]) :][: len(fields)]
        if "" in written:
            raise source.error(f"value {written.index('') + 1} is empty; every cell needs a voltage", line)
        headings, rows = ["voltage"], [(line, [text]) for text in fields]
    elif widths == {1}:
        headings = ["voltage"]
    elif widths == {2} and all(_CELL_LABEL.fullmatch(fields[0]) for _, fields in rows):
        headings = ["cell", "voltage"]
    else:
        found = f"the first line is {listing(source.head[0][1])}"
        raise NoTable(f"{source.name}: no heading names soc_pct or voltage_v, and it is no list of voltages; {found}")
    if all(fields[-1].endswith("%") for _, fields in rows):
        headings[-1] = "soc_pct"
    for line, fields in above:
        if fields[0][0].isdigit() and len(fields[0]) < 8:
            raise source.error(f"{quoted(fields[0])} is not a number", line)
    if above and len(above[-1][1]) == len(headings) and " " not in (word := above[-1][1][-1]):
        fix = f"if it holds them, give --column voltage={word} or --column soc={word}"
        raise NoTable(f"{source.name}: the column {quoted(word)} is not soc_pct or voltage_v; {fix}")
    return replace(source, head=[(0, headings), *rows], tail=iter(()))


def _read_rows(table: Table) -> Pack:
    columns = [table.find(quantity) for quantity in _QUANTITIES]
    cell, soc, voltage, capacity, resistance, series = columns
    if not cell and all(any(map(quantity.match, table.headings)) for quantity in (TIME, CURRENT)):
        raise NoTable(
            f"{table.source.name}: this is a log of one cell over time, not a pack; `packalign cell` reads it"
        )
    if not soc and not voltage:
        raise table.missing("soc_pct or voltage_v", VOLTAGE)
    _account_for_other_columns(table, columns)
    table.load(*columns)
    count = len(table.lines)
    if count > MAX_ROWS:
        raise table.source.error(f"{count} rows, but a pack has at most {MAX_ROWS} cells")
    nothing: list[float | None] = [None] * count

    def optional(column: Column | None) -> list[float | None]:
        return list(table.values(column)) if column and not all(map(is_blank, column.texts)) else nothing

    counts = [1 if value is None else int(value) for value in optional(series)]
    for row, value in enumerate(optional(series)):
        if series and value is not None and value != counts[row]:
            raise table.error(series, row, ", which is not a whole number of cells")
    socs = table.sparse_values(soc) if soc else nothing
    volts = table.sparse_values(voltage, per=counts) if voltage else nothing
    for row in range(count):
        if socs[row] is None and volts[row] is None and (blank := soc or voltage):
            raise table.error(blank, row, "; every cell needs a SOC or a voltage")
        if voltage and 0 < (volts[row] or 0) <= VOLTAGE.high / 1000:
            raise table.error(voltage, row, ", which is volts in a column of millivolts; write all cells in one unit")
    if soc and "soc" not in table.options.units and _looks_like_fractions(soc, socs):
        raise table.error(soc, 0, ", and no cell is above 1; give --unit soc=fraction or --unit soc=pct")
    rows = [Row(*row) for row in zip(socs, volts, optional(capacity), optional(resistance), counts, strict=True)]
    if sum(counts) > MAX_ROWS:
        raise table.source.error(f"the modules hold {sum(counts)} cells, but a pack has at most {MAX_ROWS}")
    if sum(counts) < 2:
        raise table.source.error("it holds one cell, but a pack has at least two")
    return Pack([rows[index] for index in _order(table, cell)], table.notes)


def _looks_like_fractions(column: Column, socs: list[float | None]) -> bool:
    known = [soc for soc in socs if soc is not None]
    return bool(known) and 0 < max(known) <= 1 and not any(text.endswith("%") for text in column.texts)


def _account_for_other_columns(table: Table, columns: list[Column | None]) -> None:
    """Stops at a column that may be a capacity or a resistance, and names the others that go unused."""
    used = {column.index for column in columns if column}
    unused = [heading for index, heading in enumerate(table.headings) if heading and index not in used]
    for quantity, column in zip(_QUANTITIES, columns, strict=True):
        alike = [heading for heading in unused if quantity.resembles(heading)]
        if alike and not column and quantity in (CAPACITY, RESISTANCE, SERIES):
            fix = f"name it with --column {quantity.key}=HEADING, or rename it"
            raise table.source.error(f"{listing(alike)} may be the {quantity.key} or something else; {fix}")
    if unused:
        table.notes.append(f"Columns not used: {listing(unused)}.")


def _order(table: Table, cell: Column | None) -> list[int]:
    """The rows' indices from cell 1 upwards."""
    as_written = list(range(len(table.lines)))
    if cell is None or not any(cell.texts):
        return as_written
    if "" in cell.texts:
        raise table.error(cell, cell.texts.index(""), "; number the cell, or remove the row if it is none")
    matches = [_CELL_LABEL.fullmatch(text) for text in cell.texts]
    numbers = [int(match[1]) for match in matches if match]
    labels = [match[1].lstrip("0") if match else text for match, text in zip(matches, cell.texts, strict=True)]
    for row, label in enumerate(labels):
        if label in labels[:row]:
            raise table.error(cell, row, ", as in an earlier row; every cell stands once")
    if len(numbers) < len(as_written) or min(numbers) > 1:
        table.notes.append(f"{quoted(cell.heading)} does not count from 1, so the first row was taken as cell 1.")
        return as_written
    absent = set(range(min(numbers), min(numbers) + len(numbers))) - set(numbers)
    if absent:
        raise table.source.error(f"cell {min(absent)} has no row; add it, or number the cells without gaps")
    order = sorted(as_written, key=numbers.__getitem__)
    if order != as_written:
        table.notes.append(f"The rows were put in the order of {quoted(cell.heading)}.")
    return order
