"""A small convex quadratic program, by the dual active-set method of Goldfarb and Idnani.

Only orthogonal rotations update its factors, which keeps it accurate in 32-bit floats. It needs no
feasible starting point. Every function yields between slices of work.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    # A constraint: sum(weight * x[index] for index, weight in terms) >= floor.
    Row = tuple[list[tuple[int, float]], float]

_SLACK = 2e-6  # a row that misses its floor by less than this holds
_DEPENDENT = 1e-9  # squared sine of the angle below which a row repeats the active ones


def _dot(a: "list[float]", b: "list[float]") -> float:
    total = 0.0
    for x, y in zip(a, b):
        total += x * y
    return total


def _apply(terms: "list[tuple[int, float]]", x: "list[float]") -> float:
    total = 0.0
    for i, weight in terms:
        total += weight * x[i]
    return total


def _step(x: "list[float]", length: float, direction: "list[float]") -> "list[float]":
    return [a + length * b for a, b in zip(x, direction)]


def _conjugate_basis(hessian: "list[list[float]]") -> "Generator[None, None, list[list[float]]]":
    """Vectors b with b[i]' H b[j] = 1 if i == j else 0: the rows of the inverse Cholesky factor."""
    n = len(hessian)
    basis: list[list[float]] = []
    for i in range(n):
        vector = [0.0] * i + [1.0]
        pivot = hessian[i][i]
        for j, earlier in enumerate(basis):
            overlap = _dot(earlier, hessian[i])
            pivot -= overlap * overlap
            for k in range(j + 1):
                vector[k] -= overlap * earlier[k]
            if j & 7 == 7:
                yield
        scale = max(pivot, 1e-6 * hessian[i][i]) ** -0.5
        basis.append([value * scale for value in vector])
        yield
    return [vector + [0.0] * (n - len(vector)) for vector in basis]


def _rotate(basis: "list[list[float]]", i: int, a: float, b: float) -> "tuple[float, float, float]":
    """Turn basis vectors i and i + 1 so that the components (a, b) become (length, 0)."""
    length = (a * a + b * b) ** 0.5
    if not length:
        return 1.0, 0.0, 0.0
    cos, sin = a / length, b / length
    first, second = basis[i], basis[i + 1]
    for k, x in enumerate(first):
        y = second[k]
        first[k] = cos * x + sin * y
        second[k] = cos * y - sin * x
    return cos, sin, length


def _release(basis: "list[list[float]]", columns: "list[list[float]]", which: int) -> "Generator[None, None, None]":
    """Take one column out of the triangular factor, and make it triangular again."""
    del columns[which]
    for i in range(which, len(columns)):
        cos, sin, columns[i][i] = _rotate(basis, i, columns[i][i], columns[i].pop())
        for column in columns[i + 1 :]:
            column[i], column[i + 1] = cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]
        yield


def _most_broken(rows: "list[Row]", active: "list[int]", x: "list[float]") -> "Generator[None, None, int]":
    worst, worst_miss = -1, _SLACK
    for index, (terms, floor) in enumerate(rows):
        if index not in active:
            miss = floor - _apply(terms, x)
            if miss > worst_miss:
                worst, worst_miss = index, miss
        if index & 15 == 15:
            yield
    return worst


def solve(
    hessian: "list[list[float]]", gradient: "list[float]", rows: "list[Row]"
) -> "Generator[None, None, tuple[list[float], list[float]] | None]":
    """Minimise x'Hx/2 + g'x subject to `rows`. H is positive definite; scale x and the rows to about 1.

    Returns x and a multiplier a row, or None if the rows contradict each other.
    """
    n = len(gradient)
    basis = yield from _conjugate_basis(hessian)
    x = [0.0] * n
    for vector in basis:
        x = _step(x, -_dot(vector, gradient), vector)
        yield
    active: list[int] = []
    prices: list[float] = []
    columns: list[list[float]] = []  # the active rows in the basis: upper triangular
    for _ in range(4 * (n + len(rows))):
        index = yield from _most_broken(rows, active, x)
        if index < 0:
            multipliers = [0.0] * len(rows)
            for index, price in zip(active, prices):
                multipliers[index] = price
            return x, multipliers
        terms, floor = rows[index]
        price = 0.0
        while True:
            held = len(active)
            parts = [_apply(terms, vector) for vector in basis]
            yield
            # Gather all of the row that the active ones do not span into basis[held]: the way to move.
            for i in range(n - 2, held - 1, -1):
                if parts[i + 1]:
                    parts[i] = _rotate(basis, i, parts[i], parts[i + 1])[2]
                    yield
            del parts[held + 1 :]
            free = parts[held] if held < n else 0.0
            if free * free <= _DEPENDENT * _dot(parts, parts):
                free = 0.0
            shift = parts[:held]
            leaving, length = -1, 0.0
            for i in range(held - 1, -1, -1):
                column = columns[i]
                shift[i] = rate = shift[i] / column[i]
                for k in range(i):
                    shift[k] -= rate * column[k]
                if rate > 0 and (leaving < 0 or prices[i] < length * rate):
                    leaving, length = i, prices[i] / rate
                if i & 7 == 7:
                    yield
            if free:
                full = (floor - _apply(terms, x)) / (free * free)
                if leaving < 0 or full <= length:
                    leaving, length = -1, full
                x = _step(x, length * free, basis[held])
            elif leaving < 0:
                return None
            prices = _step(prices, -length, shift)
            price += length
            yield
            if leaving < 0:
                active.append(index)
                prices.append(price)
                columns.append(parts)
                break
            del active[leaving], prices[leaving]
            yield from _release(basis, columns, leaving)
    return None
