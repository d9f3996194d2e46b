"""The classical switched-capacitor rig: a capacitor between each two neighbours."""

from boards.free_running import CIRCUIT, DEFAULTS, HOST, STRATEGIES, build, complete_as  # noqa: F401


def complete(description: dict, pinout: object) -> "list[str]":
    return complete_as("classical", description)
