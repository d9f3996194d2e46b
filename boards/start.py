"""Starts the firmware, and keeps its one controller for the console."""

from boards import heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.controller import Controller

_built: "list[Controller]" = []


def controller() -> "Controller":
    if not _built:
        heap.pack()
        try:
            _built.append(_load())
        finally:
            heap.settle()
    return _built[0]


def _load() -> "Controller":
    from boards.build import build

    built = build()
    description = built.rig.description
    heap.forget("boards.build", "boards.check", "boards.check_pins", description["capabilities"], description["module"])
    # Loading a module takes longer than a pass may, so the usual ones are loaded now.
    from firmware import loop  # noqa: F401

    if "optimal" in built.rig.strategies:
        __import__(built.rig.strategies["optimal"].split(":")[0])
    return built


def serve() -> None:
    """Run the loop for a host, until Ctrl-C."""
    try:
        built = controller()
    except ValueError as error:
        print("packalign cannot start:", error)
        return
    from firmware import loop

    try:
        loop.run(built)
    except KeyboardInterrupt:
        print("packalign: everything is off.")
