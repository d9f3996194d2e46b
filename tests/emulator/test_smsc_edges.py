"""The switch-matrix drivers on the emulated RP2040: the gates' edges, and where the ADC's readings fall."""

import pytest

from tests.emulator.phased_rig import PhasedRig, gaps_ns, latch_clearances_ns, pulses, started_job
from tests.emulator.pico import compiled
from tests.emulator.rig import setup_of

SOURCES = "boards/ports/rp2.py", "boards/ports/rp2_phases.py", "drivers/phase_shunt.py", "drivers/switch_matrix.py"
SETUP = """
from time import sleep_ms
from machine import ADC, Pin
from boards.ports import rp2
from boards.ports.rp2_phases import Phases
from drivers.phase_shunt import PhaseShunt
from drivers.switch_matrix import SwitchMatrix
phases = Phases({phase_a}, {phase_b}, 10_000)
spi = rp2.spi({matrix_sck}, {matrix_mosi}, {matrix_miso}, 1_000_000, 0)
lines = rp2.output({matrix_latch}), rp2.output({limiter_bypass}), rp2.input({driver_fault})
matrix = SwitchMatrix(phases, 0.45, spi, *lines)
shunt = PhaseShunt(ADC(Pin({capacitor_adc})), phases, 10_000, 0.45, 0.4)
rp2.output({enable}, 1)
rp2.output({heartbeat}, 1)
"""


def driven_rig():
    """Two changes of pair and a stop. Returns the rig, and the current as read and as it was."""
    setup = setup_of("smsc", [97, 83, 79, 72], capacity_ah=2.6)
    rig = PhasedRig(setup, compiled(*SOURCES))
    rig.pico.exec(SETUP.format(**setup["description"]["pins"]))
    rig.pico.exec(
        "for pair in (1, 2), (3, 1), (0, 3):\n    matrix.start(*pair)\n    sleep_ms(4)\n"
        "matrix.limit(False)\namps = shunt.mean_a(16)"
    )
    true_a = rig.bench.cell_a[3]
    rig.pico.exec("matrix.release()")
    return rig, rig.pico.eval("amps"), true_a


@pytest.fixture(scope="module")
def driven():
    return driven_rig()


def test_both_phases_have_their_frequency_and_duty_until_a_stop_cuts_one_short(driven):
    for role in ("phase_a", "phase_b"):
        found = pulses(driven[0].edges, role)
        periods_ns = [after[0] - before[0] for before, after in zip(found, found[1:])]
        assert len(found) > 100 and sum(period != 100_000 for period in periods_ns) == 2
        assert max(fall - rise for rise, fall in found) == pytest.approx(45_000, abs=16)
        assert sum(fall - rise < 44_984 for rise, fall in found) <= 3


def test_the_dead_time_holds_across_changes_of_pair(driven):
    assert min(gaps_ns(driven[0].edges)) == pytest.approx(5000, abs=16)
    clearances_ns = latch_clearances_ns(driven[0].edges)
    assert len(clearances_ns) == 4 and min(clearances_ns) > 10_000
    assert driven[0].bench.witness.violations == []


def test_a_stop_leaves_both_phases_low(driven):
    rig = driven[0]
    count, pins = len(rig.edges), (rig.bench.pin("phase_a"), rig.bench.pin("phase_b"))
    assert rig.pico.capture_edges(pins, 500) == [(0, pin, 0) for pin in pins]
    assert len(rig.edges) == count and not rig.bench.powered


def test_the_readings_fall_in_the_middle_of_the_phases(driven):
    rig, read_a, true_a = driven
    middles_ns = [(rise + fall) / 2 for role in ("phase_a", "phase_b") for rise, fall in pulses(rig.edges, role)]
    assert len(rig.readings_ns) >= 32
    assert max(min(abs(at - middle) for middle in middles_ns) for at in rig.readings_ns) < 3000
    assert read_a == pytest.approx(true_a, rel=0.015)


def test_a_job_keeps_the_dead_time_and_the_loops_budget():
    rig, extra, heaps = started_job(6, "full-scan", 5)
    assert extra["probes"] == 15 and rig.bench.witness.violations == [] and not rig.bench.powered
    assert min(gaps_ns(rig.edges)) >= 5000 and min(latch_clearances_ns(rig.edges)) > 10_000
    assert max(each.awake_ms for each in rig.passes if not each.saved) <= 50
    assert heaps[-1] - heaps[0] < 2000
