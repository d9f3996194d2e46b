"""Keeps a pass short. A chore fits in one, but two together, or one and a scan, may not."""

import gc

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from firmware.clock import Clock

_ESTIMATE = const(0)
RECORD = const(1)
TASK = const(2)
TEND = const(3)
_COLLECT = const(4)
_SLOW_ESTIMATE_MS = const(8)
_LONG_SCAN_MS = const(4)
_SHORT_CHORE_MS = const(2)


class Turns:
    """A chore that finds the pass used up waits in line for one of the next, which follow at once."""

    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        self.waiting: list[int] = []
        self.talked = False  # The link has worked since the last pass.
        self._full = 0  # passes in a row, up to this one
        self._owed: int | None = None
        self._from_ms: int | None = None
        self._collect_first = False

    def begin(self, scanned: bool) -> None:
        """After sampling. Nothing waits for ever: scans fill two passes in a row at most, and the link gives way."""
        long_scan = scanned and self._full < 2 and self._clock.lag_ms() > _LONG_SCAN_MS
        self._full = self._full + 1 if self.talked or long_scan else 0
        self._owed = self.waiting.pop(0) if self.waiting and not self._full else None
        self._from_ms = None
        self.talked = False

    def take(self, chore: int) -> bool:
        if not self._full and self._owed in (None, chore):
            lag_ms = self._clock.lag_ms()
            if self._from_ms is None:
                self._from_ms = lag_ms
            if lag_ms - self._from_ms <= _SHORT_CHORE_MS:
                self._owed = None
                if chore in self.waiting:
                    self.waiting.remove(chore)
                return True
        if chore not in self.waiting:
            self.waiting.append(chore)
        return False

    def estimate(self, step: "Callable[[int], None]") -> None:
        """Where the filter is slow, a pass of its own collects garbage first, so that no collection lands in it."""
        if self._collect_first:
            if self.take(_COLLECT):
                gc.collect()
                self._collect_first = False
        elif self.take(_ESTIMATE):
            from_ms = self._clock.lag_ms()
            step(self._clock.now_ms)
            self._collect_first = self._clock.lag_ms() - from_ms > _SLOW_ESTIMATE_MS
