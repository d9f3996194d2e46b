"""What a strategy, the self-test or a console command asks for."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Wish:
    """In force until its maker is resumed, `hold_ms` later, and yields another. Yielding None keeps it in force.

    `stage` is for the rig's equalizer. `phase`, `label`, `row` and `other` (a second row) only describe it.
    """

    def __init__(
        self,
        hold_ms: int,
        phase: str = "transfer",
        charger_a: float = 0.0,
        stage: "Any" = None,
        bleed: "list[int] | tuple" = (),
        label: str = "",
        row: "int | None" = None,
        other: "int | None" = None,
    ) -> None:
        self.hold_ms = hold_ms
        self.phase = phase
        self.charger_a = charger_a
        self.stage = stage
        self.bleed = bleed
        self.label = label
        self.row = row
        self.other = other


IDLE = Wish(1000, "idle")
