"""Starts the firmware, and keeps its one controller for the console."""

from boards.build import build
from firmware import loop

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.controller import Controller

_built: "list[Controller]" = []


def controller() -> "Controller":
    if not _built:
        _built.append(build())
    return _built[0]


def serve() -> None:
    """Run the loop for a host, until Ctrl-C."""
    try:
        built = controller()
    except ValueError as error:
        print("packalign cannot start:", error)
        return
    try:
        loop.run(built)
    except KeyboardInterrupt:
        print("packalign: everything is off.")
