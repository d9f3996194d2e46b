"""A Raspberry Pi Pico with a stock MicroPython image, in rp2040py, driven one call at a time.

Emulated time passes only inside a call. The core counts Cortex-M0+ cycles at 125 MHz, but it has no flash cache
to miss and its flash erases at once, so a real board is somewhat slower.
"""

import ast
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from littlefs import LittleFS, UserContext
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.rp2040 import RP2040
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from tests.emulator import fast_core
from tests.emulator.pwm import PwmBlock
from tests.emulator.usb import Console

ROOT = Path(__file__).resolve().parents[2]
HOW_TO_GET_IMAGE = (
    "set PACKALIGN_UF2 to a stock MicroPython image for the Pico: "
    "download the .uf2 of release 1.28 from https://micropython.org/download/RPI_PICO/"
)
CYCLE_NS = 8
BLOCK_BYTES, BLOCK_COUNT = 4096, 352
FILESYSTEM = slice(0x200000 - BLOCK_BYTES * BLOCK_COUNT, 0x200000)
PWM_PAGE = 0x40050
UART_MASKED_INTERRUPTS = 0x40


def image_path():
    """The image that PACKALIGN_UF2 names, or None."""
    name = os.environ.get("PACKALIGN_UF2")
    return Path(name) if name else None


needs_image = pytest.mark.skipif(image_path() is None, reason=HOW_TO_GET_IMAGE)


class BoardError(Exception):
    """The board raised; the message is its traceback."""


def compiled(*paths):
    """{path on the board: .mpy bytes} for source files or folders, named from the root of the project."""
    files = {}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out.mpy"
        for path in map(ROOT.joinpath, paths):
            for source in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
                name = source.relative_to(ROOT)
                command = [Path(sys.executable).with_name("mpy-cross"), "-march=armv6m", "-s", name, "-o", output]
                subprocess.run([*command, source], check=True)
                files[name.with_suffix(".mpy").as_posix()] = output.read_bytes()
    return files


def _silence_transmit_interrupt(chip, uart):
    """rp2040py raises it again as soon as it is cleared, for ever. Its FIFO never fills, so nothing needs it."""
    uart.check_interrupts = lambda: chip.set_interrupt(uart.irq, bool(uart.read_uint32(UART_MASKED_INTERRUPTS)))


