"""A pack as a file describes it."""

from dataclasses import dataclass, field

MAX_ROWS = 120


@dataclass(frozen=True)
class Row:
    """A cell, or a module of `series` equal cells. The voltage and the resistance are those of one cell."""

    soc_pct: float | None = None
    voltage_v: float | None = None
    capacity_ah: float | None = None
    resistance_mohm: float | None = None
    series: int = 1


@dataclass(frozen=True)
class Pack:
    """`notes` tell the user each choice that the reader made."""

    rows: list[Row]
    notes: list[str] = field(default_factory=list)
