"""Tells a rested pack from one whose voltage is still settling."""

from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from firmware.controller import Controller

_WINDOW_SCANS = 32
_SETTLED_V = 0.0007  # of relaxation still to come
_NOISE_V = 0.00025
_LOADED_C = 0.01


def watch(controller: "Controller", limit_s: int = 0) -> "Generator[Wish, None, bool]":
    """Watch the mean cell voltage for 16 s, and again until `limit_s` is up. Returns whether it stood still."""
    cells, profile = controller.rig.cells, controller.rig.profile
    end_ms = controller.clock.now_ms + limit_s * 1000
    while cells:
        if abs(controller.sampler.pack_a) > _LOADED_C * controller.rig.description["pack"]["capacity_ah"]:
            return False
        halves, first_v = [0.0, 0.0], cells.sum_v
        for scan in range(_WINDOW_SCANS):
            yield Wish(500, "rest")
            halves[2 * scan // _WINDOW_SCANS] += cells.sum_v - first_v
        readings = cells.count * _WINDOW_SCANS / 2
        drift_v = abs(halves[1] - halves[0]) / readings - 3 * _NOISE_V * (2 / readings) ** 0.5
        if drift_v / (_WINDOW_SCANS / 4) * profile.tau2_s < _SETTLED_V:
            return True
        if controller.clock.now_ms >= end_ms:
            break
    return False
