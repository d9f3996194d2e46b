"""The Ćuk chain's strategies. Each loads only its own solver."""

from firmware.strategies.stages import balance

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from firmware.strategies.view import View
    from firmware.wish import Wish

    Strategy = Generator[Wish | None, None, str | None]


def optimal(view: "View") -> "Strategy":
    from firmware.planning.cuk_control import Optimal

    return balance(view, Optimal(view.extra).control)


def sqp(view: "View") -> "Strategy":
    from firmware.planning.cuk_sqp_control import Sqp

    return balance(view, Sqp(True, view.extra).control)


def sqp_fixed_start(view: "View") -> "Strategy":
    from firmware.planning.cuk_sqp_control import Sqp

    return balance(view, Sqp(False, view.extra).control)
