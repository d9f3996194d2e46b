"""The averaged switched-capacitor models against ngspice runs of the switches themselves."""

import pytest

from sim_hal.circuits.capacitor_network import CapacitorNetwork, layout
from sim_hal.circuits.flying_capacitor import FlyingCapacitor
from tests import spice

SWITCH_OHM = 5e-5
STRING_V = [4.13, 3.97, 3.93, 3.87, 3.90, 3.82]
STRING_OHM = [0.07, 0.05, 0.21, 0.07, 0.09, 0.06]


def netlist(cell_v, cell_ohm, hz, duty, parts, cycles):
    """A string of cells between taps t0..tN, two gate signals, and means over the last ten cycles."""
    period = 1 / hz
    window = f"from={(cycles - 10) * period} to={cycles * period}"
    lines = [
        "switched capacitors",
        "Vground t0 0 0",
        ".options abstol=1e-6 chgtol=1e-9",
        f".model sw SW(Ron={SWITCH_OHM} Roff=1e7 Vt=0.5)",
    ]
    for name, delay in (("a", 0), ("b", period / 2)):
        lines.append(f"Vg{name} g{name} 0 PULSE(0 1 {delay} 20n 20n {duty * period - 20e-9} {period})")
    for k, (volts, ohm) in enumerate(zip(cell_v, cell_ohm), 1):
        lines += [f"Vcell{k} e{k} t{k - 1} {volts}", f"Rcell{k} e{k} t{k} {ohm}"]
        lines += [f".meas tran mean{k} AVG i(Vcell{k}) {window}", f".meas tran rms{k} RMS i(Vcell{k}) {window}"]
    lines += [part.replace("WINDOW", window) for part in parts]
    return "\n".join([*lines, f".tran {period / 100} {cycles * period} 0 {period / 100} uic", ".end"])


def capacitor(name, low, high, farad, ohm, start_v):
    return [
        f"Vshunt{name} {high} s{name} 0",
        f"R{name} s{name} c{name} {ohm}",
        f"C{name} c{name} {low} {farad} IC={start_v}",
        f".meas tran shunt{name} RMS i(Vshunt{name}) WINDOW",
    ]


def flying(first, second, farad, ohm, start_v):
    """A capacitor that four switches put across cell `first` in phase A and cell `second` in phase B."""
    parts = [*capacitor("f", "low", "high", farad, ohm, start_v), "Rfloat low 0 1e6"]
    for phase, cell in (("a", first), ("b", second)):
        parts += [f"S{phase}h t{cell} high g{phase} 0 sw", f"S{phase}l t{cell - 1} low g{phase} 0 sw"]
    return parts


def pair_case(cell_v, cell_ohm, first, second, farad, circuit_ohm, hz, duty):
    """(model, gap, ngspice's measurements) for one pair."""
    a_ohm, b_ohm = cell_ohm[first - 1] + circuit_ohm, cell_ohm[second - 1] + circuit_ohm
    cycles = 12 + round(8 * max(a_ohm, b_ohm) * farad * hz / (2 * duty))
    parts = flying(first, second, farad, circuit_ohm, cell_v[first - 1])
    for phase, start in (("a", 0), ("b", 0.5)):
        parts.append(f".meas tran middle{phase} FIND i(Vshuntf) AT={(cycles - 1 + start + duty / 2) / hz}")
    model = FlyingCapacitor(farad, 1 / hz, duty / hz, a_ohm, duty / hz, b_ohm)
    return model, cell_v[first - 1] - cell_v[second - 1], spice.run(netlist(cell_v, cell_ohm, hz, duty, parts, cycles))


PAIRS = {
    "the rig, end to end": (STRING_V, [0.07] * 6, 1, 6, 2200e-6, 0.025, 10_000, 0.45),
    "unequal cells, reversed": (STRING_V, STRING_OHM, 3, 2, 2200e-6, 0.025, 10_000, 0.45),
    "stiff cells, short pulses": (STRING_V, [0.003] * 6, 2, 5, 2200e-6, 0.025, 2_000, 0.2),
    "the paper's bench test": ([4.163, 3.843], [0.425] * 2, 1, 2, 1000e-6, 0.025, 10_000, 0.45),
}
# Which half bridges each capacitor joins, written out for six cells.
NEIGHBOURS = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6)]
BRIDGES = {
    "classical": NEIGHBOURS,
    "double-tiered": [*NEIGHBOURS, (1, 3), (2, 4), (3, 5), (4, 6)],
    "chain": NEIGHBOURS,
    "star": [(1, 3), (2, 3), (3, 4), (3, 5), (3, 6)],
}


def network_case(topology):
    """(the model's solution, ngspice's measurements) for one comparison circuit."""
    parts = flying(1, 6, 2200e-6, 0.025, STRING_V[0]) if topology == "chain" else []
    for k in range(1, 7):
        parts += [f"Sa{k} m{k} t{k} ga 0 sw", f"Sb{k} m{k} t{k - 1} gb 0 sw", f"Rfloat{k} m{k} t{k} 2e4"]
    for low, high in BRIDGES[topology]:
        parts += capacitor(f"{low}{high}", f"m{low}", f"m{high}", 2200e-6, 0.025, sum(STRING_V[low:high]))
    model = CapacitorNetwork(layout(topology, 6), STRING_OHM, 2200e-6, 0.025, 1e-4, (45e-6, 45e-6))
    return model.solve(STRING_V), spice.run(netlist(STRING_V, STRING_OHM, 10_000, 0.45, parts, 200), 30)


@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_carries_the_current_and_the_waveform_that_ngspice_finds(name):
    _, _, first, second, _, _, hz, duty = PAIRS[name]
    model, gap_v, measured = pair_case(*PAIRS[name])
    assert model.mean_a(gap_v) == pytest.approx(-measured[f"mean{first}"], rel=0.01)
    assert model.mean_a(gap_v) == pytest.approx(measured[f"mean{second}"], rel=0.01)
    assert model.rms_a(gap_v) == pytest.approx(measured["shuntf"], rel=0.01)
    assert model.instant_a(gap_v, 0, duty / hz / 2) == pytest.approx(measured["middlea"], rel=0.01)
    assert model.instant_a(gap_v, 1, duty / hz / 2) == pytest.approx(measured["middleb"], rel=0.01)


@pytest.mark.parametrize("topology", BRIDGES)
def test_a_comparison_circuit_carries_the_currents_and_losses_that_ngspice_finds(topology):
    (cell_a, whole_w, circuit_w), measured = network_case(topology)
    assert cell_a == pytest.approx([measured[f"mean{k}"] for k in range(1, 7)], rel=0.01, abs=0.001)
    assert circuit_w == pytest.approx(0.025 * sum(a * a for name, a in measured.items() if "shunt" in name), rel=0.02)
    cells_w = sum(ohm * measured[f"rms{k}"] ** 2 for k, ohm in enumerate(STRING_OHM, 1))
    assert whole_w - circuit_w == pytest.approx(cells_w, rel=0.02)
