"""The geometry of the report's charts. The templates turn it into SVG."""

import colorsys
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from host_tools.report.wording import known

WIDTH = 960
LEFT = 78
RIGHT = 944
TOP = 24
POINTS_PER_CHART = 30_000
_DISTINCT = ("2059b8", "e07b00", "1d8348", "c62828", "7b4fb8", "00a0b0", "8a5a2b", "d860a8", "56606e", "a3a300")


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start_px: float
    end_px: float
    ticks: list[tuple[float, str]] = field(default_factory=list)

    def px(self, value: float) -> float:
        return round(self.start_px + (value - self.low) / (self.high - self.low) * (self.end_px - self.start_px), 1)


@dataclass(frozen=True)
class Trace:
    name: str
    colour: str
    path: str


@dataclass(frozen=True)
class Chart:
    unit: str
    height: int
    x: Axis
    y: Axis
    traces: list[Trace]
    band: tuple[float, float] | None


def colour(index: int, count: int) -> str:
    """A few lines get a colour each. Many run from blue to red, with neighbours told apart by lightness."""
    if count <= len(_DISTINCT):
        return "#" + _DISTINCT[index]
    hue = 0.68 * (1 - index / max(count - 1, 1))
    red, green, blue = colorsys.hls_to_rgb(hue, 0.34 if index % 2 else 0.47, 0.72)
    return f"#{round(red * 255):02x}{round(green * 255):02x}{round(blue * 255):02x}"


def _step(span: float, most: int) -> float:
    power = 10 ** math.floor(math.log10(span / most))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * most >= span)


def _ticks(low: float, high: float, step: float) -> list[float]:
    return [n * step for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def time_axis(end_s: float) -> Axis:
    end_s = max(end_s, 1e-3)
    unit_s, unit = (3600, "h") if end_s > 7200 else (60, "min") if end_s > 180 else (1, "s")
    ticks = _ticks(0, end_s / unit_s, _step(end_s / unit_s, 10))
    return Axis(0, end_s, LEFT, RIGHT, [(tick * unit_s, f"{tick:g} {unit}") for tick in ticks])


def value_axis(low: float, high: float, least_span: float, height: int) -> Axis:
    margin = max(least_span - (high - low), 0) / 2 + 0.04 * (high - low)
    low, high = low - margin, high + margin
    step = _step(high - low, max(height // 36, 5))
    digits = max(0, -math.floor(math.log10(step)))
    return Axis(low, high, height - 24, TOP, [(tick, f"{tick:z.{digits}f}") for tick in _ticks(low, high, step)])


def line_chart(
    unit: str,
    x: Axis,
    series: Sequence[tuple[str, Sequence[float], Sequence[Any]]],
    least_span: float,
    height: int = 300,
    band: tuple[float, float] | None = None,
) -> Chart | None:
    """`series` holds (name, times, values). None if no series has two points."""
    buckets = min(max(POINTS_PER_CHART // (2 * max(len(series), 1)), 100), 450)
    thinned = [thin(times, values, buckets) for _, times, values in series]
    if all(len(points) < 2 for points in thinned):
        return None
    levels = [value for points in thinned for _, value in points] + list(band or ())
    y = value_axis(min(levels), max(levels), least_span, height)
    traces = [
        Trace(name, colour(index, len(series)), "M" + " ".join(f"{x.px(t):g},{y.px(v):g}" for t, v in points))
        for index, ((name, _, _), points) in enumerate(zip(series, thinned, strict=True))
        if points
    ]
    return Chart(unit, height, x, y, traces, band)


def thin(times: Sequence[float], values: Sequence[Any], buckets: int) -> list[tuple[float, float]]:
    """Keeps both ends and the lowest and highest point of each bucket, so that no excursion is hidden."""
    try:
        complete = math.isfinite(sum(values))
    except TypeError:
        complete = False
    if not complete:
        times = [time for time, value in zip(times, values, strict=True) if known(value)]
        values = [value for value in values if known(value)]
    if len(values) <= 2 * buckets:
        return list(zip(times, values, strict=True))
    size = math.ceil(len(values) / buckets)
    kept = {0, len(values) - 1}
    for start in range(0, len(values), size):
        bucket = values[start : start + size]
        kept.update((start + bucket.index(min(bucket)), start + bucket.index(max(bucket))))
    return [(times[index], values[index]) for index in sorted(kept)]
