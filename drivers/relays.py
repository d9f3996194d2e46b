"""Banks of relays with a feedback contact each, on shift registers or on plain pins."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import SPI, Pin


class ShiftRelays:
    """Coils on 74HC595s and contacts on 74HC165s that share one clock. Bit r of a mask is relay r."""

    def __init__(self, spi: "SPI", latch: "Pin", load: "Pin", enable: "Pin", count: int) -> None:
        self._spi = spi
        self._latch = latch
        self._load = load
        self._enable = enable
        self.count = count
        self._all = (1 << count) - 1
        self._coils = bytes((count + 7) // 8)
        self._contacts = bytearray(len(self._coils))

    def drive(self, mask: int) -> None:
        """The registers power up with any contents, so their outputs are enabled only after a latch."""
        if not mask:
            self._enable(0)
        self._coils = mask.to_bytes(len(self._coils), "big")
        self._spi.write(self._coils)
        self._latch(1)
        self._latch(0)
        if mask:
            self._enable(1)

    def closed(self) -> int:
        self._load(0)
        self._load(1)
        self._spi.write_readinto(self._coils, self._contacts)  # A stray latch pulse then changes nothing.
        return int.from_bytes(self._contacts, "big") & self._all


class PinRelays:
    def __init__(self, coils: "list[Pin]", contacts: "list[Pin]") -> None:
        self._coils = coils
        self._contacts = contacts
        self.count = len(coils)

    def drive(self, mask: int) -> None:
        for relay, coil in enumerate(self._coils):
            coil(mask >> relay & 1)

    def closed(self) -> int:
        mask = 0
        for relay, contact in enumerate(self._contacts):
            mask |= contact() << relay
        return mask
