"""Anderson mixing of a fixed-point iteration, held close to the plain iteration's path."""

from collections import deque

from .._core.arrays import Array, dot, epsilon, eye, namespace, reciprocal

_DEPTH = 8
_HISTORY_NUMBERS = 2**22  # long states get a shorter memory


class Anderson:
    def __init__(self, length: int) -> None:
        depth = max(2, min(_DEPTH, _HISTORY_NUMBERS // length))
        self._residuals: deque[Array] = deque(maxlen=depth)  # differences between sweeps
        self._images: deque[Array] = deque(maxlen=depth)
        self._last: tuple[Array, Array] | None = None

    def record(self, residual: Array, image: Array) -> None:
        if self._last is not None:
            self._residuals.append(residual - self._last[0])
            self._images.append(image - self._last[1])
        self._last = residual, image

    def restart(self, residual: Array, image: Array) -> None:
        """Go on with a map that differs by a constant, so that the slopes found so far still hold."""
        self._last = residual, image

    def forget(self) -> None:
        self._residuals.clear()
        self._images.clear()
        self._last = None

    def leap(self) -> Array | None:
        """What to add to the last image to reach the fixed point, if the map were linear."""
        if self._last is None or not self._residuals:
            return None
        residual = self._last[0]
        xp = namespace(residual)
        differences = xp.stack(list(self._residuals))
        gram, overlap = differences @ differences.mT, differences @ residual
        del differences
        scale = xp.sqrt(reciprocal(xp.linalg.diagonal(gram)))
        system = gram * scale * scale[:, None] + epsilon(gram) ** 0.65 * eye(scale.shape[0], gram)
        weights = xp.linalg.solve(system, (overlap * scale)[:, None])[:, 0] * scale
        leap = -weights @ xp.stack(list(self._images))
        # A leap against the iteration's own direction heads for a fixed point that repels it,
        # such as the wrong one of two eigenvectors. Mirrored, it hastens the escape.
        return xp.where(dot(leap + residual, residual) < 0, -leap, leap)
