"""The averaged Ćuk link against a switching-level simulation of the same parts."""

import pytest

from sim_hal.circuits.cuk_link import link_currents
from tests import spice

INDUCTANCE_H, CAPACITANCE_F, FREQUENCY_HZ = 100e-6, 470e-6, 10e3
SWITCH_OHM, DIODE_V = 0.02, 0.3


def switched(duty, source_v, sink_v, leg_ohm):
    """The source cell is above node 0 and the sink cell below it, as in a string."""
    period_s = 1 / FREQUENCY_HZ
    found = spice.run(f"""Cuk link
Vsource source 0 {source_v}
Vsink 0 sink {sink_v}
R1 source a1 {leg_ohm}
L1 a1 a {INDUCTANCE_H}
C1 a b {CAPACITANCE_F} ic={source_v + sink_v}
L2 b b1 {INDUCTANCE_H}
R2 b1 sink {leg_ohm}
S1 a 0 gate 0 mosfet
D1 b k sharp
Vdrop k 0 {DIODE_V - 0.015}
Rdamp a 0 10k
Vgate gate 0 pulse(0 1 0 10n 10n {duty * period_s - 10e-9} {period_s})
.model mosfet sw(vt=0.5 ron={SWITCH_OHM} roff=1e6)
.model sharp d(is=1e-6 n=0.04)
.options method=gear
.tran 0.5u 30m 24m 0.5u uic
.meas tran source_a avg i(Vsource) from=24m to=30m
.meas tran sink_a avg i(Vsink) from=24m to=30m
.end
""")
    return -found["source_a"], found["sink_a"]


# Duty, source and sink volts, the resistance of each leg, and whether the diode never stops.
CASES = [
    (0.10, 3.7, 3.7, 0.08, False),
    (0.25, 3.4, 4.1, 0.08, False),
    (0.40, 3.7, 3.7, 0.04, False),
    (0.45, 4.1, 3.5, 0.08, False),
    (0.45, 3.3, 3.3, 0.20, False),
    (0.60, 4.1, 3.2, 0.08, True),
]


def worst_error(case):
    duty, source_v, sink_v, leg_ohm, continuous = case
    *averaged, mode = link_currents(
        duty, source_v, leg_ohm, sink_v, leg_ohm, INDUCTANCE_H * FREQUENCY_HZ, SWITCH_OHM, DIODE_V
    )
    assert mode is continuous
    return max(abs(ours / theirs - 1) for ours, theirs in zip(averaged, switched(duty, source_v, sink_v, leg_ohm)))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_mean_currents_agree_within_5_percent(case):
    assert worst_error(case) < 0.05


def test_lossless_link_draws_twice_the_papers_equation_8_and_conserves_power():
    source_a, sink_a, _ = link_currents(0.4, 3.7, 1e-4, 3.3, 1e-4, 1.0, 1e-4, 0.0)
    assert source_a == pytest.approx(3.7 * 0.4**2, rel=1e-3)
    assert sink_a * 3.3 == pytest.approx(source_a * 3.7, rel=1e-3)
