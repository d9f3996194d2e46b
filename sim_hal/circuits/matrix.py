"""The odd/even relay matrix: what its contacts connect to the converter."""

from sim_hal.chips.relays import RelayBoard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sim_hal.bench import Bench


class Matrix:
    """Relays 0..N tie taps to bus A (even taps) or bus B (odd taps); R1..R4 follow them.

    R1 is B to plus, R2 is A to plus, R3 is B to minus and R4 is A to minus.
    `path` is (tap on minus, tap on plus), or None while the circuit is open.
    """

    def __init__(self, bench: "Bench", rows: int) -> None:
        self._bench = bench
        self._taps = rows + 1
        self.path: tuple[int, int] | None = None
        self.current_a = 0.0  # Its owner keeps this up to date.
        self.relays = RelayBoard(bench, rows + 5, self._contacts_moved)

    def _contacts_moved(self, relay: int, by_fault: bool) -> None:
        closed, witness = self.relays.closed, self._bench.witness
        bus_a = [tap for tap in range(0, self._taps, 2) if closed[tap]]
        bus_b = [tap for tap in range(1, self._taps, 2) if closed[tap]]
        r1, r2, r3, r4 = closed[self._taps :]
        bridged = (r1 and r2) or (r3 and r4)
        for joined in (bus_a + bus_b,) if bridged else (bus_a, bus_b):
            if len(joined) > 1:
                witness.violation("short", "taps %d and %d are joined" % (joined[0], joined[1]), min(joined))
        path = None
        if bus_a and bus_b and not bridged:
            if r1 and r4:
                path = bus_a[0], bus_b[0]
            elif r2 and r3:
                path = bus_b[0], bus_a[0]
        if path and path[0] > path[1]:
            witness.violation("reversed-polarity", "tap %d is on the converter's minus" % path[0], path[1])
        if path != self.path:
            before_a, self.path = self.current_a, path
            self._bench.changed()
            amps = max(abs(before_a), abs(self.current_a))
            if amps > self.relays.DRY_A and not by_fault:
                witness.violation("switched-under-load", "relay %d moved at %.2f A" % (relay, amps))
