"""The three square waves at the emulated Pico's pins, after the exclusive-or gates."""

import pytest

from tests.emulator.pico import Pico, compiled

PINS = [0, 1, 20, 21, 26, 27]
HALF_NS = 25_000
COUNT_NS = 8


@pytest.fixture(scope="module")
def pico():
    pico = Pico(compiled("boards/__init__.py", "boards/ports/__init__.py", "boards/ports/rp2_waves.py"))
    pico.exec(f"import time\nfrom boards.ports.rp2_waves import Waves\nwaves = Waves({PINS}, 20_000)")
    return pico


def gated(edges, wave):
    """[(time ns, level)] of one wave."""
    levels, found = {}, {}
    for time_ns, gpio, level in edges:
        if gpio in PINS[2 * wave : 2 * wave + 2]:
            levels[gpio] = level
            found[time_ns] = sum(levels.values()) % 2
    steps = sorted(found.items())
    return [step for before, step in zip(steps, steps[1:]) if step[1] != before[1]]


def widths_ns(steps):
    return [later[0] - earlier[0] for earlier, later in zip(steps, steps[1:])]


@pytest.mark.parametrize("delays", [(0, 0), (-0.12, 0.04), (0.4, -0.4), (-0.001, 0.333)])
def test_the_edges_show_the_commanded_shifts(pico, delays):
    pico.exec(f"waves.start()\nwaves.shift{delays}")
    edges = pico.capture_edges(PINS, 300)
    bus, pack, module = (gated(edges, wave) for wave in range(3))
    reference_ns = [time_ns for time_ns, level in pack if level][2]
    for steps, delay in ((bus, delays[0]), (pack, 0), (module, delays[1])):
        assert widths_ns(steps) == pytest.approx([HALF_NS] * (len(steps) - 1), abs=1)
        after_ns = min((time_ns - reference_ns for time_ns, level in steps if level), key=abs)
        assert after_ns == pytest.approx(delay * HALF_NS, abs=COUNT_NS)


def test_a_shift_in_flight_makes_no_runt_pulse(pico):
    pico.start("waves.start()\nfor n in range(40):\n    waves.shift(0.04 * (n % 2), -0.04 * (n % 2))")
    pico.run(4)
    widths = widths_ns(gated(pico.capture_edges(PINS, 3000), 2))
    pico.finish()
    assert 0.95 * HALF_NS < min(widths) < 0.97 * HALF_NS
    assert max(widths) < 1.05 * HALF_NS


def test_stopped_waves_leave_every_pin_low(pico):
    pico.exec("waves.start()\nwaves.stop()")
    assert pico.capture_edges(PINS, 200) == [(0, gpio, 0) for gpio in PINS]
