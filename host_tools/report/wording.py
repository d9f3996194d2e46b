"""Figures and names as a technician reads them."""

import math
from collections.abc import Sequence
from typing import Any

MISSING = "–"
_UNITS = {
    "pct": "%",
    "s": "s",
    "ms": "ms",
    "h": "h",
    "hz": "Hz",
    "v": "V",
    "mv": "mV",
    "a": "A",
    "ma": "mA",
    "ah": "Ah",
    "mah": "mAh",
    "w": "W",
    "wh": "Wh",
    "mohm": "mΩ",
    "c": "°C",
}


def known(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def fixed(value: Any, digits: int = 1, error: Any = None) -> str:
    if not known(value):
        return MISSING
    return f"{value:z.{digits}f}" + (f" ± {error:.{digits}f}" if known(error) and error > 0 else "")


def duration(seconds: Any) -> str:
    if not known(seconds):
        return MISSING
    if seconds < 119.5:
        return f"{seconds:.0f} s" if abs(seconds) >= 10 else f"{seconds:.2g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def exact_duration(seconds: Any) -> str:
    """To the second below an hour, where two strategies may lie less than a minute apart."""
    if not known(seconds) or not 119.5 <= seconds < 3599.5:
        return duration(seconds)
    return f"{round(seconds) // 60} min {round(seconds) % 60:02d} s"


def span(values: Sequence[Any], unit: str, digits: int = 1) -> str:
    present = [value for value in values if known(value)]
    if not present:
        return MISSING
    low, high = fixed(min(present), digits), fixed(max(present), digits)
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def words(code: Any) -> str:
    return str(code).replace("_", " ").replace("-", " ")


def printable(text: str) -> str:
    """Text from a file or a board must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def figures(values: dict[str, Any], prefix: str = "", unit: str = "") -> list[tuple[str, str]]:
    """Labels and values for a rig's own figures, whose keys end in their unit."""
    rows = []
    for key, value in values.items():
        name, _, suffix = str(key).rpartition("_")
        own_unit = _UNITS.get(suffix) if name else None
        label = f"{prefix}{words(name if own_unit else key)}"
        if isinstance(value, dict):
            rows += figures(value, f"{label}: ", own_unit or unit)
        else:
            rows.append((label[:1].upper() + label[1:], _figure(value, own_unit or unit)))
    return rows


def _figure(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        shown = ", ".join(_figure(item, "") for item in value[:24])
        return f"{shown}{', …' if len(value) > 24 else ''} {unit}".strip() if value else "none"
    if not known(value):
        return value if isinstance(value, str) else MISSING
    if unit == "s" and value >= 120:
        return duration(value)
    return f"{value:.0f} {unit}".strip() if abs(value) >= 1000 else f"{round(value, 4):z.4g} {unit}".strip()
