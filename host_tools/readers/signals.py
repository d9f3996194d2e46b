"""Time and current columns, which every kind of log has."""

from host_tools.readers.numbers import clock_seconds
from host_tools.readers.table import Column, Table

_DATES_FROM_S = 1e8


def read_times(table: Table, column: Column) -> list[float]:
    """Seconds, from numbers, h:m:s or year-first dates. Dates count from the first row."""
    if ":" not in column.texts[0]:
        return table.values(column)
    times_s = []
    for row, text in enumerate(column.texts):
        seconds = clock_seconds(text)
        if seconds is None:
            fix = "use seconds, h:m:s or YYYY-MM-DD h:m:s, or choose another with --column time=HEADING"
            raise table.error(column, row, f", which is no time or reads two ways; {fix}")
        times_s.append(seconds)
    start_s = times_s[0] if times_s[0] > _DATES_FROM_S else 0.0
    return [round(seconds - start_s, 6) for seconds in times_s]


def read_rising_times(table: Table, column: Column) -> list[float]:
    times_s = read_times(table, column)
    for row in range(1, len(times_s)):
        if times_s[row] < times_s[row - 1]:
            fix = "sort the rows, or name the total test time with --column time=HEADING"
            raise table.error(column, row, f", earlier than the row before; {fix}")
    return times_s


def read_currents(table: Table, column: Column) -> list[float]:
    """Amperes, turned round if the user says that the file counts discharge as positive."""
    amps = table.values(column)
    return [0.0 - value for value in amps] if table.options.current_sign == "discharge" else amps
