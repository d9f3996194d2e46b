"""Three phase-shifted square waves from one STM32F4 timer.

TIM5 wraps twice a period, and each channel toggles its pin when the count passes its compare value. The compare
registers are preloaded, so a pin toggles exactly once between two wraps and a shift never inverts a wave.
"""

from machine import Pin, freq, mem32

_ALTERNATE = 2
_RCC_APB1ENR = 0x40023840
_TIM5_CLOCK = 1 << 3
_CR1 = 0x40000C00
_EGR = _CR1 + 0x14
_CCMR1 = _CR1 + 0x18
_CCMR2 = _CR1 + 0x1C
_CCER = _CR1 + 0x20
_PSC = _CR1 + 0x28
_ARR = _CR1 + 0x2C
_CCR1 = _CR1 + 0x34
_FORCE_LOW = 0x48  # a channel's mode, with its preload bit
_TOGGLE = 0x38


class Waves:
    """`pins` holds the outputs of channels 1 to 3, for the bus, pack and module bridges."""

    def __init__(self, pins: "list[str]", frequency_hz: int) -> None:
        self._pins = pins
        clocks_hz: tuple = freq()  # type: ignore[assignment]
        ahb_hz, apb1_hz = clocks_hz[1], clocks_hz[2]
        timer_hz = apb1_hz if apb1_hz == ahb_hz else 2 * apb1_hz  # a divided bus clocks its timers twice as fast
        self._half = round(timer_hz / (2 * frequency_hz))

    def start(self) -> None:
        mem32[_RCC_APB1ENR] |= _TIM5_CLOCK
        mem32[_CR1] = 0
        mem32[_PSC] = 0
        mem32[_ARR] = self._half - 1
        self._set_mode(_FORCE_LOW)  # toggling keeps whatever level a channel has, so all must begin alike
        for index in range(3):
            self._place(index, 0.0)
        mem32[_EGR] = 1  # clears the count and loads the preloaded registers
        self._set_mode(_TOGGLE)
        mem32[_CCER] = 0x111
        for pin in self._pins:
            Pin(pin, Pin.ALT, alt=_ALTERNATE)
        mem32[_CR1] = 1

    def shift(self, bus_delay: float, module_delay: float) -> None:
        """Delay two waves against the pack's, by less than half of a half period either way."""
        self._place(0, bus_delay)
        self._place(2, module_delay)

    def stop(self) -> None:
        for pin in self._pins:
            Pin(pin, Pin.OUT, value=0)

    def _set_mode(self, mode: int) -> None:
        mem32[_CCMR1] = mode << 8 | mode
        mem32[_CCMR2] = mode

    def _place(self, index: int, delay: float) -> None:
        mem32[_CCR1 + 4 * index] = self._half // 2 + round(delay * self._half)
