"""The passive rig: the monitors' bleed resistors and a pack charger."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from boards.build import Builder

CIRCUIT = "passive"
HOST = "forward"
STRATEGIES = {"optimal": "firmware.strategies.forward:optimal"}
DEFAULTS = {"charger": {"kind": "scpi", "current_a": 1.0}, "monitor": {"bleed_ohm": 33.0}}


def complete(description: dict, pinout: "Any") -> "list[str]":
    if not (description["monitor"]["chip"] and description["monitor"]["bleed_ohm"] > 0):
        raise ValueError("the passive rig needs a monitor with bleed resistors")
    return []


def build(builder: "Builder") -> None:
    """It has no part of its own."""
