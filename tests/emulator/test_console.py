"""The console at the friendly REPL of the real RP2040 build."""

import re

import pytest

from tests.emulator.pico import needs_image
from tests.emulator.rig import EmulatedRig
from tests.virtual import case_with


@needs_image
def test_read_calibrate_and_drive_at_the_prompt():
    rig = EmulatedRig(case_with("--cells", 4).setup()).boot()

    def enter(keys):
        rig.pico.console.write(keys.encode())
        return rig.pico.read_until(b">>> ", 60_000).decode()

    assert "everything is off" in enter("\x03")
    assert "calibrate_shunt" in enter("help()\r")
    assert "mem_free" in enter("import gc; help(gc)\r")
    volts = [float(text) for text in re.findall(r"\d\.\d{4}", enter("cells()\r"))]
    assert volts == pytest.approx(rig.bench.terminal_v(), abs=0.0025)
    said = enter("select_cell(2); drive(1)\r")
    assert float(re.search(r"equalizer shunt: (\S+)", said)[1]) == pytest.approx(1, abs=0.04), said
    assert "gain 1.0" in enter("calibrate_shunt(1.03)\r")
    rig.run(5)
    assert (rig.pico.watchdog_resets, rig.bench.powered, rig.bench.witness.violations) == (0, False, [])
