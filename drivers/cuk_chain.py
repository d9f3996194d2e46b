"""A chain of Ćuk links, each with one MOSFET, a cut-off relay (number 2k) and a direction relay (2k + 1).

A link's way is 1 if its lower cell gives, -1 if its upper cell does, and 0 while it is cut off.
"""

from time import ticks_diff, ticks_ms

from drivers.relay_matrix import SETTLE_MS, RelayError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from drivers.relays import PinRelays, ShiftRelays


class CukChain:
    """Each of `pwms` has `duty(share)` and `off()`. A gate runs only while its link's contacts are known."""

    def __init__(self, pwms: list, relays: "ShiftRelays | PinRelays", max_duty: float) -> None:
        self._pwms = pwms
        self._relays = relays
        self._max_duty = max_duty
        self._duties = [0.0] * len(pwms)
        self._coils = 0
        self._moving = 0
        self._moved_ms = ticks_ms()
        self.ways = [0] * len(pwms)

    def set(self, link: int, duty: float) -> None:
        """A positive duty moves charge from the lower cell to the upper."""
        if not abs(duty) <= self._max_duty:
            raise ValueError("a duty of %r is beyond %g" % (duty, self._max_duty))
        if duty and duty * self.ways[link] <= 0:
            raise ValueError("link %d is not connected that way" % (link + 1))
        if duty:
            self._pwms[link].duty(abs(duty))
        elif self._duties[link]:
            self._pwms[link].off()
        self._duties[link] = duty

    def off(self) -> None:
        for link, pwm in enumerate(self._pwms):
            pwm.off()
            self._duties[link] = 0.0

    def release(self) -> None:
        """Drop every coil. The inductors are empty long before a contact parts."""
        self.off()
        self.ways = [0] * len(self._pwms)
        self._drive(0)

    def points_down(self, link: int) -> bool:
        return bool(self._coils >> 2 * link & 2)

    def moving(self, link: int) -> bool:
        return bool(self._moving >> 2 * link & 3)

    def turn(self, link: int, way: int) -> None:
        """Start a link's relays moving; `verify` sees them arrive. Cutting off leaves the direction relay alone."""
        if self._duties[link]:
            raise ValueError("link %d is running" % (link + 1))
        coils = self._coils & ~((3 if way else 1) << 2 * link)
        if way:
            coils |= (1 if way > 0 else 3) << 2 * link
        if coils != self._coils:
            self.ways[link] = 0
            self._drive(coils)

    def verify(self) -> None:
        """Raise RelayError if a contact that has had time to move does not follow its coil."""
        arrived = self._moving and ticks_diff(ticks_ms(), self._moved_ms) >= SETTLE_MS
        if arrived:
            self._moving = 0
        closed = self._relays.closed()
        wrong = (closed ^ self._coils) & ~self._moving
        if wrong:
            relay = 0
            while not wrong >> relay & 1:
                relay += 1
            raise RelayError(relay, bool(closed >> relay & 1))
        if arrived:
            for link in range(len(self.ways)):
                self.ways[link] = (0, 1, 0, -1)[closed >> 2 * link & 3]

    def _drive(self, coils: int) -> None:
        self._moving |= coils ^ self._coils
        self._moved_ms = ticks_ms()
        self._coils = coils
        self._relays.drive(coils)
