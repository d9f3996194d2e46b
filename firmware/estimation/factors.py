"""A covariance kept as U D U', which rounding in 32-bit floats cannot make negative.

`d` is the diagonal. `u` is the unit upper triangle, packed by columns: row i of column j is at j(j-1)/2 + i.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array


def variance(u: "array[float]", d: "array[float]", row: int) -> float:
    total = d[row]
    at = row * (row + 3) // 2
    for j in range(row + 1, len(d)):
        value = u[at]
        total += value * value * d[j]
        at += j
    return total


def add_noise(u: "array[float]", d: "array[float]", row: int, noise: float, first: float = 0.0) -> None:
    """Add `noise` to a later state's variance (Agee and Turner). State 0 moves with it, `first` times as far."""
    work = [0.0] * row + [1.0]
    work[0] += first
    for j in range(row, 0, -1):
        lead = work[j]
        old = d[j]
        new = old + noise * lead * lead
        if new < 1e-30:
            new = 1e-30
        d[j] = new
        noise /= new
        pull = noise * lead
        noise *= old
        at = j * (j - 1) // 2
        for i in range(j):
            work[i] = value = work[i] - lead * u[at]
            u[at] += pull * value
            at += 1
    d[0] += noise * work[0] * work[0]


def observe(u: "array[float]", d: "array[float]", h: "list[float]", noise: float) -> float:
    """Take in one measurement of h.x (Bierman's update).

    Returns the variance of the innovation, and leaves in `h` the Kalman gain times that variance.
    """
    slopes = h[:]
    at = 0
    for j in range(len(d)):
        seen = slopes[j]
        for i in range(j):
            seen += u[at + i] * slopes[i]
        h[j] = weight = d[j] * seen
        pull = seen / noise
        total = noise + weight * seen
        d[j] *= noise / total
        noise = total
        for i in range(j):
            value = u[at]
            gain = h[i]
            u[at] = value - pull * gain
            h[i] = gain + weight * value
            at += 1
    return noise


def scale(u: "array[float]", d: "array[float]", row: int, factor: float) -> None:
    """Multiply one state's error by `factor`."""
    if factor < 0.001:
        factor = 0.001
    d[row] *= factor * factor
    at = row * (row - 1) // 2
    for i in range(at, at + row):
        u[i] /= factor
    at += 2 * row
    for j in range(row + 1, len(d)):
        u[at] *= factor
        at += j
