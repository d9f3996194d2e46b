"""The capacitor's current, read by the MCU's ADC in the middle of each phase.

The current averages zero, and within a phase it falls almost in a straight line, so its middle stands for its
mean. Phase A's readings less phase B's cancel the offsets of the amplifier and of the ADC.
"""

from time import sleep_us

from machine import mem32, time_pulse_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

REFERENCE_V = 3.3
_COUNTS = 65536
_LATENCY_US = 9  # of the interpreter, from an edge to a reading: only a first guess


class PhaseError(Exception):
    """The phases do not run, or the readings do not fall inside them."""


class PhaseShunt:
    """`volts_per_a` is the shunt times the amplifier's gain. `filling_a` is what the capacitor itself takes."""

    def __init__(self, adc: "Any", phases: "Any", frequency_hz: int, duty: float, volts_per_a: float) -> None:
        self.filling_a = 0.0
        self._zero = _COUNTS / 2
        self._read = adc.read_u16
        self._phases = phases
        self._timeout_us = 3_000_000 // frequency_hz
        self._reach = int(duty * phases.top)
        self._amps_per_count = duty * REFERENCE_V / _COUNTS / volts_per_a
        self._longest_us = int((1 - duty) / 2 * 1e6 / frequency_hz)  # from the end of a phase to the next one's middle
        self.delay_us = max(0, self._longest_us - _LATENCY_US)

    def set_zero(self) -> float:
        """With the phases off. Returns the amplifier's output in volts, which should be half the reference."""
        self._zero = sum([self._read() for _ in range(16)]) / 16
        return self._zero * REFERENCE_V / _COUNTS

    def mean_a(self, cycles: int) -> float:
        """The mean current from phase A's cell to phase B's, from an even number of readings in each phase."""
        # In the order A, B, A, a capacitor that is still settling weighs on both phases alike.
        a, b = self._sum(0, cycles // 2), self._sum(1, cycles)
        a += self._sum(0, cycles // 2)
        self.filling_a = ((a + b) / cycles - 2 * self._zero) * self._amps_per_count
        return (a - b) * self._amps_per_count / (2 * cycles)

    def _sum(self, phase: int, count: int) -> int:
        """Each reading is timed from the end of the other phase, and checked against the timer's own counter."""
        read, counter, memory = self._read, self._phases.counter, mem32
        other, middle = self._phases.pins[1 - phase], phase * self._phases.top
        wait, sleep, delay_us = time_pulse_us, sleep_us, self.delay_us
        total = 0
        for _ in range(2 * count + 16):
            if wait(other, 1, self._timeout_us) < 0:
                raise PhaseError("phase %s does not switch" % "BA"[phase])
            sleep(delay_us)
            before = memory[counter]
            code = read()
            after = memory[counter]
            before, after = abs(before - middle), abs(after - middle)
            # The counter turns in the middle of the phase: a centred reading finds it at the same count twice.
            delay_us = min(delay_us + 1, self._longest_us) if before > after else max(delay_us - 1, 0)
            if before < self._reach and after < self._reach:  # Otherwise an interrupt came between.
                total += code
                count -= 1
                if not count:
                    self.delay_us = delay_us
                    return total
        raise PhaseError("the readings miss phase %s" % "AB"[phase])
