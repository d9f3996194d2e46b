"""The free-running switched-capacitor circuits. Any stage means on; no shunt sees their currents."""

from machine import time_pulse_us

from firmware.cells import COUNT_V
from firmware.equalizers import IDLE_MS, Equalizer
from firmware.faults import Fault
from firmware.planning.smsc import equivalent_ohm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from firmware.cells import Cells
    from firmware.interlocks import Interlocks
    from firmware.rig import Rig

_MODEL_MS = 2000
_MODEL_ERROR = 0.35  # 1 sigma: the cells' resistance is only the profile's
_STRAY = 0.25  # 1 sigma, of the largest current: capacitors that span one cell drive currents in each other
_MARGIN = 1.5
_SHARES = (1.0, 0.5, 0.25, 0.125, 0.0625)  # of the duty


class FreeRunningEqualizer(Equalizer):
    """`links` has, for each capacitor, the two cells that it levels and how many cells it spans."""

    def __init__(self, rig: "Rig", cells: "Cells", phases: "Any", tripped: "Any", links: "list[tuple]") -> None:
        super().__init__()
        settings, profile = rig.description["equalizer"], rig.profile
        self.rated_a, self.error, self.exact = settings["current_a"], _MODEL_ERROR, False
        self.rows_at_once = rig.rows
        self._duty, self._period_us = settings["duty"], 1_000_000 // settings["hz"]
        farad, own_ohm = settings["capacitor_uf"] * 1e-6, settings["ohm"] + 2 * rig.description["monitor"]["tap_ohm"]
        cell_ohm = profile.r0_ohm * profile.capacity_ah / rig.description["pack"]["capacity_ah"]
        # The monitor reads the terminals, where the mean current's own drop has already been taken off.
        self._links = [
            (
                a,
                b,
                COUNT_V / (equivalent_ohm(farad, settings["hz"], self._duty, own_ohm + span * cell_ohm) - 2 * cell_ohm),
            )
            for a, b, span in links
        ]
        self._cells = cells
        self._phases = phases
        self._tripped = tripped.value
        self._full_a = [0.0] * rig.rows
        self._share = 0.0
        self._due_ms = 0

    def check(self) -> None:
        if self._tripped():
            raise Fault("converter-short", None, "a gate driver tripped")

    def limit(self, stage: "Any", interlocks: "Interlocks", outside_a: float) -> "float | None":
        """The share of the duty at which every cell has room for its current."""
        high_a = min(self.rated_a * interlocks.derating, interlocks.high_a - max(outside_a, 0.0))
        low_a = max(-self.rated_a * interlocks.derating, interlocks.low_a - min(outside_a, 0.0))
        if self._due_ms == 0:
            self._model()
        for share in _SHARES:
            scale = share * _MARGIN * (1.0 if share <= self._share else 1.2)
            if scale * min(self._full_a) >= low_a and scale * max(self._full_a) <= high_a:
                return share
            # The fullest cell sets the pack's room, but it is the others that are being charged.
            rooms = enumerate(self._full_a)
            if all(self._fits(scale * amps, interlocks, row, outside_a) for row, amps in rooms):
                return share
        return None

    def by_hand(self, row: int, amps: float) -> "bool | None":
        """There is no choice of cell or current: any current but 0 runs the whole circuit."""
        return bool(amps) or None

    def drive(self, stage: "float | None", now_ms: int) -> int:
        if not stage:
            if self.powered:
                self.off()
            self._due_ms = 0
            return IDLE_MS
        if not self.powered:
            self.powered = self.busy = True
            return 1
        if stage != self._share or now_ms >= self._due_ms:
            if stage != self._share:
                self._share = stage
                self._phases.start(stage * self._duty)
            self._check_phases()
            self._model()
            self._due_ms = now_ms + _MODEL_MS
            self.row_a = {row: amps * stage for row, amps in enumerate(self._full_a)}
            self.stray_a = _STRAY * stage * max(max(self._full_a), -min(self._full_a))
        return IDLE_MS

    def off(self) -> None:
        self._phases.stop()
        self._share, self.stray_a, self._due_ms, self.row_a = 0.0, 0.0, 0, {}
        self.powered = self.busy = False

    def self_test(self) -> "Iterator[int | str]":
        self._phases.start(self._duty)  # The enable line is low, so the gates stay off.
        self._check_phases()
        self.off()
        yield "Both phases switch"

    def _fits(self, amps: float, interlocks: "Interlocks", row: int, outside_a: float) -> bool:
        low_a, high_a = interlocks.room(row)
        fits = amps + max(outside_a, 0.0) <= high_a if amps > 0 else amps + min(outside_a, 0.0) >= low_a
        return fits and abs(amps) <= self.rated_a * interlocks.derating

    def _check_phases(self) -> None:
        for name, pin in zip("AB", self._phases.pins):
            # An interrupt can make one try miss a short pulse.
            if all(time_pulse_us(pin, 1, 3 * self._period_us) < 0 for _ in range(3)):
                raise Fault("converter-lost", None, "phase %s does not switch" % name)

    def _model(self) -> None:
        """Each cell's current at the full duty, from the last scan's voltages."""
        counts = self._cells.counts
        self._full_a = full_a = [0.0] * len(counts)
        for a, b, amps_per_count in self._links:
            amps = (counts[a] - counts[b]) * amps_per_count
            full_a[a] -= amps
            full_a[b] += amps
