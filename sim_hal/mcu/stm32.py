"""`machine` and `pyb.Timer` on the pyboard v1.1. Buses have fixed pins, and the watchdog cannot be stopped."""

from sim_hal.mcu import machine
from sim_hal.mcu.core import Mcu

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

CLOCKS_HZ = 168_000_000, 168_000_000, 42_000_000, 84_000_000
WATCHDOG_KEY = 0x40003000
PINS = [side + str(n) for side in "XY" for n in range(1, 13)] + ["X%d" % n for n in range(17, 23)]
SPI_BUSES = {1: ("X6", CLOCKS_HZ[3]), 2: ("Y6", CLOCKS_HZ[2])}
UART_TX = {1: "X9", 2: "X3", 3: "Y9", 4: "X1", 6: "Y1"}
# The pins of each channel, from the STM32F405's table of alternate functions, without complementary outputs.
TIMER_PINS = {
    2: ("X1 X6", "X2 X17", "X3 Y9", "X4 Y10"),
    3: ("X7 Y1", "X8 Y2", "Y11", "Y12"),
    4: ("X9", "X10", "Y3", "Y4"),
    5: ("X1", "X2", "X3", "X4"),
    8: ("Y1", "Y2"),
    9: ("X3", "X4"),
    10: ("Y3",),
    11: ("Y4",),
    12: ("Y7", "Y8"),
    13: ("X7",),
    14: ("X8",),
}


class Pin(machine.Pin):
    def __init__(self, mcu: Mcu, pin: str, mode: int = -1, pull: int = -1, **settings: int) -> None:
        if pin not in PINS:
            raise ValueError("Pin(%s) doesn't exist" % pin)
        super().__init__(mcu, pin, mode, pull, **settings)


class SPI(machine.SPI):
    def __init__(self, mcu: Mcu, bus: int, baudrate: int, polarity: int = 0, phase: int = 0, **pins: Pin) -> None:
        if pins:
            raise ValueError("explicit choice of sck/mosi/miso is not implemented")
        if bus not in SPI_BUSES:
            raise ValueError("SPI(%d) doesn't exist" % bus)
        sck, source_hz = SPI_BUSES[bus]
        divider = 2
        while source_hz / divider > baudrate and divider < 256:
            divider *= 2
        super().__init__(mcu, sck, source_hz // divider, polarity, phase)


class I2C(machine.I2C):
    def __init__(self, mcu: Mcu, bus: int, freq: int = 400_000, timeout: int = 50_000, **pins: Pin) -> None:
        if pins:
            raise ValueError("explicit choice of scl/sda is not implemented")
        if bus not in (1, 2):
            raise ValueError("I2C(%d) doesn't exist" % bus)
        super().__init__(mcu, freq)


class UART(machine.UART):
    def __init__(self, mcu: Mcu, bus: int, baudrate: int, timeout: int = 0, rxbuf: int = 64) -> None:
        if bus not in UART_TX:
            raise ValueError("UART(%d) doesn't exist" % bus)
        super().__init__(mcu, UART_TX[bus], baudrate)

    def write(self, data: bytes | str) -> int:
        """This port has no transmit buffer."""
        length = super().write(data)
        self._mcu.spend(int(self._byte_us * length))
        return length


class WDT(machine.WDT):
    LONGEST_MS = 32767


class _WatchdogKey:
    def __init__(self, mcu: Mcu) -> None:
        self._mcu = mcu

    def read(self, offset: int) -> int:
        return 0

    def write(self, offset: int, value: int) -> None:
        if value == 0xAAAA:
            self._mcu.feed_watchdog()


class Machine(machine.Machine):
    def __init__(self, mcu: Mcu) -> None:
        super().__init__(mcu, (Pin, SPI, I2C, UART, machine.ADC, WDT), (WATCHDOG_KEY, 4, _WatchdogKey(mcu)))

    def freq(self) -> tuple[int, int, int, int]:
        return CLOCKS_HZ


class _Counter:
    """A hardware timer. Every `Timer(n)` is a handle on the same one, so its channels share a frequency."""

    def __init__(self, mcu: Mcu, number: int) -> None:
        self.mcu = mcu
        self.number = number
        self.hz = 0.0
        self.counts = 1
        self.widths: dict[int | str, int] = {}
        self.callback: Callable[[object], None] | None = None

    def start(self, hz: float) -> None:
        source_hz = 2 * CLOCKS_HZ[3 if self.number in (1, 8, 9, 10, 11) else 2]
        counts, prescaler = max(1, int(source_hz / hz)), 1
        while counts > (0xFFFFFFFF if self.number in (2, 5) else 0xFFFF):
            factor = 5 if counts % 5 == 0 else 3 if counts % 3 == 0 else 2
            counts, prescaler = counts // factor, prescaler * factor
        self.counts, self.hz = counts, source_hz / prescaler / counts
        for pin in self.widths:
            self.refresh(pin)

    def refresh(self, pin: int | str) -> None:
        if pin in self.mcu.waves:
            self.mcu.set_wave(pin, (self.hz, min(1.0, self.widths[pin] / self.counts)))

    def tick(self) -> None:
        if self.mcu.timers.get(self.number) is self:
            self.mcu.clock.after(1e6 / self.hz, self.tick)
            if self.callback and not self.mcu.halt:
                self.callback(None)

    def deinit(self) -> None:
        """The outputs let go of their pins."""
        self.mcu.timers.pop(self.number, None)
        for pin in self.widths:
            self.mcu.set_wave(pin, None)


class _Channel:
    def __init__(self, counter: _Counter, pin: int | str) -> None:
        self._counter = counter
        self._pin = pin

    def pulse_width(self, counts: int) -> None:
        self._counter.widths[self._pin] = counts
        self._counter.refresh(self._pin)


class Timer:
    PWM = 0

    def __init__(self, mcu: Mcu, number: int, freq: float = 0, callback: "Callable | None" = None) -> None:
        if not 1 <= number <= 14:
            raise ValueError("Timer(%d) doesn't exist" % number)
        self._counter = counter = mcu.timers.setdefault(number, _Counter(mcu, number))
        if freq:
            counter.start(freq)
            if callback and not counter.callback:
                mcu.clock.after(1e6 / counter.hz, counter.tick)
            counter.callback = callback

    def period(self) -> int:
        return self._counter.counts - 1

    def channel(self, channel: int, mode: int, pin: Pin, pulse_width: int = 0) -> _Channel:
        counter = self._counter
        if pin.id not in "".join(TIMER_PINS.get(counter.number, ())[channel - 1 : channel]).split():
            raise ValueError("Pin(%s) is not channel %d of Timer(%d)" % (pin.id, channel, counter.number))
        counter.mcu.set_wave(pin.id, (counter.hz, 0.0))
        result = _Channel(counter, pin.id)
        result.pulse_width(pulse_width)
        return result

    def deinit(self) -> None:
        self._counter.deinit()
