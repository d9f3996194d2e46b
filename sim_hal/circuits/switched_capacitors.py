"""The free-running circuits: a half bridge on every cell, and capacitors between the bridges."""

from sim_hal.circuits.capacitor_network import CapacitorNetwork, layout
from sim_hal.circuits.flying_capacitor import switching_w
from sim_hal.circuits.phased import Phased

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sim_hal.bench import Bench


class Model(Phased):
    """The capacitors are taken as charged: the rig has a resistor across each lower switch for that."""

    def __init__(self, bench: "Bench") -> None:
        super().__init__(bench)
        topology, cells = bench.description["topology"], bench.pack.count
        self._spans = layout(topology, cells)
        self._switches = 2 * cells + (4 if topology == "chain" else 0)
        self._networks: dict[tuple, CapacitorNetwork] = {}

    def solve(self, outside_a: float) -> None:
        self.idle()
        if not self.driven():
            return
        if self.shorted:  # The other switch of that half bridge closes on the cell.
            self.bench.witness.felt("converter-short")
            self.tripped = True
            return
        self.check_dead_time()
        pack, timer = self.bench.pack, self.timer
        period_s, on_s = timer.period_us / 1e6, (timer.windows[0][1] / 1e6, timer.windows[1][1] / 1e6)
        if not min(on_s):
            return
        if (period_s, on_s) not in self._networks:
            network = CapacitorNetwork(self._spans, pack.r0_ohm, self.farad, self.ohm, period_s, on_s)
            self._networks[period_s, on_s] = network
        source_v = [volts + ohm * outside_a for volts, ohm in zip(pack.emf_v, pack.r0_ohm)]
        cell_a, whole_w, circuit_w = self._networks[period_s, on_s].solve(source_v)
        losses_w = {
            "conduction": circuit_w,
            # Each capacitor has four switches, and the sum of its gap times its current is the whole loss.
            "switching": switching_w(4, 1.0, whole_w, self.settings["edges_ns"] * 1e-9, 1 / period_s),
            "gate": self.drive_w(self._switches),
        }
        self.carry(dict(enumerate(cell_a)), whole_w, losses_w)
