"""Feeds the filter from the sampler, a row at a time, and answers for the rows in between."""

from array import array

from micropython import const

from firmware.estimation.floor import least_error
from firmware.estimation.kalman import Filter
from firmware.estimation.ledger import ampere_seconds

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from firmware.rig import Rig
    from firmware.sampler import Sampler

BUSY_PERIOD_MS = const(30_000)
RESTING_PERIOD_MS = const(8_000)
_BLEED_ERROR = 0.01


class Estimator:
    """SOC runs from 0 to 1, and every error is 3 sigma."""

    def __init__(self, rig: "Rig", sampler: "Sampler") -> None:
        self._rig = rig
        self._sampler = sampler
        rows = rig.rows
        self.filter = Filter(rig.profile, rows)
        self.ready = self._exact = False
        self.period_ms = BUSY_PERIOD_MS
        self.due_ms = self._next = self._owed = 0
        self.errors = array("f", [1.0] * rows)
        self.capacities_as = array("f", [0.0] * rows)
        self._socs = array("f", [0.0] * rows)
        self._updated_ms = array("q", [0] * rows)
        self._totals = array("q", [0] * rows)
        self._extras = array("q", [0] * rows)

    def start(self, request: dict, rested: bool, now_ms: int, saved: "dict | None" = None) -> "Iterator[None]":
        """Begin from the last scan, in slices. `request` is the job's, and `saved` its last `summary`, if any."""
        sampler, told = self._sampler, request["soc_pct"]
        self.ready = False
        self._exact = bool(told)
        for row in range(self._rig.rows):
            amps = sampler.scan_pack_a + sampler.scan_row_a.get(row, 0.0)
            ohm = request["resistance_mohm"] and request["resistance_mohm"][row] / 1000
            capacity_ah, error = request["capacity_ah"][row], request["capacity_error"]
            self.filter.start(row, sampler.row_v(row), capacity_ah, error, rested, ohm or None, amps)
            if told:
                self.filter.tell(row, told[row] / 100, 1e-5)
            self._mark(row, now_ms)
            yield None
        self.due_ms = now_ms
        self.ready = True

    def summary(self) -> dict:
        """For the journal and the result: SOC in hundredths of a point, capacity in mAh, resistance in µΩ."""
        rows, found = range(self._rig.rows), self.filter
        return {
            "soc": [round(self.soc(row) * 1e4) for row in rows],
            "error": [int(error * 1e4) + 1 for error in self.errors],
            "capacity": [round(found.capacity_ah(row) * 1e3) for row in rows],
            "capacity_error": [round(found.capacity_error_ah(row) * 1e3) for row in rows],
            "resistance": [round(found.resistance_ohm(row) * 1e6) for row in rows],
            "resistance_error": [round(found.resistance_error_ohm(row) * 1e6) for row in rows],
        }

    def sweep(self, now_ms: int) -> None:
        """Update every row in the next passes, while the last scan still stands."""
        self._owed, self.due_ms = self._rig.rows, now_ms

    def step(self, now_ms: int) -> None:
        """Update one row, if one is due."""
        if not self.ready or now_ms < self.due_ms:
            return
        row, rig, sampler = self._next, self._rig, self._sampler
        self._next = (row + 1) % rig.rows
        self.due_ms = max(self.due_ms, now_ms - 1000) + self.period_ms // rig.rows
        if self._owed:
            self._owed -= 1
            self.due_ms = now_ms + (0 if self._owed else self.period_ms)
        charge_as = ampere_seconds(sampler.ledger.total(row) - self._totals[row])
        extra_as = ampere_seconds(sampler.ledger.extra(row) - self._extras[row])
        doubt_as = abs(charge_as - extra_as) * (rig.pack_shunt.error if rig.pack_shunt else 0.0)
        if not self._exact:
            doubt_as += abs(extra_as) * (_BLEED_ERROR if row in sampler.bleed_a else rig.equalizer.error)
        # The monitor pauses a bleed switch while it measures.
        amps = sampler.scan_pack_a + sampler.scan_row_a.get(row, 0.0) + sampler.bleed_a.get(row, 0.0)
        volts = sampler.row_v(row) if sampler.trusts(row) and not self._exact else None
        self.filter.update(row, (now_ms - self._updated_ms[row]) / 1000, charge_as, amps, volts, doubt_as)
        self._mark(row, now_ms)

    def soc(self, row: int) -> float:
        since_as = ampere_seconds(self._sampler.ledger.total(row) - self._totals[row])
        return self._socs[row] + since_as / self.capacities_as[row]

    def least_error(self, soc: float) -> float:
        """The error that is left at this SOC after a full rest."""
        return 1e-4 if self._exact else least_error(self._rig.profile, soc)

    def _mark(self, row: int, now_ms: int) -> None:
        self._updated_ms[row] = now_ms
        self._totals[row] = self._sampler.ledger.total(row)
        self._extras[row] = self._sampler.ledger.extra(row)
        self._socs[row] = self.filter.soc(row)
        self.errors[row] = 1e-4 if self._exact else self.filter.error(row)
        self.capacities_as[row] = self.filter.capacity_ah(row) * 3600
