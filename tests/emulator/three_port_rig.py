"""The three-port rig with 100 cells on the emulated Pico. The converter follows the emulated PWM counters."""

from tests.emulator.pwm import CC, CSR, CSR_EN, CTR, TOP
from tests.emulator.rig import EmulatedRig
from tests.emulator.wiring import SYSTEM_HZ
from tests.jobs import EXAMPLES, case_for


class _Counters:
    def __init__(self, rig):
        self._mcu = rig.bench.mcu
        self._pins = [rig.bench.pin(port + "_wave") for port in ("bus", "pack", "module")]
        self._slices = rig.pico.pwm.slices

    def square(self, wave):
        pin = self._pins[wave]
        counter = self._slices[pin // 2 % 8]
        period, rise, fall = counter.read(TOP) + 1, counter.read(CC) & 0xFFFF, counter.read(CC) >> 16
        running = counter.read(CSR) & CSR_EN and pin in self._mcu.waves and pin + 1 in self._mcu.waves
        if not running or 2 * (fall - rise) != period:
            return None
        return SYSTEM_HZ / period, 2 * (rise - counter.read(CTR)) / period


class ThreePortRig(EmulatedRig):
    def __init__(self, setup, files=None):
        super().__init__(setup, files)
        self.bench.circuit._timers = _Counters(self)


def reference_rig(*words):
    """The booted rig on the charging case, and the request that takes it to 90 %."""
    case = case_for("align", EXAMPLES / "three-port-charge.csv", "--rig", "three-port", "--target", 90, *words)
    setup = case.setup()
    return ThreePortRig(setup | {"profile": setup["firmware_profile"]}).boot(), case.told()
