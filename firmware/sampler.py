"""The first step of a pass: read what is due, and count the charge."""

from array import array

from micropython import const

from drivers.ltc6804 import CELLS
from firmware.cells import COUNT_V
from firmware.estimation.ledger import Ledger

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from firmware.cells import Cells
    from firmware.rig import Rig

SCAN_MS = const(500)
HURRY_MS = const(50)
_CHORE_SCANS = const(10)  # between two readings of the thermistors
_TRUSTED_COUNTS = const(6)  # of noise left in a scan
_UNSEEN_V = 0.04  # from one scan to the next. Only a step of current moves a cell so fast.
_WIRE_SCANS = const(30)  # between two open-wire tests


class Scan:
    """The rows' voltages and the ledger at a moment when the rig was off, kept for later."""

    def __init__(self, sampler: "Sampler", rows: int, time_ms: int) -> None:
        self.time_ms, self.pack_a, self.common = time_ms, sampler.scan_pack_a, sampler.ledger.common
        self.volts = array("f", [sampler.row_v(row) for row in range(rows)])
        self.extras = array("q", [sampler.ledger.extra(row) for row in range(rows)])


class Sampler:
    """`pack_a` flows through every cell and `row_a[k]` through row k too. The `scan_` copies go with the voltages."""

    def __init__(self, rig: "Rig") -> None:
        self._rig = rig
        self._least_step_a = 0.02 * rig.description["pack"]["capacity_ah"]
        self.ledger = Ledger(rig.rows)
        self.pack_a = self.scan_pack_a = 0.0
        self.row_a: dict[int, float] = {}
        self.scan_row_a: dict[int, float] = {}
        self.scan_taps: dict[int, float] = {}
        self.steady = True  # The shunts average over time, so across a step they do not go with the voltages.
        self.level = True  # The current is steady, though the voltages may be too noisy to count as that.
        self.steady_ms = 0
        self.bleed_a: dict[int, float] = {}
        self.scans = self.wire_tests = 0
        self.due_ms = self._scan_ms = 0
        self.untended = False
        self._rows_a = 0.0  # a checksum of the rows' currents at the last scan
        self.inrush_ms = 0  # Until then the pack shunt's result has the charge of the supply's capacitor in it.
        self._wire_test: Iterator[bool] | None = None

    def sample(self, now_ms: int, elapsed_ms: int, hurry: bool, pressed: bool = False) -> bool:
        """Returns whether it scanned the cells. While `pressed` for time, a scan may come a little late."""
        rig = self._rig
        cells, equalizer = rig.cells, rig.equalizer
        scan = now_ms >= self.due_ms + HURRY_MS * pressed or hurry and now_ms >= self._scan_ms + HURRY_MS
        if scan and cells:
            if not self.scans or cells.lost_cell is not None:
                cells.bleed(None)  # A chip that has slept has switched its reference off.
            cells.chain.start(CELLS)  # The shunts are read while it converts.
        equalizer.sample()
        before_a, unseen_a = self.pack_a, 0.0
        if rig.charger and now_ms < self.inrush_ms:
            unseen_a = rig.charger.set_a  # Else a pulse that ends within this time would never be counted.
        elif rig.pack_shunt:
            rig.pack_shunt.read()
            self.pack_a = rig.pack_shunt.amps
        self.row_a = row_a = equalizer.row_a
        if self.bleed_a:
            self.row_a = row_a = dict(row_a)
            for row, amps in self.bleed_a.items():
                row_a[row] = row_a.get(row, 0.0) - amps
        # Outputs change at the end of a pass, so the currents just read have flowed since the last one.
        self.ledger.count(elapsed_ms, self.pack_a + unseen_a, row_a)
        if scan:
            self._scan_ms, self.due_ms = now_ms, now_ms + SCAN_MS
            if not cells or self._finish_scan(cells):
                self.scans += 1
                step_a = abs(self.pack_a - before_a)
                self.level = now_ms >= self.steady_ms and step_a < 0.05 * abs(before_a) + self._least_step_a
                self.steady = self.level and not (cells and cells.noise.error > _TRUSTED_COUNTS)
                self.scan_pack_a, self.scan_row_a, self.scan_taps = self.pack_a, dict(row_a), equalizer.tap_a
                if cells and self.scans % _WIRE_SCANS == 5:
                    self.test_wires()
                self.untended = bool(self._wire_test) or hurry or self.scans % _CHORE_SCANS == 1
        return scan

    def _finish_scan(self, cells: "Cells") -> bool:
        """The voltages are a second witness of current: a shunt that sleeps through a step in them is stuck."""
        rig, sum_v, error = self._rig, cells.sum_v, cells.noise.error
        rows_a = sum([(row + 2) * amps for row, amps in rig.equalizer.row_a.items()])
        pack_step_a, rows_step_a = abs(self.pack_a - self.scan_pack_a), abs(rows_a - self._rows_a)
        stepped = pack_step_a + rows_step_a > self._least_step_a
        cells.stepped, self._rows_a = cells.stepped or stepped, rows_a
        if not cells.finish_scan(rig.equalizer.tap_a, stepped):
            return False
        if cells.step_v > _UNSEEN_V and sum_v and not (error or cells.noise.error):
            mean_v = abs(cells.sum_v - sum_v) / cells.count
            for shunt in rig.shunts:
                if shunt is rig.pack_shunt:
                    missed = mean_v > _UNSEEN_V and pack_step_a < self._least_step_a
                else:
                    own = cells.step_v - mean_v > _UNSEEN_V and abs(shunt.amps) > self._least_step_a
                    missed = own and rows_step_a < self._least_step_a
                if missed:
                    shunt.contradict()
        return True

    def keep_scan(self, now_ms: int) -> Scan:
        return Scan(self, self._rig.rows, now_ms)

    def row_v(self, row: int) -> float:
        """The mean voltage of a row's cells."""
        cells, series = self._rig.cells, self._rig.series
        if not cells:
            return 0.0
        return (
            cells.counts[row] if series == 1 else sum(cells.counts[row * series : (row + 1) * series]) / series
        ) * COUNT_V

    def trusts(self, row: int) -> bool:
        """Whether no wire at either end of the row carried current during the last scan."""
        series = self._rig.series
        return row * series not in self.scan_taps and (row + 1) * series not in self.scan_taps

    def test_wires(self, afresh: bool = False) -> None:
        """Begin an open-wire test, unless one is under way. `wire_tests` counts those that have ended."""
        if not self._rig.cells:
            self.wire_tests += not afresh
        elif afresh or not self._wire_test:
            self._wire_test = self._rig.cells.open_wire_test()

    def tend(self) -> None:
        """After some scans: a slice of an open-wire test, or else the monitors' configuration and the thermistors."""
        cells, self.untended = self._rig.cells, False
        if not cells:
            return
        if self._wire_test and self.scans % _CHORE_SCANS != 1:
            finished = next(self._wire_test, None)
            if finished is not False:
                self._wire_test = None
                self.wire_tests += bool(finished)
        else:
            cells.bleed(None)
            cells.read_temperatures()
