"""Two-input Mamdani inference: minimum for AND and implication, maximum to combine, centroid.

A variable has five sets, NB NS ZO PS PB. Each is 1 on its core and falls in a straight line to 0 at its
neighbours' cores. An input therefore belongs to at most two sets, at most four rules fire, and the centroid
has a closed form: nothing is sampled, which is what makes it fast enough for the board.
"""

TERMS = ("NB", "NS", "ZO", "PS", "PB")


def variable(*points: float) -> tuple:
    """Start and end of each set's core. Five points give five triangles; of six, the middle two are ZO's flat top."""
    if len(points) not in (5, 6) or any(points[i] >= points[i + 1] for i in range(len(points) - 1)):
        raise ValueError("a fuzzy variable needs five or six rising break points")
    nb, ns, ps, pb = points[0], points[1], points[-2], points[-1]
    return (nb, nb, ns, ns, points[2], points[-3], ps, ps, pb, pb)


def rules(table: str) -> bytes:
    """The 25 conclusions of a table whose rows are the first input's sets and whose columns are the second's."""
    words = table.split()
    if len(words) != 25 or any(word not in TERMS for word in words):
        raise ValueError("a rule table needs 25 entries out of NB, NS, ZO, PS and PB")
    return bytes(TERMS.index(word) for word in words)


def fuzzify(cores: tuple, value: float) -> tuple:
    """The (set, membership) pairs of a value. Beyond the range, it belongs wholly to the outermost set."""
    for term in range(4):
        end = cores[2 * term + 1]
        if value <= end:
            return ((term, 1.0),)
        start = cores[2 * term + 2]
        if value < start:
            share = (value - end) / (start - end)
            return ((term, 1.0 - share), (term + 1, share))
    return ((4, 1.0),)


def infer(table: bytes, rows: tuple, columns: tuple, output: tuple) -> float:
    """The crisp output for two fuzzified inputs."""
    heights = [0.0] * 5
    for row, row_grade in rows:
        for column, column_grade in columns:
            term = table[5 * row + column]
            grade = row_grade if row_grade < column_grade else column_grade
            if grade > heights[term]:
                heights[term] = grade
    return centroid(output, heights)


def centroid(cores: tuple, heights: list) -> float:
    """Centre of gravity of the union of the sets, each cut off at its height."""
    area = moment = 0.0
    for term in range(5):
        height = heights[term]
        if not height:
            continue
        start, end = cores[2 * term], cores[2 * term + 1]
        # Area, and moment about its foot, of a ramp of unit width that is cut off at this height.
        ramp_area = height * (1.0 - 0.5 * height)
        ramp_moment = height * (0.5 - height * height / 6.0)
        if end > start:
            part = height * (end - start)
            area += part
            moment += part * 0.5 * (start + end)
        if term:
            foot = cores[2 * term - 1]
            width = start - foot
            area += width * ramp_area
            moment += width * (foot * ramp_area + width * ramp_moment)
            if heights[term - 1]:
                # The part under both this ramp and the neighbour's has been counted twice.
                shared = min(height, heights[term - 1], 0.5)
                part = width * shared * (1.0 - shared)
                area -= part
                moment -= part * (foot + 0.5 * width)
        if term < 4:
            foot = cores[2 * term + 2]
            width = foot - end
            area += width * ramp_area
            moment += width * (foot * ramp_area - width * ramp_moment)
    return moment / area
