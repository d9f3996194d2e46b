"""The chain switched-capacitor rig: the classical one, and a capacitor that joins the two ends."""

from boards.free_running import CIRCUIT, DEFAULTS, HOST, STRATEGIES, build, complete_as  # noqa: F401


def complete(description: dict, pinout: object) -> "list[str]":
    return complete_as("chain", description)
