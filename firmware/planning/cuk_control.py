"""The Ćuk planners as controllers: from the state of firmware/strategies/stages.py to a signed duty for each link."""

from firmware.planning import cuk
from firmware.planning.cuk_haste import go_round, hasten

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any


def sure_soc(soc: "list[float]", errors: "list[float]", tolerance: float) -> "list[float]":
    """Each SOC, drawn towards the pack's by what its error has beyond the band's width.

    On a flat curve the estimates scatter far more than the cells do, and levelling them would unbalance the pack.
    """
    weights = [max(error, 1e-4) ** -2 for error in errors]
    level = sum(value * weight for value, weight in zip(soc, weights)) / sum(weights)
    found = []
    for value, error in zip(soc, errors):
        doubt = max(0.0, error - 2 * tolerance)
        found.append(value + max(-doubt, min(doubt, level - value)))
    return found


def read_chain(state: "Any") -> "Generator[None, None, cuk.Chain]":
    """The pack as the planners see it, with each link's figures corrected by what its shunts have measured."""
    up_a, up_gain, down_a, down_gain = [], [], [], []
    for k, model in enumerate(state.models):
        lower_v, upper_v = state.side_v[k]
        draw, gift = state.draw_trim[k], state.gift_trim[k]
        lower_a, upper_a = model.currents(model.max_duty(lower_v, upper_v, True), lower_v, upper_v)
        up_a.append(-lower_a * draw)
        up_gain.append(upper_a * gift / up_a[k])
        lower_a, upper_a = model.currents(-model.max_duty(lower_v, upper_v, False), lower_v, upper_v)
        down_a.append(-upper_a * draw)
        down_gain.append(lower_a * gift / down_a[k])
        yield
    capacity_as = [3600 * capacity_ah for capacity_ah in state.capacity_ah]
    low_a = [-amps for amps in state.take_a]
    soc = sure_soc(state.soc, state.soc_error, max(state.tolerance, 0.01))
    return cuk.Chain(soc, capacity_as, state.load_a, low_a, state.give_a, up_a, up_gain, down_a, down_gain)


def duties(state: "Any", draws_a: "list[float]") -> "list[float]":
    found = []
    for k, draw_a in enumerate(draws_a):
        lower_v, upper_v = state.side_v[k]
        duty = state.models[k].duty_for(abs(draw_a) / state.draw_trim[k], lower_v, upper_v, draw_a > 0)
        found.append(duty if draw_a > 0 else -duty)
    return found


class Optimal:
    def __init__(self, extra: dict) -> None:
        self._extra = extra
        self._time_s = 0.0

    def control(self, state: "Any") -> "Generator[None, None, list[float]]":
        chain = yield from read_chain(state)
        answer = yield from cuk.plan(chain, state.spread, state.period_s, self._time_s)
        if answer is None:
            return [0.0] * len(state.models)
        self._time_s, draws_a = answer
        self._extra["left_s"] = round(self._time_s)
        time_s, draws_a = yield from go_round(chain, state.spread, draws_a, self._time_s, state.period_s)
        yield from hasten(chain, draws_a, time_s, state.period_s)
        return duties(state, draws_a)
