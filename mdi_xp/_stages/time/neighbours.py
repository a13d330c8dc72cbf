"""The observed cells before and after each gap."""

from ..._core.arrays import Array, arange, cast, namespace, zero_gaps

_MEMORY = 50  # steps over which a first guess forgets the nearest observation


def neighbours(observed: Array) -> tuple[Array, Array]:
    """For each cell of (n, K), the last observed row up to it and the first from it on; -n or 2n if none."""
    xp, n_rows = namespace(observed), observed.shape[0]
    rows = xp.astype(arange(n_rows, observed)[:, None], xp.int32)
    gaps = xp.astype(~observed, xp.int32)
    before, after = rows - gaps * (rows + n_rows), rows + gaps * (2 * n_rows - rows)
    span = 1
    while span < n_rows and bool(xp.any(gaps)):  # each pass looks twice as far
        before[span:, :] = xp.maximum(before[span:, :], before[:-span, :])
        after[:-span, :] = xp.minimum(after[:-span, :], after[span:, :])
        span *= 2
        gaps = ((before < 0) & (rows >= span)) | ((after >= n_rows) & (rows < n_rows - span))
    return xp.astype(before, xp.int64), xp.astype(after, xp.int64)


def interpolate(values: Array) -> tuple[Array, Array]:
    """Centred columns with straight lines across their gaps, and each cell's distance to an observed one.

    Far from any observation the lines sink to 0.
    """
    xp, (n_rows, width) = namespace(values), values.shape
    rows, columns = arange(n_rows, values)[:, None], arange(width, values)
    flat, ends, distances = xp.reshape(zero_gaps(values), (-1,)), [], []
    for found in neighbours(values == values):
        cells = xp.reshape(found % n_rows * width + columns, (-1,))  # none found: row 0, and no weight
        ends.append(xp.reshape(xp.take(flat, cells), values.shape))
        absent = cast((found < 0) | (found >= n_rows), values)
        distances.append(cast(xp.abs(found - rows), values) + absent * (100 * _MEMORY * n_rows))
    back, ahead = distances
    distance = xp.minimum(back, ahead)
    line = ends[0] + (ends[1] - ends[0]) * (back / (back + ahead + cast(distance == 0, values)))
    return line / (1 + (distance / _MEMORY) ** 2), distance
