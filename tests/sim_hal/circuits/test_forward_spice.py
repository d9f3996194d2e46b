"""The averaged forward converter, on the stock rig, against a two-switch converter with synchronous rectifiers.

No such converter has been built, so the netlist's parts are chosen for the rig's description: its resistances add up
to `ohm`, and with the core, snubbers and gate drivers it loses about what `efficiency` says at the rated current.
"""

import pytest

from tests import spice
from tests.on_bench import OnBench

CELL = 7
# Shares of `ohm`. The windings conduct for a third of the period; the rest is in the inductor, relays and shunt.
SHARES = {"rectifier": 0.1, "primary": 0.1, "secondary": 0.15}
DRIVERS_W = 0.05
DEAD_S = 60e-9


def model(amps):
    """The duty that is meant to give `amps`, the currents that the model finds at it, and the operating point."""
    with OnBench([50] * 20, ideal=True) as board:
        bench, settings = board.bench, board.bench.description["equalizer"]
        builder = board.builder()
        board.follow(board.load("drivers.relay_matrix").RelayMatrix(builder.relays(25), 20).select(CELL))
        point = {"pack_v": bench.pack_emf_v, "cell_v": bench.pack.emf_v[CELL], "cell_ohm": bench.pack.r0_ohm[CELL]}
        duty = settings["turns"] * (point["cell_v"] + amps * (settings["ohm"] + point["cell_ohm"])) / point["pack_v"]
        builder.port.Pwm(bench.pin("converter_pwm"), settings["hz"]).duty(duty)
        builder.output("converter_run", 1)
        builder.rig.gate.arm(True)
        builder.rig.gate.beat()
        return (bench.cell_a[CELL], bench.common_a), settings | point | {
            "duty": bench.mcu.duty(bench.pin("converter_pwm"))
        }


def switching(amps, hz, turns, ohm, duty, pack_v, cell_v, cell_ohm, **rest):
    period, on = 1 / hz, duty / hz

    def gate(name, start_s, end_s, levels="0 1"):
        return f"V{name} {name} 0 PULSE({levels} {1e-6 + start_s} 5n 5n {end_s - start_s - 5e-9} {period})"

    window = f"from={60 * period} to={80 * period}"
    found = spice.run(
        f"""two-switch forward converter
        Vpack p 0 {pack_v}
        {gate("gp", 0, on)}
        {gate("gr", -DEAD_S, on + DEAD_S)}
        {gate("gf", -DEAD_S / 2, on + DEAD_S / 2, "1 0")}
        Idrivers p 0 {DRIVERS_W / pack_v}
        Shigh p a gp 0 primary
        Slow b 0 gp 0 primary
        Dhigh a p body
        Dlow 0 b body
        Dreset1 0 a body
        Dreset2 b p body
        Chigh a 0 100p
        Clow b 0 100p
        Lp a b 3m
        Rcore a b 30k
        Ls s w {3e-3 / turns**2}
        K Lp Ls 0.9998
        Rs w r {SHARES["secondary"] * ohm}
        Sforward r 0 gr 0 rectifier
        Dforward 0 r body
        Sfreewheel s 0 gf 0 rectifier
        Dfreewheel 0 s body
        Rsnub1 s x 10
        Csnub1 x 0 4.7n
        Rsnub2 r y 10
        Csnub2 y 0 4.7n
        Lout s o 150u ic={amps / 2}
        Rout o c {(1 - SHARES["rectifier"] - (SHARES["primary"] + SHARES["secondary"]) / 3) * ohm}
        Rcell c e {cell_ohm}
        Vcell e 0 {cell_v}
        .model primary SW(Vt=0.5 Vh=0.1 Ron={SHARES["primary"] * ohm * turns**2 / 2} Roff=1e6)
        .model rectifier SW(Vt=0.5 Vh=0.1 Ron={SHARES["rectifier"] * ohm} Roff=1e6)
        .model body D(Is=1e-9 Rs=0.02)
        .options method=gear
        .tran 100n {80 * period} uic
        .meas tran cell AVG i(Vcell) {window}
        .meas tran pack AVG i(Vpack) {window}
        .end""".replace("\n        ", "\n")
    )
    return found["cell"], found["pack"]


@pytest.mark.parametrize("amps", [1.5, -1.5], ids=["pack to cell", "cell to pack"])
def test_both_currents_agree_with_ngspice_at_the_same_duty(amps):
    currents, point = model(amps)
    assert currents == pytest.approx(switching(amps, **point), rel=0.05)
