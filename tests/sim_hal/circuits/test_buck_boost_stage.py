"""The simulator's averaged tree against switching-level ngspice runs."""

import pytest

from sim_hal.bench import Bench
from sim_hal.circuits.buck_boost_stage import stage_currents
from tests import spice
from tests.on_bench import setup_for

PERIOD_S = 500e-6
CELL_OHM = 0.032
SHUNT_OHM = 0.015 / 1.4


def stage_netlist(k, span, duty):
    """A half bridge across taps lo and hi, with its inductor to tap mid. Vlo and Vhi measure the outer wires."""
    lo, mid, hi = span
    on_s = abs(duty) * PERIOD_S
    driven = f"lo{k}" if duty > 0 else f"hi{k}"
    return f"""
Vlo{k} t{lo} a{k} 0
Rlo{k} a{k} lo{k} {SHUNT_OHM}
Rhi{k} hi{k} b{k} {SHUNT_OHM}
Vhi{k} b{k} t{hi} 0
L{k} t{mid} x{k} {80e-6 * (hi - lo)}
Rdamp{k} t{mid} x{k} 20k
S{k} x{k} {driven} g{k} 0 switch
Vg{k} g{k} 0 pulse(0 1 0 10n 10n {on_s} {PERIOD_S})
Alo{k} lo{k} x{k} diode
Ahi{k} x{k} hi{k} diode
.meas tran lower{k} avg i(Vlo{k}) from={30 * PERIOD_S} to={32 * PERIOD_S}
.meas tran upper{k} avg i(Vhi{k}) from={30 * PERIOD_S} to={32 * PERIOD_S}
"""


def switched_currents(cell_v, stages):
    """Mean currents into the lower and the upper side of each (span, duty), all switching in phase."""
    lines = ["buck-boost tree", "Vground t0 0 0"]
    for c, volts in enumerate(cell_v):
        lines += [f"Vc{c} e{c} t{c} {volts}", f"Rc{c} e{c} t{c + 1} {CELL_OHM}"]
    lines += [stage_netlist(k, span, duty) for k, (span, duty) in enumerate(stages)]
    lines += [
        ".model switch sw(vt=0.5 ron=0.1 roff=1meg)",
        ".model diode sidiode(vfwd=0.7 ron=0.01 roff=1meg vrev=200)",
        ".options method=gear",
        f".tran 1u {32 * PERIOD_S} 0 1u uic",
        ".end",
    ]
    found = spice.run("\n".join(lines))
    return [(found[f"lower{k}"], found[f"upper{k}"]) for k in range(len(stages))]


def averaged_currents(cell_v, stages):
    """The same from the simulator's circuit, with these duties on its gate pins."""
    setup = setup_for([50] * len(cell_v), "buck-boost", "lfp", ideal=True)
    for row in setup["rows"]:
        row["resistance_mohm"] = 1000 * CELL_OHM
    bench = Bench(setup)
    bench.pack.emf_v[:] = cell_v
    bench.enable.on = True
    indices = [bench.circuit.spans.index(span) for span, _ in stages]
    for k, (_, duty) in zip(indices, stages):
        bench.mcu.set_wave(bench.pin(f"stage_{k + 1}_{'lower' if duty > 0 else 'upper'}_pwm"), (2000, abs(duty)))
    return [(bench.circuit.lower_a[k], bench.circuit.upper_a[k]) for k in indices]


CASES = {
    "light": ([3.3, 3.2], [((0, 1, 2), 0.15)]),
    "design point": ([3.2, 3.2], [((0, 1, 2), 0.5)]),
    "down, into an empty cell": ([2.7, 3.5], [((0, 1, 2), -0.5)]),
    "continuous": ([3.3, 3.2], [((0, 1, 2), 0.68)]),
    "pair to pair": ([3.3, 3.3, 3.2, 3.1], [((0, 2, 4), 0.53)]),
    "two to one": ([3.3, 3.3, 3.2], [((0, 2, 3), 0.38)]),
    "one to two": ([3.2, 3.2, 3.3], [((0, 2, 3), -0.55)]),
    "whole tree": ([3.31, 3.29, 3.24, 3.04], [((0, 1, 2), 0.55), ((2, 3, 4), 0.53), ((0, 2, 4), 0.52)]),
    "whole tree, mixed": ([3.29, 3.31, 3.3, 3.2], [((0, 1, 2), -0.3), ((2, 3, 4), 0.5), ((0, 2, 4), -0.5)]),
}


def worst_error(name):
    pairs = zip(averaged_currents(*CASES[name]), switched_currents(*CASES[name]))
    return max(abs(ours / theirs - 1) for pair in pairs for ours, theirs in zip(*pair))


@pytest.mark.parametrize("name", CASES)
def test_mean_currents_match_ngspice(name):
    assert worst_error(name) < (0.05 if len(CASES[name][1]) > 1 else 0.01)


def test_currents_are_continuous_across_the_boundary_of_the_modes():
    results = [stage_currents(0.55 + 1e-4 * step, 3.3, 0.132, 3.9, 0.042, 0.32) for step in range(800)]
    assert not results[0][2] and results[-1][2]
    assert all(0 < b[0] - a[0] < 0.01 and abs(b[1] - a[1]) < 0.01 for a, b in zip(results, results[1:]))
