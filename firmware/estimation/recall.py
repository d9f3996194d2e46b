"""What the journal still tells about a pack whose job was cut off, some minutes of work after its last save."""

from math import exp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.estimation.profile import Profile

_BRANCH_ERROR = 0.08
_MOST_BRANCH_ERROR = 0.4


def moves(profile: "Profile", saved: dict, row: int, volts: float) -> "tuple[float, float]":
    """The SOC that a row has gained since the save, and the branch of the hysteresis on which that left it."""
    branch = before = saved["branch"][row] / 100
    for _ in range(3):
        moved = profile.soc_at(volts - profile.hysteresis_v * branch) - saved["soc"][row] / 1e4
        branch = before + ((1 if moved > 0 else -1) - before) * (1 - exp(-abs(moved) * profile.hysteresis_rate))
    return moved, branch


def branch_error(profile: "Profile", moved: float, usual: float) -> float:
    """1 sigma. A row that moved unlike the others was served by the equalizer, and may have gone both ways."""
    return min(_MOST_BRANCH_ERROR, _BRANCH_ERROR + abs(moved - usual) * profile.hysteresis_rate / 2)
