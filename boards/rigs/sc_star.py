"""The star switched-capacitor rig: a capacitor from every cell to the middle one."""

from boards.free_running import CIRCUIT, DEFAULTS, HOST, STRATEGIES, build, complete_as  # noqa: F401


def complete(description: dict, pinout: object) -> "list[str]":
    return complete_as("star", description)
