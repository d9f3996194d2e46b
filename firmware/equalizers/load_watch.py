"""Follows the outside load, so that the stages leave it room in every cell.

A load can step at any moment, and the loop would see that only on its next pass. So the guard's window is kept at
the loads that every cell can bear on top of the stages, and the hardware stops them within 2 ms of any other.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from drivers.load_guard import LoadGuard
    from firmware.faults import Alarms
    from firmware.shunt import Shunt

_FORGET_MS = 10_000  # A load that comes back well within this time finds its room still kept.
_NAME = "load guard"


class LoadWatch:
    """`amps` is the load now. It has lately ranged from `low_a` to `high_a`."""

    def __init__(self, chip: "LoadGuard", pack_shunt: "Shunt", ohm: float, alarms: "Alarms") -> None:
        self._chip = chip
        self._pack_shunt = pack_shunt
        self._ohm = ohm
        self._alarms = alarms
        self._started = False
        self._window = (0.0, 0.0)
        self.amps = self.low_a = self.high_a = 0.0

    def read(self, elapsed_ms: int) -> None:
        try:
            if not self._started:
                self._chip.start()
                self._started, self._window = True, (0.0, 0.0)
                elapsed_ms = _FORGET_MS
            self.amps = amps = self._chip.shunt_code() * self._chip.SHUNT_V / self._ohm
        except OSError:
            self._started = False
            return
        share = min(1.0, elapsed_ms / _FORGET_MS)
        self.low_a = min(amps, self.low_a + (amps - self.low_a) * share)
        self.high_a = max(amps, self.high_a + (amps - self.high_a) * share)

    def check(self) -> None:
        shunt = self._pack_shunt
        if not self._started:
            self._alarms.flag("shunt-lost", None, _NAME)
        elif shunt.fresh and abs(shunt.amps - self.amps) > 0.1 * shunt.limit_a:
            self._alarms.flag("shunt-stuck", None, "the pack shunt and the load guard disagree")

    def in_window(self) -> bool:
        return self._window[0] <= self.amps <= self._window[1]

    def allow(self, low_a: float, high_a: float) -> None:
        """Stop the stages if the load leaves this range."""
        try:
            self._chip.window(low_a * self._ohm, high_a * self._ohm)
            self._window = low_a, high_a
        except OSError:
            self._started = False

    def release(self) -> bool:
        """Let the stages run again. Returns whether the guard had stopped them."""
        try:
            return self._chip.take_alert()
        except OSError:
            self._started = False
            return False
