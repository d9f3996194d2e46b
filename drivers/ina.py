"""INA226 and INA228 shunt monitors. Each latches its alert pin on an over-current."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import I2C


class Ina226:
    """Its one limit register guards one direction only."""

    SHUNT_V = 2.5e-6
    BUS_V = 1.25e-3
    DITHERS = False
    GUARDS_BOTH_WAYS = False
    _IDENTITY = (0xFF, 0x226)
    _SHUNT, _BUS, _FLAGS, _ALERTS = 0x01, 0x02, 0x06, 0x10

    def __init__(self, i2c: "I2C", address: int) -> None:
        self._i2c = i2c
        self._address = address
        self._word = bytearray(2)

    def start(self) -> None:
        """Check what answers, and convert without pause. A result is at most 20 ms old."""
        register, part = self._IDENTITY
        if self._read(register) >> 4 != part:
            raise OSError("the chip at I2C address 0x%02x is no INA%x" % (self._address, part))
        self._configure()

    def _configure(self) -> None:
        self._write(0x00, 0x429F)  # 4 averages of 332 µs bus and 588 µs shunt

    def guard(self, limit_v: float) -> None:
        """Raise the alert beyond this shunt voltage, in the direction of its sign."""
        self._write(0x07, round(limit_v / self.SHUNT_V))
        self._write(0x06, 0x8001 if limit_v > 0 else 0x4001)

    def shunt_code(self) -> int:
        code = self._read(self._SHUNT)
        return code - 0x10000 if code & 0x8000 else code

    def bus_v(self) -> float:
        return self._read(self._BUS) * self.BUS_V

    def take_alert(self) -> bool:
        """Whether the alert has latched. Asking releases it."""
        return bool(self._read(self._FLAGS) & self._ALERTS)

    def _read(self, register: int) -> int:
        word = self._word
        self._i2c.readfrom_mem_into(self._address, register, word)
        return word[0] << 8 | word[1]

    def _write(self, register: int, value: int) -> None:
        self._i2c.writeto_mem(self._address, register, bytes((value >> 8 & 0xFF, value & 0xFF)))


class Ina228(Ina226):
    """Set to its ±163.84 mV range, whose step is still well below its noise."""

    SHUNT_V = 312.5e-9
    BUS_V = 195.3125e-6
    DITHERS = True
    GUARDS_BOTH_WAYS = True
    _IDENTITY = (0x3F, 0x228)
    _SHUNT, _BUS, _FLAGS, _ALERTS = 0x04, 0x05, 0x0B, 0x60

    def __init__(self, i2c: "I2C", address: int) -> None:
        super().__init__(i2c, address)
        self._long = bytearray(3)

    def _configure(self) -> None:
        self._write(0x00, 0)
        self._write(0x01, 0xB502)  # 16 averages of 150 µs bus and 540 µs shunt
        self._write(0x0B, 0x8000)

    def guard(self, limit_v: float) -> None:
        """Raise the alert beyond this shunt voltage, in both directions."""
        code = round(abs(limit_v) / (16 * self.SHUNT_V))
        self._write(0x0C, code)
        self._write(0x0D, -code)

    def shunt_code(self) -> int:
        code = self._read_20_bits(self._SHUNT)
        return code - 0x100000 if code & 0x80000 else code

    def bus_v(self) -> float:
        return self._read_20_bits(self._BUS) * self.BUS_V

    def _read_20_bits(self, register: int) -> int:
        data = self._long
        self._i2c.readfrom_mem_into(self._address, register, data)
        return data[0] << 12 | data[1] << 4 | data[2] >> 4


CHIPS = {"ina226": Ina226, "ina228": Ina228}