class Pico:
    """`files` maps paths on the board to bytes or text; they are in the flash when it powers up."""

    def __init__(self, files=None, fast=True):
        if image_path() is None:
            pytest.skip(HOW_TO_GET_IMAGE)
        # execute_batch reads these three attributes.
        self.rp2040 = RP2040()
        self.clock = self.rp2040.clock
        self.stopped = False
        self.rp2040.simulator = self  # with an owner, PIO is stepped with the core and not by asyncio
        self.rp2040.load_bootrom(BOOTROM_B1)
        self.rp2040.logger = ConsoleLogger(LogLevel.ERROR)
        self.pwm = self.rp2040.pwm = self.rp2040.peripherals[PWM_PAGE] = PwmBlock(self.rp2040)
        for uart in self.rp2040.uart:
            _silence_transmit_interrupt(self.rp2040, uart)
        load_uf2(image_path(), self.rp2040)
        self._format(files or {})
        self.console = Console(self.rp2040.usb_ctrl, on_output=self._pause)
        self.watchdog_resets = 0
        self.rp2040.watchdog.on_watchdog_trigger = self._watchdog_reset
        self._deadline = self.clock.create_alarm(self._pause)
        self._raw = False
        self._fast = fast_core.FastCore(self.rp2040) if fast and fast_core.library() else None
        self.rp2040.leave_reset()

    def _format(self, files):
        context = UserContext(buffsize=BLOCK_BYTES * BLOCK_COUNT)
        filesystem = LittleFS(context, block_size=BLOCK_BYTES, block_count=BLOCK_COUNT, prog_size=256)
        for name, content in files.items():
            if "/" in name:
                filesystem.makedirs(name.rpartition("/")[0], exist_ok=True)
            with filesystem.open(name, "wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
        filesystem.unmount()
        self.rp2040.flash[FILESYSTEM] = context.buffer

    def _pause(self):
        self.stopped = True

    def _watchdog_reset(self):
        self.watchdog_resets += 1
        self.reset()

    def reset(self):
        """A hardware reset. The flash keeps its contents."""
        self.rp2040.watchdog.write_uint32(0, 0)  # rp2040py leaves the watchdog counting through a reset
        self.rp2040.enter_reset()
        self.rp2040.leave_reset()
        self._raw = False

    @property
    def now_ms(self):
        return self.clock.nanos / 1e6

    @property
    def busy_ms(self):
        """Time that the core has spent awake since the last reset."""
        return self.rp2040.core.cycles * CYCLE_NS / 1e6

    def run(self, duration_ms, until=None):
        """Let emulated time pass. Returns True as soon as `until()` holds, False when the time is up."""
        end_ns = self.clock.nanos + duration_ms * 1e6
        self._deadline.schedule(duration_ms * 1e6)
        while not (until and until()):
            if self.clock.nanos >= end_ns:
                return False
            self.stopped = False
            if self._fast:
                self._fast.run(self)
            else:
                execute_batch(self, 1)
        return True

    def read_until(self, ending, timeout_ms=10_000):
        """Console output up to and including `ending`."""
        output = self.console.output
        if not self.run(timeout_ms, lambda: ending in output):
            raise TimeoutError(f"no {ending!r} in {timeout_ms} emulated ms; the board said {bytes(output[-2000:])!r}")
        size = output.index(ending) + len(ending)
        text = bytes(output[:size])
        del output[:size]
        return text

    def start(self, code):
        """Send code through the raw REPL, interrupting whatever runs, and return once it has started."""
        if not self._raw:
            if not self.run(5000, lambda: self.console.connected):
                raise TimeoutError("the image did not appear on USB")
            self.console.write(b"\r\x03")
            self.run(100)
            self.console.write(b"\r\x01")
            self.read_until(b"raw REPL; CTRL-B to exit\r\n>")
            self._raw = True
        self.console.write(code.encode() + b"\n\x04")
        self.read_until(b"OK")

    def finish(self, timeout_ms=60_000):
        """Wait for the code that `start` sent; returns what it printed."""
        printed, error, _ = self.read_until(b"\x04>", timeout_ms).decode().replace("\r\n", "\n").split("\x04")
        if error:
            raise BoardError(printed[-2000:] + error)
        return printed

    def exec(self, code, timeout_ms=60_000):
        self.start(code)
        return self.finish(timeout_ms)

    def eval(self, expression):
        """The value of an expression whose repr is a Python literal."""
        return ast.literal_eval(self.exec(f"print(repr({expression}))"))

    def time_ms(self, statement):
        """Emulated time that a one-line statement takes, starting from a collected heap."""
        self.exec("import gc, time\ngc.collect()")
        self.exec(f"_t = time.ticks_us()\n{statement}\n_t = time.ticks_diff(time.ticks_us(), _t)")
        return self.eval("_t") / 1000

    def time_slices(self, generator):
        """Run a generator expression to its end: (total ms, longest slice ms). Its result is left in `result`."""
        self.exec(_TIME_SLICES)
        self.exec(f"_total, _worst, result = _time_slices({generator})")
        total_us, worst_us = self.eval("(_total, _worst)")
        return total_us / 1000, worst_us / 1000

    def live_heap_bytes(self):
        return int(self.exec("import gc\ngc.collect()\nprint(gc.mem_alloc())"))

    def capture_edges(self, gpios, duration_us):
        """Run for a while: [(time ns, gpio, level)], starting with each pin's level at time 0."""
        pins = self.rp2040.gpio
        self.pwm.trace(True)
        start_ns = self.clock.nanos
        edges = [(0, gpio, int(pins[gpio].value == 1)) for gpio in gpios]

        def listen(gpio):
            def changed(state, before):
                if (state == 1) != (before == 1):
                    edges.append((round(self.clock.nanos - start_ns), gpio, int(state == 1)))

            return pins[gpio].add_listener(changed)

        # A sleeping core makes rp2040py jump to the next alarm, and PIO would lose the cycles in between.
        metronome = self.clock.create_alarm(lambda: metronome.schedule(CYCLE_NS))
        if not all(pio.stopped for pio in self.rp2040.pio):
            metronome.schedule(CYCLE_NS)
        removers = [listen(gpio) for gpio in gpios]
        self.run(duration_us / 1000)
        metronome.cancel()
        for remove in removers:
            remove()
        self.pwm.trace(False)
        return edges


_TIME_SLICES = """
import gc, time
def _time_slices(steps):
    gc.collect()
    total = worst = 0
    while steps:
        start = time.ticks_us()
        try:
            next(steps)
        except StopIteration as stop:
            steps, result = None, stop.value
        took = time.ticks_diff(time.ticks_us(), start)
        total += took
        worst = max(worst, took)
    return total, worst, result
"""
