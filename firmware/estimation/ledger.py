"""Charge counted in integers. A 32-bit float stops changing long before a day is over."""

from array import array

_UAMS_PER_AS = 1e9


class Ledger:
    """Microampere-milliseconds through the whole string, and through each row on top of that."""

    def __init__(self, rows: int) -> None:
        self.common = 0
        self._extra = array("q", [0] * rows)

    def count(self, elapsed_ms: int, pack_a: float, row_a: "dict[int, float]") -> None:
        self.common += round(pack_a * 1e6) * elapsed_ms
        extra = self._extra
        for row, amps in row_a.items():
            extra[row] += round(amps * 1e6) * elapsed_ms

    def extra(self, row: int) -> int:
        return self._extra[row]

    def total(self, row: int) -> int:
        return self.common + self._extra[row]


def ampere_seconds(counted: int) -> float:
    """For a difference of two readings of the ledger: subtract first, as only then is a float fine enough."""
    return counted / _UAMS_PER_AS
