"""Many capacitors switched along a string of cells by two phases: the periodic steady state.

Capacitors that span the same cell in the same phase share its resistance, so they cannot be solved one by one.
In the eigenvectors of a phase's resistance matrix they part into independent RC circuits.
"""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    Matrix = list[list[float]]
    Span = tuple[int, int]


def layout(topology: str, cells: int) -> "list[tuple[Span, Span]]":
    """For each capacitor, the two taps that it joins in phase A and in phase B. Tap 0 is the negative end."""
    # Half bridge k rests on tap k in phase A and on tap k - 1 in phase B.
    bridges = [(k, k + 1) for k in range(1, cells)]
    if topology == "double-tiered":
        bridges += [(k, k + 2) for k in range(1, cells - 1)]
    elif topology == "star":
        hub = (cells + 1) // 2
        bridges = [(min(k, hub), max(k, hub)) for k in range(1, cells + 1) if k != hub]
    elif topology not in ("classical", "chain"):
        raise ValueError("no switched-capacitor circuit is called " + topology)
    spans = [((low, high), (low - 1, high - 1)) for low, high in bridges]
    if topology == "chain":
        spans.append(((0, 1), (cells - 1, cells)))
    return spans


def _eigen(matrix: "Matrix") -> "tuple[list[float], Matrix]":
    """Eigenvalues and eigenvectors (as rows) of a symmetric matrix, by Jacobi rotations."""
    size = len(matrix)
    a = [row[:] for row in matrix]
    vectors = [[float(i == j) for j in range(size)] for i in range(size)]
    for _ in range(30):
        rotated = False
        for p in range(size):
            for q in range(p):
                if abs(a[p][q]) <= 1e-9 * (abs(a[p][p]) + abs(a[q][q])):
                    continue
                rotated = True
                angle = math.atan2(2 * a[p][q], a[p][p] - a[q][q]) / 2
                c, s = math.cos(angle), math.sin(angle)
                for rows in (a, vectors):
                    both = list(zip(rows[p], rows[q]))
                    rows[p], rows[q] = [c * x + s * y for x, y in both], [c * y - s * x for x, y in both]
                for row in a:
                    row[p], row[q] = c * row[p] + s * row[q], c * row[q] - s * row[p]
        if not rotated:
            break
    return [a[k][k] for k in range(size)], vectors


def _combine(weights: "list[float]", vectors: "Matrix") -> "Matrix":
    """The symmetric matrix that has these eigenvalues and eigenvectors."""
    columns = list(zip(*vectors))
    return [[sum(w * x * y for w, x, y in zip(weights, left, right)) for right in columns] for left in columns]


def _times(matrix: "Matrix", vector: "list[float]") -> "list[float]":
    return [sum([x * y for x, y in zip(row, vector)]) for row in matrix]


def _plus(left: "Matrix", right: "Matrix") -> "Matrix":
    return [[x + y for x, y in zip(one, other)] for one, other in zip(left, right)]


class CapacitorNetwork:
    """`circuit_ohm` is the resistance of each capacitor's own loop: its switches, wiring and ESR."""

    def __init__(
        self,
        spans: "list[tuple[Span, Span]]",
        cell_ohm: "list[float]",
        farad: float,
        circuit_ohm: float,
        period_s: float,
        on_s: "tuple[float, float]",
    ) -> None:
        self._spans = spans
        equivalent, circuit = [], []
        for phase in (0, 1):
            taps = [span[phase] for span in spans]
            shared = [[sum(cell_ohm[max(a[0], b[0]) : min(a[1], b[1])]) + 0.0 for b in taps] for a in taps]
            for k, row in enumerate(shared):
                row[k] += circuit_ohm
            modes_ohm, vectors = _eigen(shared)
            seen_ohm = [period_s / (2 * farad * math.tanh(on_s[phase] / (2 * ohm * farad))) for ohm in modes_ohm]
            equivalent.append(_combine(seen_ohm, vectors))
            circuit.append(_combine([seen * circuit_ohm / ohm for seen, ohm in zip(seen_ohm, modes_ohm)], vectors))
        values_ohm, vectors = _eigen(_plus(*equivalent))
        self._siemens = _combine([1 / ohm for ohm in values_ohm], vectors)
        self._circuit_ohm = _plus(*circuit)

    def solve(self, source_v: "list[float]") -> "tuple[list[float], float, float]":
        """Each cell's mean charging current, the whole resistive loss and the part of it outside the cells.

        `source_v` is each cell's voltage behind its series resistance.
        """
        gaps_v = [sum(source_v[a[0] : a[1]]) - sum(source_v[b[0] : b[1]]) for a, b in self._spans]
        carried_a = _times(self._siemens, gaps_v)
        cell_a = [0.0] * len(source_v)
        for (a, b), amps in zip(self._spans, carried_a):
            for cell in range(*a):
                cell_a[cell] -= amps
            for cell in range(*b):
                cell_a[cell] += amps
        whole_w, circuit_w = _times([gaps_v, _times(self._circuit_ohm, carried_a)], carried_a)
        return cell_a, whole_w, circuit_w
