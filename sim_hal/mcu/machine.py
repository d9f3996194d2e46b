"""The `machine` module of a simulated board."""

from sim_hal.mcu.core import POWER_ON, WATCHDOG, Mcu, WatchdogReset

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SYSTEM_HZ = 125_000_000
WATCHDOG_CONTROL = 0x40058000
WATCHDOG_ENABLE = 1 << 30
CALL_US = 20


class Pin:
    IN = 0
    OUT = 1
    PULL_UP = 1
    PULL_DOWN = 2

    def __init__(self, mcu: Mcu, pin: int | str, mode: int = -1, pull: int = -1, value: int | None = None) -> None:
        self.mcu = mcu
        self.id = pin
        self.init(mode, pull, value)

    def init(self, mode: int = -1, pull: int = -1, value: int | None = None) -> None:
        self._pull = pull
        self._output = mode == Pin.OUT
        if mode >= 0:
            self.mcu.set_level(self.id, int(bool(value)) if self._output else 0)
            self.mcu.set_wave(self.id, None)

    def value(self, level: int | None = None) -> int | None:
        if level is None:
            source = self.mcu.inputs.get(self.id)
            return source() if source else self.mcu.level(self.id) if self._output else int(self._pull == Pin.PULL_UP)
        if self._output:
            self.mcu.set_level(self.id, 1 if level else 0)
        return None

    __call__ = value


class SPI:
    def __init__(self, mcu: Mcu, bus: int, baudrate: int, polarity: int = 0, phase: int = 0, **pins: Pin) -> None:
        self._mcu = mcu
        self._byte_us = 8_000_000 // baudrate
        self._mode = 2 * polarity + phase
        self._device = mcu.spi.get(pins["sck"].id)

    def write(self, data: bytes) -> bytes:
        self._mcu.spend(CALL_US + self._byte_us * len(data))
        return self._device.transfer(bytes(data), self._mode) if self._device else b"\xff" * len(data)

    def write_readinto(self, data: bytes, into: bytearray) -> None:
        into[:] = self.write(data)


class I2C:
    def __init__(self, mcu: Mcu, bus: int, freq: int = 400_000, **pins: Pin) -> None:
        self._mcu = mcu
        self._byte_us = 9_000_000 // freq

    def _device(self, address: int, length: int) -> "Any":
        self._mcu.spend(CALL_US + self._byte_us * (3 + length))
        if address not in self._mcu.i2c:
            raise OSError(5)
        return self._mcu.i2c[address]

    def readfrom_mem_into(self, address: int, register: int, into: bytearray) -> None:
        into[:] = self._device(address, len(into)).read(register, len(into))

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self._device(address, len(data)).write(register, bytes(data))


class UART:
    def __init__(self, mcu: Mcu, bus: int, baudrate: int, tx: Pin, **settings: object) -> None:
        self._mcu = mcu
        self._byte_us = 10_000_000 / baudrate
        self._free_us = 0.0
        self._receive, self._received = mcu.uart.get(tx.id, (lambda data: None, []))

    def write(self, data: bytes | str) -> int:
        raw, clock = data.encode() if isinstance(data, str) else bytes(data), self._mcu.clock
        self._mcu.spend(CALL_US)
        self._free_us = max(self._free_us, clock.now_us) + self._byte_us * len(raw)
        clock.after(self._free_us - clock.now_us, lambda: self._receive(raw))
        return len(raw)

    def any(self) -> int:
        return sum(len(chunk) for chunk in self._received) if self._received else 0

    def read(self, length: int = -1) -> bytes | None:
        data = b"".join(self._received)
        self._received.clear()
        if 0 <= length < len(data):
            self._received.append(data[length:])
            data = data[:length]
        return data or None


class PWM:
    def __init__(self, mcu: Mcu, pin: Pin, freq: int, duty_u16: int = 0) -> None:
        self._mcu = mcu
        self._pin = pin.id
        self._hz = freq
        self._steps = min(65535, SYSTEM_HZ // freq)
        self.duty_u16(duty_u16)

    def duty_u16(self, duty: int) -> None:
        self._mcu.set_wave(self._pin, (self._hz, (duty * self._steps + 32767) // 65535 / self._steps))

    def deinit(self) -> None:
        """The counter halts and the pin freezes. The model takes the worse case: high."""
        if self._pin in self._mcu.waves:
            self._mcu.set_wave(self._pin, (0.0, 1.0 if self._mcu.duty(self._pin) else 0.0))


class ADC:
    def __init__(self, mcu: Mcu, pin: Pin) -> None:
        self._mcu = mcu
        self._volts = mcu.adc[pin.id]

    def read_u16(self) -> int:
        self._mcu.spend(CALL_US)
        code = max(0, min(4095, int(self._volts() / 3.3 * 4096)))
        return code << 4 | code >> 8


class WDT:
    def __init__(self, mcu: Mcu, timeout: int = 5000) -> None:
        self._mcu = mcu
        self._timeout_us = timeout * 1000
        mcu.watchdog.restart(self._timeout_us)

    def feed(self) -> None:
        if self._mcu.watchdog.running:
            self._mcu.watchdog.restart(self._timeout_us)


class Memory:
    """`mem32`: the registers that the port code touches."""

    def __init__(self, mcu: Mcu) -> None:
        self._mcu = mcu

    def __getitem__(self, address: int) -> int:
        if address != WATCHDOG_CONTROL:
            raise ValueError("no register is modelled at 0x%08x" % address)
        return WATCHDOG_ENABLE if self._mcu.watchdog.running else 0

    def __setitem__(self, address: int, value: int) -> None:
        if self[address] and not value & WATCHDOG_ENABLE:
            self._mcu.watchdog.cancel()


def _bound(cls: type, mcu: Mcu) -> type:
    class Bound(cls):  # type: ignore[misc,valid-type]
        def __init__(self, *args: object, **settings: object) -> None:
            cls.__init__(self, mcu, *args, **settings)  # type: ignore[misc]

    return Bound


class Machine:
    PWRON_RESET = POWER_ON
    WDT_RESET = WATCHDOG

    def __init__(self, mcu: Mcu) -> None:
        self._mcu = mcu
        self.mem32 = Memory(mcu)
        for cls in (Pin, SPI, I2C, UART, PWM, ADC, WDT):
            setattr(self, cls.__name__, _bound(cls, mcu))

    def freq(self) -> int:
        return SYSTEM_HZ

    def reset_cause(self) -> int:
        return self._mcu.reset_cause

    def reset(self) -> None:
        self._mcu.halt = WatchdogReset()
        raise self._mcu.halt
