"""Makes rp2040py some 20 times faster where there is a C compiler, with the same results and cycle counts."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

CYCLE_NS = 8
_LONGEST_RUN_NS = 10e6
_TIMER_RAW_HIGH, _TIMER_RAW_LOW = 0x40054024, 0x40054028
# Status registers of SPI, I2C and DMA. Each changes only at an alarm or a write, so a loop can poll a copy.
_POLLED = {0x4003C00C, 0x4004000C}
_POLLED |= {base + offset for base in (0x40044000, 0x40048000) for offset in (0x34, 0x70, 0x74, 0x78, 0x80)}
_POLLED |= {0x50000000 + 0x40 * channel + offset for channel in range(12) for offset in (0x0C, 0x10)}
_COPIES = 8


def _fields(kind, names):
    return [(name, kind) for name in names.split()]


class _State(ctypes.Structure):
    _fields_ = (
        _fields(ctypes.c_void_p, "r ram flash rom")
        + _fields(ctypes.c_double, "timer_ns")
        + _fields(ctypes.c_int64, "budget cycles divider_cycles")
        + _fields(ctypes.c_uint32, "n z c v primask interrupt_pending wanted polled")
        + _fields(ctypes.c_uint32 * _COPIES, "polled_address polled_value")
        + _fields(ctypes.c_uint32, "dividend divisor quotient remainder divider_status")
    )


@functools.cache
def library():
    """fast_core.c, compiled; or None with no compiler."""
    if not shutil.which("cc"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        output, source = Path(folder, "fast_core.so"), Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O2", "-fPIC", "-shared", "-fno-strict-aliasing", source, "-o", output], check=True)
        return ctypes.PyDLL(str(output))


def _address(buffer):
    return ctypes.addressof(ctypes.c_char.from_buffer(memoryview(buffer)))


class FastCore:
    def __init__(self, chip):
        self._chip = chip
        self._state = _State(ram=_address(chip.sram), flash=_address(chip.flash), rom=_address(chip.bootrom))
        self._run = functools.partial(library().run, ctypes.byref(self._state))

    def run(self, owner):
        """Like rp2040py's `execute_batch`: until `owner.stopped`, or a sleep, or for a while."""
        chip, state = self._chip, self._state
        core, clock = chip.core, chip.clock
        state.r, state.polled = _address(core.registers), 0
        timer_us = chip.read_uint32(_TIMER_RAW_HIGH) << 32 | chip.read_uint32(_TIMER_RAW_LOW)
        timer_lead_ns = 1000 * (timer_us - clock.nanos // 1000)
        for _ in range(3000):
            if owner.stopped:
                return
            if core.waiting:
                cycles = int(clock.nanos_to_next_alarm / CYCLE_NS) or 1
                clock.tick(clock.nanos_to_next_alarm)
                self._advance_pio(cycles)
                return
            state.timer_ns = clock.nanos + timer_lead_ns
            self._advance_pio(self._stretch(core, clock, state))

    def _advance_pio(self, cycles):
        for pio in self._chip.pio:
            if not pio.stopped:
                pio.advance(cycles)

    def _stretch(self, core, clock, state):
        """Up to the next alarm, or through the next instruction that needs rp2040py. Returns the cycles."""
        if core.interrupts_updated:
            core.check_for_interrupts()
        state.budget = max(1, -int(-min(clock.nanos_to_next_alarm, _LONGEST_RUN_NS) // CYCLE_NS))
        state.n, state.z, state.c, state.v, state.primask = core.n, core.z, core.c, core.v, core.pm
        pending = core.pending_interrupts & core.enabled_interrupts or core.pending_pend_sv or core.pending_systick
        state.interrupt_pending = bool(pending)
        stopped_short = self._run()
        core.n, core.z, core.c, core.v, core.pm = state.n, state.z, state.c, state.v, state.primask
        core.cycles += state.cycles + state.divider_cycles
        clock.tick(state.cycles * CYCLE_NS)
        if stopped_short and state.wanted in _POLLED and state.polled < _COPIES:
            state.polled_address[state.polled] = state.wanted
            state.polled_value[state.polled] = self._chip.read_uint32(state.wanted)
            state.polled += 1
            return state.cycles
        state.polled = 0
        last = core.execute_instruction() if stopped_short else 0
        clock.tick(last * CYCLE_NS)
        return state.cycles + last
