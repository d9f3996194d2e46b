"""The one strategy of a circuit that makes no choices: run until the pack is level."""

from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from firmware.strategies.view import View

_LEVEL_V = 0.004  # The monitor's offsets and noise hide any smaller spread.
_CREEP_MS_PER_AH = 1_400_000  # Still, the circuit goes on closing it for about this long.
_REST_S = 600


def free_running(view: "View") -> "Generator[Wish, None, str | bool]":
    watching = view.request["options"].get("watch")
    apart_ms = view.now_ms()
    while watching or not view.met():
        yield Wish(10_000, "transfer", stage=True, label="all cells")
        volts = [view.volts(row) for row in range(view.rows)]
        if watching or max(volts) - min(volts) > _LEVEL_V:
            apart_ms = view.now_ms()
        elif view.now_ms() - apart_ms > _CREEP_MS_PER_AH * max(view.request["capacity_ah"]):
            break
    return (yield from view.rest(_REST_S)) or "the cells' voltages are level, but that does not prove their SOC"
