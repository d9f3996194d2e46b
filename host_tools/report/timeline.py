"""The phases and the schedule as bars in lanes."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

from host_tools.report.charts import Axis
from host_tools.report.wording import duration, known, words

LANE_PX = 26
LEAST_LANE_PX = 7
LEAST_BAR_PX = 1.0
PX_PER_LETTER = 6.4
PHASE_SHADES = 6


@dataclass
class Bar:
    x: float
    width: float
    style: str
    label: str
    tip: str
    steps: int = 1

    @property
    def text(self) -> str:
        return self.label if self.steps == 1 and len(self.label) * PX_PER_LETTER + 2 <= self.width else ""


@dataclass(frozen=True)
class Lane:
    name: str
    height: int
    bars: list[Bar]


def lanes(schedule: list[dict[str, Any]], samples: list[dict[str, Any]], x: Axis) -> list[Lane]:
    by_lane: dict[str, list[dict[str, Any]]] = {}
    for entry in sorted(schedule, key=lambda entry: entry["start_s"]):
        by_lane.setdefault(str(entry.get("lane")), []).append(entry)
    found = [Lane("phase", LANE_PX, _phases(samples, x))] if samples and "phase" not in by_lane else []
    for name, entries in sorted(by_lane.items()):
        tracks = _tracks(entries, x.high)
        height = LANE_PX if len(tracks) < 4 else max(min(240 // len(tracks), 14), LEAST_LANE_PX // 2)
        for index, track in enumerate(tracks):
            found.append(Lane("" if index else words(name), height, _merged([_step(entry, x) for entry in track])))
    return found


def _end_s(entry: dict[str, Any], job_end_s: float) -> float:
    return entry["end_s"] if known(entry.get("end_s")) else job_end_s


def _tracks(entries: list[dict[str, Any]], job_end_s: float) -> list[list[dict[str, Any]]]:
    """Steps of one lane that run at once, such as bleed resistors, go on tracks of their own."""
    tracks: list[list[dict[str, Any]]] = []
    for entry in entries:
        free = next((track for track in tracks if _end_s(track[-1], job_end_s) <= entry["start_s"] + 1e-3), None)
        if free is None:
            tracks.append([entry])
        else:
            free.append(entry)
    return tracks


def _bar(x: Axis, start_s: float, end_s: float, style: str, label: str, what: str) -> Bar:
    left = x.px(start_s)
    tip = f"{what}: from {duration(start_s)}, for {duration(end_s - start_s)}"
    return Bar(left, round(max(x.px(end_s) - left, LEAST_BAR_PX), 1), style, label, tip)


def _step(entry: dict[str, Any], x: Axis) -> Bar:
    amps, cell, label = entry.get("current_a"), entry.get("cell"), str(entry.get("label") or "")
    style = "other" if not amps else "charge" if amps > 0 else "discharge"
    parts = (label, f"{amps:+.2f} A" if amps else "")
    what = ", ".join(filter(None, parts))
    return _bar(x, entry["start_s"], _end_s(entry, x.high), style, str(cell) if cell else label, what)


def _phases(samples: list[dict[str, Any]], x: Axis) -> list[Bar]:
    starts = [(str(name), next(group)["time_s"]) for name, group in groupby(samples, lambda row: row.get("phase", ""))]
    shades = {name: index % PHASE_SHADES for index, name in enumerate(dict.fromkeys(name for name, _ in starts))}
    ends_s = [start_s for _, start_s in starts[1:]] + [x.high]
    bars = [
        _bar(x, start_s, end_s, f"phase{shades[name]}", words(name), words(name))
        for (name, start_s), end_s in zip(starts, ends_s, strict=True)
    ]
    return _merged(bars)


def _merged(bars: list[Bar]) -> list[Bar]:
    """Joins steps too short to see, so that the page's size does not grow with the schedule."""
    merged: list[Bar] = []
    for bar in bars:
        last = merged[-1] if merged else None
        if last and bar.x + bar.width - last.x <= 3 * LEAST_BAR_PX:
            last.width = round(max(last.width, bar.x + bar.width - last.x), 1)
            last.steps += 1
            last.tip = f"{last.steps} short steps"
            last.style = last.style if last.style == bar.style else "other"
        else:
            merged.append(bar)
    return merged
