"""The four free-running switched-capacitor rigs differ only in where their capacitors are."""

from boards import heap
from boards.phased import EQUALIZER, build_phases, complete_phases

TYPE_CHECKING = False
if TYPE_CHECKING:
    from boards.build import Builder

CIRCUIT = "switched_capacitors"
HOST = "switched-capacitors"
STRATEGIES = {"free-running": "firmware.strategies.free_running:free_running"}
DEFAULTS = {"pack": {"rows": 6}, "equalizer": dict(EQUALIZER, current_a=10.0)}
_MOST_CELLS = 30


def links(topology: str, cells: int) -> "list[tuple[int, int, int]]":
    """For each capacitor, the two cells that it levels and how many cells it spans."""
    if topology == "star":
        hub = (cells - 1) // 2
        return [(k, hub, abs(k - hub)) for k in range(cells) if k != hub]
    found = [(k, k + 1, 1) for k in range(cells - 1)]
    if topology == "double-tiered":
        found += [(k, k + 2, 2) for k in range(cells - 2)]
    return found + [(0, cells - 1, 1)] * (topology == "chain")


def complete_as(topology: str, description: dict) -> "list[str]":
    if not description["monitor"]["chip"] or description["pack"]["rows"] > _MOST_CELLS:
        raise ValueError(
            "the %s rig needs a cell monitor, and takes %d cells at most" % (description["name"], _MOST_CELLS)
        )
    description["topology"] = topology
    # A half bridge blocks one cell. Only the switches that close the chain reach across the string.
    return complete_phases(description, topology == "chain", {})


def build(builder: "Builder") -> None:
    from firmware.equalizers.free_running import FreeRunningEqualizer

    rig, tripped = builder.rig, builder.port.input(builder.pins["driver_fault"])
    if rig.cells:
        found = links(builder.description["topology"], rig.rows)
        rig.equalizer = FreeRunningEqualizer(rig, rig.cells, build_phases(builder), tripped, found)
    heap.forget("boards.phased", "boards.free_running")
