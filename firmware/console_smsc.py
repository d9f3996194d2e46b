"""The console of the switch-matrix rig, which adds `pair` and `scan`."""

from firmware import console
from firmware import console_text as text
from firmware.planning.smsc_scan import Scan
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator


class _ListedScan(Scan):
    def __init__(self, cells: int) -> None:
        super().__init__(cells, cells - 1)
        self.found_ma: list[int] = []

    def record(self, limited_a: float, open_a: float, held_a: float) -> None:
        super().record(limited_a, open_a, held_a)
        self.found_ma.append(round(1000 * held_a))


class Console(console.Console):
    def pair(self, first: int, second: int, seconds: float = 5) -> None:
        a, b = (console._whole("the cell", n, self._rig.rows) - 1 for n in (first, second))
        if a == b:
            raise ValueError("name two different cells")
        seen: list[float] = []

        def wish() -> Wish:
            if b in self._rig.equalizer.row_a:
                seen[:] = [self._rig.equalizer.row_a[b]]
            return Wish(0, stage=(a, b), row=b, other=a)

        self._hold(seconds, wish, False)
        if seen:
            print("Cell %d to cell %d: %+.3f A" % (first, second, seen[0]))
        elif not self._controller.fault:
            print("No current was allowed: a cell is at a limit, or too cold.")

    def scan(self) -> None:
        """The paper's current matrix."""
        controller, cells = self._controller, self._rig.rows
        scan = _ListedScan(cells)
        if controller.tested or self._test():
            controller.run(self._scanning(scan))
            self._finish()
        if scan.done == scan.count:
            print("mA from the row's cell to the column's\n    " + "".join("%6d" % (k + 1) for k in range(1, cells)))
            for home in range(cells - 1):
                row = [scan.found_ma.pop(0) for _ in range(home + 1, cells)]
                print("%4d" % (home + 1) + " " * 6 * home + "".join("%6d" % each for each in row))
            print("The largest is from cell %d to cell %d." % (scan.best[0] + 1, scan.best[1] + 1))
        elif not controller.fault:
            print("No current was allowed: the pack is too cold.")
        text.show_fault(controller)

    def _scanning(self, scan: Scan) -> "Iterator[Wish]":
        while scan.done < scan.count:
            yield Wish(100, "scan", stage=scan)
            if self._controller.interlocks.blocked:
                break
        yield Wish(50, "rest")
