"""Relays with mirror contacts, on 74HC595 and 74HC165 shift registers or on plain pins."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from sim_hal.bench import Bench

CLOSE_US = 10_000
OPEN_US = 15_000
BOUNCE_US = 3_000


class RelayBoard:
    """`closed[r]` is the state of relay r's contact. `moved(r, by_fault)` is called at each make and break."""

    DRY_A = 0.05

    def __init__(self, bench: "Bench", count: int, moved: "Callable[[int, bool], None]") -> None:
        self._bench = bench
        self._moved = moved
        self.closed = [False] * count
        self._coils = [False] * count
        self._moves = [0] * count
        self._welding: int | None = None
        self._failing: int | None = None
        self._welded: set[int] = set()
        self._dead: set[int] = set()
        mcu = bench.mcu
        if bench.description["relays"]["drive"] == "gpio":
            self._wire_pins(count)
            return
        size = (count + 7) // 8
        # Both stages of a 74HC595 power up with undefined contents.
        self._shifted = bytes(int(bench.chance.uniform() * 256) for _ in range(size))
        self._latched = bytes(int(bench.chance.uniform() * 256) for _ in range(size))
        self._loaded = self._contact_bytes = bytes(size)
        self._latch, self._load, self._enable = (bench.pin("relay_" + role) for role in ("latch", "load", "enable"))
        mcu.attach_spi(bench.pin("relay_sck"), self)
        mcu.watch(self._latch, self._latch_moved)
        mcu.watch(self._load, self._load_moved)
        mcu.watch(self._enable, self._drive_coils)

    def _wire_pins(self, count: int) -> None:
        bench = self._bench
        for relay in range(count):
            coil = bench.pin("relay_coil_%d" % relay)
            bench.mcu.watch(coil, lambda r=relay, pin=coil: self._coil(r, bool(bench.mcu.level(pin))))  # type: ignore[misc]
            bench.mcu.drive(bench.pin("relay_sense_%d" % relay), lambda r=relay: int(self.closed[r]))  # type: ignore[misc]

    def transfer(self, sent: bytes, mode: int) -> bytes:
        """The first byte sent travels farthest; the first byte received is the last register's too."""
        self._shifted = (self._shifted + sent)[-len(self._shifted) :]
        stream = self._loaded + bytes(len(sent))
        self._loaded = stream[len(sent) :]
        return stream[: len(sent)]

    def _latch_moved(self) -> None:
        if self._bench.mcu.level(self._latch):
            self._latched = self._shifted
            self._drive_coils()

    def _load_moved(self) -> None:
        if not self._bench.mcu.level(self._load):
            self._loaded = self._contact_bytes

    def _drive_coils(self) -> None:
        enabled = self._bench.mcu.level(self._enable)
        for relay in range(len(self.closed)):
            self._coil(relay, bool(enabled and self._latched[-1 - relay // 8] >> relay % 8 & 1))

    def _coil(self, relay: int, on: bool) -> None:
        if on == self._coils[relay]:
            return
        self._coils[relay] = on
        self._moves[relay] += 1
        move = self._moves[relay]
        edges = ((CLOSE_US, True), (CLOSE_US + BOUNCE_US // 2, False), (CLOSE_US + BOUNCE_US, True))
        for index, (delay_us, closed) in enumerate(edges if on else ((OPEN_US, False),)):
            self._bench.clock.after(delay_us, lambda c=closed, first=not index: self._travel(relay, move, c, first))  # type: ignore[misc]

    def _travel(self, relay: int, move: int, closed: bool, first: bool) -> None:
        witness = self._bench.witness
        if move != self._moves[relay]:
            return
        if closed and self._failing in (relay, -1):
            self._dead.add(relay)
            self._failing = None
        if self.closed[relay] and first and self._welding in (relay, -1):
            self._welded.add(relay)
            self._welding = None
        if relay in (self._dead if closed else self._welded):
            witness.felt("relay-open" if closed else "relay-welded")
        elif closed != self.closed[relay]:
            witness.relay_operations += first
            self._set(relay, closed, False)

    def _set(self, relay: int, closed: bool, by_fault: bool) -> None:
        self.closed[relay] = closed
        contacts = bytearray((len(self.closed) + 7) // 8)
        for index, state in enumerate(self.closed):
            contacts[-1 - index // 8] |= state << index % 8
        self._contact_bytes = bytes(contacts)
        self._moved(relay, by_fault)

    def weld(self, relay: int) -> None:
        """This relay, or with -1 any, sticks when it should next open."""
        self._welding = relay

    def fail_open(self, relay: int) -> None:
        """This relay, or with -1 one that is closed or is next to close, loses its coil."""
        if relay < 0 and True in self.closed:
            relay = self.closed.index(True)
        if relay >= 0 and self.closed[relay]:
            self._dead.add(relay)
            self._bench.witness.felt("relay-open")
            self._set(relay, False, True)
        else:
            self._failing = relay
