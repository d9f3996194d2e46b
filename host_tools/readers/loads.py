"""Load profiles: the current that the pack carries from each time on."""

from pathlib import Path

from host_tools.readers.columns import CURRENT, TIME
from host_tools.readers.options import ReadOptions
from host_tools.readers.signals import read_currents, read_rising_times
from host_tools.readers.source import Source
from host_tools.readers.table import open_table, read_table

LIMIT_MB = 20


def read_load(path: str | Path, options: ReadOptions | None = None) -> list[tuple[float, float]]:
    """(time_s, current_a) in order of time. Charge is positive; a negative time lies before the job."""
    settled = options or ReadOptions()

    def read(source: Source) -> list[tuple[float, float]]:
        table = open_table(source, settled, (TIME, CURRENT), "time_s and current_a")
        time, current = table.require(TIME), table.require(CURRENT)
        for column in (time, current):
            # A load has no notes to own up to an assumed unit in.
            if not (column.unit or column.quantity.key in settled.units or column is time and time_is_clock(source)):
                example = f"{column.quantity.key}_{column.quantity.assumed_unit}"
                raise source.error(f"'{column.heading}' names no unit; head it {example}", table.heading_line)
        table.load(time, current)
        return list(zip(read_rising_times(table, time), read_currents(table, current), strict=True))

    def time_is_clock(source: Source) -> bool:
        return any(":" in text for text in source.head[-1][1])

    return read_table(path, settled, LIMIT_MB, read)
