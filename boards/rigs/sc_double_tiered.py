"""The double-tiered switched-capacitor rig: the classical one, and a second tier that skips a cell."""

from boards.free_running import CIRCUIT, DEFAULTS, HOST, STRATEGIES, build, complete_as  # noqa: F401


def complete(description: dict, pinout: object) -> "list[str]":
    return complete_as("double-tiered", description)
