"""The averaged triple active bridge against twelve switches, their diodes, dead time and a coupled transformer.

These switches change state without loss, so the rig's `efficiency`, a stated figure, is left out on both sides.
"""

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from boards.describe import describe
from sim_hal.circuits import triple_bridge
from sim_hal.circuits.three_port import PORTS
from tests import spice

DESIGN = describe("three-port", "pico", {})["equalizer"]
FREQUENCY_HZ = DESIGN["hz"]
DEAD_S = DESIGN["dead_ns"] / 1e9
TURNS = [DESIGN[port + "_turns"] for port in PORTS]
INDUCTANCE_H = [1e-6 * DESIGN[port + "_uh"] for port in PORTS]
WINDING_OHM = (0.9, 0.35, 0.08)
SWITCH_OHM = (0.16, 0.08, 0.015)
RATIOS = [TURNS[1] / turns for turns in TURNS]
STAR_H = [henry * ratio**2 for henry, ratio in zip(INDUCTANCE_H, RATIOS)]

# Port voltages, and each bridge's delay in half periods (None: its gates are off).
# An idle port is disconnected, so its capacitor floats above the winding's peak.
POINTS = {
    "I, charging": ((750, 360, 70), (-0.12, 0, 0.04)),
    "I, taking from a module": ((750, 380, 78), (-0.13, 0, -0.21)),
    "II": ((750, 410, 80), (-0.03, 0, 0.07)),
    "III": ((750, 418, 90), (-0.08, 0, None)),
    "IV": ((800, 385, 75), (None, 0, 0.09)),
    "V": ((750, 350, 90), (0.16, 0, None)),
    "VI": ((750, 350, 68), (0.12, 0, 0.21)),
}


def bridge(k, volts, delay):
    period = 1 / FREQUENCY_HZ
    lines = [f"V{k} p{k} 0 {volts}", f".model sw{k} SW(Vt=0.5 Vh=0.1 Ron={SWITCH_OHM[k]} Roff=1e6)"]
    for gate, offset in (("x", 0), ("y", period / 2)):
        if delay is None:
            lines.append(f"V{gate}{k} {gate}{k} 0 0")
        else:
            start = (0.5 + delay) * period / 2 + offset
            lines.append(f"V{gate}{k} {gate}{k} 0 PULSE(0 1 {start} 10n 10n {period / 2 - DEAD_S - 10e-9} {period})")
    for name, top, bottom, gate in (
        ("a", "p", "a", "x"),
        ("b", "a", "", "y"),
        ("c", "p", "b", "y"),
        ("d", "b", "", "x"),
    ):
        high, low = f"{top}{k}", f"{bottom}{k}" if bottom else "0"
        lines += [f"S{name}{k} {high} {low} {gate}{k} 0 sw{k}", f"D{name}{k} {low} {high} body"]
    return lines + [
        f"R{k} a{k} m{k} {WINDING_OHM[k]}",
        f"L{k} m{k} w{k} {INDUCTANCE_H[k]}",
        f"Lw{k} w{k} b{k} {100e-6 * TURNS[k] ** 2}",
        f".meas tran i{k} AVG i(V{k}) from={40 * period} to={50 * period}",
    ]


def spice_watts(volts, delays):
    lines = ["triple active bridge", ".model body D(Is=1e-9 Rs=0.02)", ".options method=gear"]
    for k in range(3):
        lines += bridge(k, volts[k], delays[k])
    lines += ["K01 Lw0 Lw1 0.99999", "K02 Lw0 Lw2 0.99999", "K12 Lw1 Lw2 0.99999"]
    measured = spice.run("\n".join([*lines, f".tran 200n {50 / FREQUENCY_HZ} uic", ".end"]))
    return [volts[k] * measured[f"i{k}"] for k in range(3)]


def model_watts(volts, delays):
    referred = [v * ratio for v, ratio in zip(volts, RATIOS)]
    delays = triple_bridge.with_dead_time(referred, delays, STAR_H, 2 * DEAD_S * FREQUENCY_HZ)
    currents = triple_bridge.port_currents(referred, delays, STAR_H, DESIGN["time_constant_us"] / 1e6, FREQUENCY_HZ)
    return [v * i for v, i in zip(referred, currents)]


@pytest.mark.parametrize("mode", POINTS)
def test_port_powers_agree_with_ngspice(mode):
    # The absolute term covers only the leakage of a bridge that is off.
    assert model_watts(*POINTS[mode]) == pytest.approx(spice_watts(*POINTS[mode]), rel=0.05, abs=1.0)


@seed(7)
@given(st.floats(250, 420), st.floats(50, 84), st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))
def test_the_converter_never_makes_energy(pack_v, module_v, bus_delay, module_delay):
    assert sum(model_watts((750, pack_v, module_v), (bus_delay, 0, module_delay))) <= 1e-6
