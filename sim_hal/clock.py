"""Virtual time: it passes only when the firmware waits or uses a bus."""

from heapq import heappop, heappush

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

NEVER = 1 << 60


class Clock:
    """Microseconds since the simulation began, and the events that lie ahead."""

    def __init__(self) -> None:
        self.now_us = 0
        self.next_us = NEVER
        self._events: list[tuple[int, int, Callable[[], None]]] = []
        self._order = 0

    def after(self, delay_us: float, action: "Callable[[], None]") -> None:
        """Run `action` once, `delay_us` from now."""
        self._order += 1
        heappush(self._events, (self.now_us + max(0, int(delay_us)), self._order, action))
        self.next_us = self._events[0][0]

    def advance(self, delay_us: int) -> None:
        """Let time pass, running each event at its own moment. An event may raise, to cut the wait short."""
        end_us = self.now_us + delay_us
        events = self._events
        while self.next_us <= end_us:
            self.now_us, _, action = heappop(events)
            self.next_us = events[0][0] if events else NEVER
            action()
        self.now_us = end_us


class Deadline:
    """A retriggerable timer that is cheap to push back: watchdogs and monostables."""

    def __init__(self, clock: Clock, expire: "Callable[[], None]") -> None:
        self._clock = clock
        self._expire = expire
        self._due_us = NEVER
        self._check_us = NEVER

    @property
    def running(self) -> bool:
        return self._due_us != NEVER

    def restart(self, delay_us: int) -> None:
        self._due_us = self._clock.now_us + delay_us
        if self._due_us < self._check_us:
            self._watch()

    def cancel(self) -> None:
        self._due_us = NEVER

    def _watch(self) -> None:
        self._check_us = self._due_us
        self._clock.after(self._due_us - self._clock.now_us, self._check)

    def _check(self) -> None:
        if self._clock.now_us != self._check_us:
            return
        self._check_us = NEVER
        if self._due_us <= self._clock.now_us:
            self._due_us = NEVER
            self._expire()
        elif self._due_us != NEVER:
            self._watch()
