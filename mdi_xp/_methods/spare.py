"""TSR on a big table with more components than the table has.

The spare ones lie among nearly tied eigenvalues of noise. Their fills raise their own eigenvalues, by
much more than those differ, so a sweep turns them only a small part of the way to where they belong.
A fit without them shows the eigenvalues unraised, and so by how much each turn falls short.
"""

from .._core.arrays import Array, at_least, cast, epsilon, full, namespace

CLEAR = 1.5  # an eigenvalue over the next, for a component that stands clear
_MOST_GAIN = 10.0
_MOST_SWEEPS = 40  # if the fit has not settled by then, the gains were wrong


def clear_components(matrix: Array, size: int) -> int:
    """How many of the first `size` components stand clear, if the others are like noise; else 0."""
    xp = namespace(matrix)
    values = xp.flip(xp.linalg.eigvalsh(matrix))[: 2 * size]
    if values.shape[0] <= size + 1:
        return 0
    count = int(xp.sum(cast(values > CLEAR * values[-1], values)))
    return count if 0 < count < size and bool(values[count - 1] > CLEAR * values[count]) else 0


class Turner:
    """From the covariance of a fit with `clear` components, for one with `size`."""

    def __init__(self, matrix: Array, clear: int, size: int) -> None:
        self._spare, self._rest, self._sweeps = slice(clear, size), slice(size, None), 0
        self._gaps = self._differences(namespace(matrix).flip(namespace(matrix).linalg.eigvalsh(matrix)))

    def _differences(self, values: Array) -> Array:
        return at_least(values[self._spare, None] - values[self._rest], epsilon(values))

    def further(self, before: Array, after: Array) -> Array:
        """The covariance `after` a sweep, with the spare components turned the whole way."""
        self._sweeps += 1
        if self._sweeps > _MOST_SWEEPS:
            return after
        xp = namespace(before)
        values, vectors = (xp.flip(part, axis=-1) for part in xp.linalg.eigh(before))
        spare, rest = vectors[:, self._spare], vectors[:, self._rest]
        gain = xp.minimum(at_least(self._differences(values) / self._gaps, 1), full((), _MOST_GAIN, values))
        turn = spare @ (spare.mT @ (after - before) @ rest * (gain - 1)) @ rest.mT
        return after + turn + turn.mT
