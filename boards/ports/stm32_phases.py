"""Two phases that cannot overlap, from timer 8 of the STM32F4.

The timer counts up and down. Phase A is on near the bottom of the count and phase B near the top, so the dead time
is the count between their two thresholds. The timer's own dead-time unit ends at 6 µs, too short for a low duty.
"""

from machine import Pin, freq, mem32

_PINS = ("Y1", "Y2")  # PC6 and PC7: channels 1 and 2
_ALTERNATE = 3
_RCC_APB2ENR = 0x40023844
_TIM8_CLOCK = 1 << 1
_CR1 = 0x40010400
_EGR = _CR1 + 0x14
_CCMR1 = _CR1 + 0x18
_CCER = _CR1 + 0x20
_CNT = _CR1 + 0x24
_PSC = _CR1 + 0x28
_ARR = _CR1 + 0x2C
_CCR1 = _CR1 + 0x34
_CCR2 = _CR1 + 0x38
_BDTR = _CR1 + 0x44
_CENTRED = 1 << 5
_BELOW_AND_ABOVE = 0x7060  # channel 1 in PWM mode 1, channel 2 in PWM mode 2
_OUTPUTS_ON = 1 << 15


class Phases:
    """The register at `counter` runs from 0, in the middle of phase A, to `top`, in the middle of phase B."""

    def __init__(self, pin_a: str, pin_b: str, frequency_hz: int) -> None:
        if (pin_a, pin_b) != _PINS:
            raise ValueError("the phase pins must be Y1 and Y2, the first two channels of timer 8")
        self.pins = Pin(pin_a, Pin.OUT, value=0), Pin(pin_b, Pin.OUT, value=0)
        clocks_hz: tuple[int, ...] = freq()  # type: ignore[assignment]
        ahb_hz, apb2_hz = clocks_hz[1], clocks_hz[3]
        timer_hz = apb2_hz if apb2_hz == ahb_hz else 2 * apb2_hz  # a divided bus clocks its timers twice as fast
        self.top = round(timer_hz / (2 * frequency_hz))
        self.counter = _CNT

    def start(self, duty: float) -> None:
        """`duty` is each phase's share of the period. The timer is set up before it gets the pins."""
        self.stop()
        width = int(duty * self.top)
        mem32[_RCC_APB2ENR] |= _TIM8_CLOCK
        mem32[_CR1] = 0
        mem32[_PSC] = 0
        mem32[_ARR] = self.top
        mem32[_CCR1] = width
        mem32[_CCR2] = self.top - width
        mem32[_CCMR1] = _BELOW_AND_ABOVE
        mem32[_EGR] = 1  # loads the prescaler
        mem32[_CNT] = self.top // 2  # in the dead time, so that the first pulse is a whole one
        mem32[_CCER] = 0x11
        mem32[_BDTR] = _OUTPUTS_ON
        mem32[_CR1] = _CENTRED  # The mode may change only while the counter stands still.
        for pin in self.pins:
            pin.init(Pin.ALT, alt=_ALTERNATE)
        mem32[_CR1] = _CENTRED | 1

    def stop(self) -> None:
        for pin in self.pins:
            pin.init(Pin.OUT, value=0)
