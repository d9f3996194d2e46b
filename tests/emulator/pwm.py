"""The RP2040's PWM block, after section 4.5 of its datasheet, in place of rp2040py's.

rp2040py 0.3.6 never raises a phase-correct output, reads the EN register as 0, ignores PH_ADV and PH_RET, and
spends a Python call on every edge. This one works the counter out from the time, and makes edges only while traced.
Free-running mode only; the fractional divider is exact, without its jitter.
"""

from rp2040py.peripherals.peripheral import BasePeripheral

CSR, DIV, CTR, CC, TOP = range(0, 0x14, 4)
STRIDE, EN = 0x14, 0xA0
CSR_EN, PH_CORRECT, A_INV, PH_RET, PH_ADV = 1, 2, 4, 0x40, 0x80


class Slice:
    def __init__(self, block, index):
        self._block = block
        self._clock = block.rp2040.clock
        self._gpios = [gpio for gpio in range(30) if gpio // 2 % 8 == index]
        self._alarm = self._clock.create_alarm(self.refresh)
        self.reset()

    def reset(self):
        self.registers = {CSR: 0, DIV: 0x10, CC: 0, TOP: 0xFFFF}
        self._cc, self._top = 0, 0xFFFF  # the working copies, loaded at each wrap
        self._position = 0  # counts since the wrap; beyond TOP on the way down
        self._position_ns = self._clock.nanos
        self.refresh()

    @property
    def _count_ns(self):
        return (self.registers[DIV] or 0x1000) / 2

    @property
    def _period(self):
        return (self._top + 1) * (2 if self.registers[CSR] & PH_CORRECT else 1)

    @property
    def _counter(self):
        return self._position if self._position <= self._top else max(0, self._period - 1 - self._position)

    def _catch_up(self):
        if not self.registers[CSR] & CSR_EN:
            self._cc, self._top = self.registers[CC], self.registers[TOP]
            self._position_ns = self._clock.nanos
            return
        counts = int((self._clock.nanos - self._position_ns) / self._count_ns + 1e-3)
        self._position += counts
        self._position_ns += counts * self._count_ns
        if self._position >= self._period:
            self._position -= self._period
            self._cc, self._top = self.registers[CC], self.registers[TOP]
            self._position %= self._period

    def read(self, offset):
        self._catch_up()
        return self._counter if offset == CTR else self.registers[offset]

    def write(self, offset, value):
        self._catch_up()
        if offset == CTR:
            self._position = value & 0xFFFF
        elif offset == CSR:
            self._position = (self._position + bool(value & PH_ADV) - bool(value & PH_RET)) % self._period
            self.registers[CSR] = value & 0x3F
        else:
            self.registers[offset] = value & {DIV: 0xFFF, CC: 0xFFFFFFFF, TOP: 0xFFFF}[offset]
        self.refresh()

    def refresh(self):
        """Put the present levels on the pins and, while traced, wake up for the next edge."""
        self._catch_up()
        compares = self._cc & 0xFFFF, self._cc >> 16
        for gpio in self._gpios:
            inverted = bool(self.registers[CSR] & A_INV << gpio % 2)
            self._block.drive(gpio, (self._counter < compares[gpio % 2]) != inverted)
        self._alarm.cancel()
        if self._block.traced and self.registers[CSR] & CSR_EN:
            events = [self._period, *compares, *(self._period - compare for compare in compares)]
            counts = min((at - self._position for at in events if at > self._position), default=1)
            self._alarm.schedule(self._position_ns + counts * self._count_ns - self._clock.nanos)


class PwmBlock(BasePeripheral):
    def __init__(self, rp2040):
        super().__init__(rp2040, "PWM")
        self.gpio_value = 0
        self.gpio_direction = 0xFFFFFFFF
        self.traced = False
        self.on_write = None
        self.slices = [Slice(self, index) for index in range(8)]

    def reset(self):
        for pwm_slice in self.slices:
            pwm_slice.reset()

    def trace(self, on):
        self.traced = on
        for pwm_slice in self.slices:
            pwm_slice.refresh()

    def drive(self, gpio, level):
        if level != self.gpio_value >> gpio & 1:
            self.gpio_value ^= 1 << gpio
            self.rp2040.gpio[gpio].check_for_updates()

    def gpio_on_input(self, gpio):
        """A free-running slice ignores its B pin."""

    def read_uint32(self, offset):
        offset &= 0xFFF
        if offset < EN:
            return self.slices[offset // STRIDE].read(offset % STRIDE)
        if offset == EN:
            return sum((each.registers[CSR] & CSR_EN) << index for index, each in enumerate(self.slices))
        return 0

    def write_uint32(self, offset, value):
        if offset < EN:
            self.slices[offset // STRIDE].write(offset % STRIDE, value)
        elif offset == EN:
            for index, each in enumerate(self.slices):
                each.write(CSR, each.registers[CSR] & ~CSR_EN | value >> index & 1)
        if self.on_write:
            self.on_write(offset, value)
