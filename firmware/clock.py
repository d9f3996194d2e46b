"""Milliseconds since the firmware started, as an integer that never wraps."""

from time import ticks_diff, ticks_ms


class Clock:
    def __init__(self) -> None:
        self._ticks = ticks_ms()
        self.now_ms = 0

    def tick(self) -> int:
        """Bring `now_ms` up to date. Returns the time since the last call."""
        ticks = ticks_ms()
        # After days at the REPL the difference can look negative; time never runs backwards.
        elapsed_ms = max(0, ticks_diff(ticks, self._ticks))
        self._ticks = ticks
        self.now_ms += elapsed_ms
        return elapsed_ms

    def lag_ms(self) -> int:
        """How far the pass has got. A wait for hardware counts from the moment of acting, not from `now_ms`."""
        return ticks_diff(ticks_ms(), self._ticks)
