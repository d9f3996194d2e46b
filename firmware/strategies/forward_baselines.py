"""The alignment paper's method and its three baselines. Each plans once, from the SOC at the start."""

from firmware.strategies.transfer import Transfer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from firmware.strategies.view import View
    from firmware.wish import Wish

_FINAL_REST_S = 900
_NO_LIMIT_S = 1e7


def median(view: "View") -> "Iterator[Wish]":
    """Equations 15 and 19 to 21: every cell goes to the median's SOC, while the charger moves the string."""
    socs = sorted(view.socs())
    return _level_at(view, (socs[(view.rows - 1) // 2] + socs[view.rows // 2]) / 2, True)


def pack_to_cell(view: "View") -> "Iterator[Wish]":
    return _level_at(view, max(view.socs()), True)


def cell_to_pack(view: "View") -> "Iterator[Wish]":
    return _level_at(view, min(view.socs()), True)


def max_min(view: "View") -> "Iterator[Wish]":
    """The cell farthest from the mean goes to it, in turn. Only then does the charger start."""
    return _level_at(view, sum(view.socs()) / view.rows, False)


def _level_at(view: "View", level: float, together: bool) -> "Iterator[Wish]":
    """The papers' cells are equal. With unequal ones, each cell's move is set by its own capacity."""
    socs, capacities, eta = view.socs(), view.capacities_as, view.description["equalizer"]["efficiency"]
    target, mean_as = view.goal.level, sum(capacities) / view.rows
    end = level if target is None else target
    common = (end - level) * mean_as
    moves = [(end - soc) * capacity - common for soc, capacity in zip(socs, capacities)]
    charger_as = common + sum(move / eta if move > 0 else move * eta for move in moves) / view.rows
    # Starting the charger as late as it can keeps the cells that wait their turn away from the limits.
    charger_s = abs(charger_as) / view.charger_a if view.charger_a and together else 0.0
    alone_as = max(0.0, sum(abs(move) for move in moves) - charger_s * view.equalizer_a)
    idle, working = Transfer(view, 0.0), Transfer(view, charger_as)
    for cell in sorted(range(view.rows), key=lambda k: -abs(moves[k])):
        first_as = max(-alone_as, min(alone_as, moves[cell]))
        alone_as -= abs(first_as)
        for transfer, move_as in ((idle, first_as), (working, moves[cell] - first_as)):
            if abs(move_as) > 1e-5 * capacities[cell]:
                yield from transfer.run(cell, move_as, _NO_LIMIT_S)
    yield from working.run(None, 0.0, _NO_LIMIT_S)
    yield from view.rest(_FINAL_REST_S)
