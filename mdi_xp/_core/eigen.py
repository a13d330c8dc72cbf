"""A few leading eigenvectors, without the cost of all."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, Place, at_least, cast, epsilon, eye, full, namespace, reciprocal
from .linalg import apply, combine

_SPARE = 8  # vectors carried beside the wanted ones
_ROUNDS, _STEPS = 5, 6


def separated_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array] | None:
    """The largest eigenvalues of a big semi-definite matrix and their vectors (count, K), by block iteration.

    None if the matrix is small, or if they do not stand clear enough of the rest to settle quickly.
    """
    xp, width = namespace(matrix), matrix.shape[0]
    if width < 25 * (count + _SPARE):
        return None
    image = matrix @ Place.of(matrix).put(np.random.default_rng(0).standard_normal((width, count + _SPARE)))
    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            basis = xp.linalg.qr(image).Q
            image = matrix @ basis
        values, turn = xp.linalg.eigh(basis.mT @ image)
        values, turn = xp.flip(values[-count:]), xp.flip(turn[:, -count:], axis=1).mT
        vectors = turn @ basis.mT
        errors = xp.linalg.vector_norm(turn @ image.mT - values[:, None] * vectors, axis=1)
        if bool(xp.all(errors <= 30 * epsilon(matrix) * values[0])):
            return at_least(values, 0), vectors
    return None


def leading_vectors(operator: Callable[[Array], Array], start: Array, count: int, most: int) -> Array:
    """The first `count` eigenvectors (p, count, K) of p semi-definite operators, by batched Lanczos.

    `operator` maps (p, K) to (p, K), and its rank is below `most`. Vectors past its rank are zero.
    """
    xp = namespace(start)
    eps = epsilon(start)
    most = max(most, count)
    basis = (start * reciprocal(xp.linalg.vector_norm(start, axis=1, keepdims=True)))[:, None, :]
    diagonal, below = [], []
    size, check = full(start.shape[:1], 0, start), count + 7
    while True:
        image = operator(basis[:, -1, :])
        size = xp.maximum(size, xp.linalg.vector_norm(image, axis=1))
        overlap = apply(basis, image)
        image = image - combine(overlap, basis)
        image = image - combine(apply(basis, image), basis)  # twice is enough
        length = xp.linalg.vector_norm(image, axis=1)
        length = length * cast(length > 50 * eps * size, length)
        diagonal.append(overlap[:, -1])
        below.append(length)
        steps = len(diagonal)
        if steps >= min(check, most):
            values, vectors = xp.linalg.eigh(
                _tridiagonal(xp.stack(diagonal, axis=1), xp.stack(below, axis=1))
            )
            values, vectors = xp.flip(values[:, -count:], axis=1), xp.flip(vectors[:, :, -count:], axis=2)
            error = xp.abs(vectors[:, -1, :]) * length[:, None]
            allowed = eps**0.7 * at_least(values, 0) + eps * size[:, None]
            if steps >= most or bool(xp.all(error <= allowed)):
                return (vectors * cast(values > 50 * eps * size[:, None], values)[:, None, :]).mT @ basis
            check = steps + max(3, steps // 2)
        basis = xp.concat([basis, (image * reciprocal(length)[:, None])[:, None, :]], axis=1)


def _tridiagonal(diagonal: Array, below: Array) -> Array:
    size = diagonal.shape[1]
    identity = eye(size + 1, diagonal)
    lower = below[:, None, :] * identity[:-1, 1:]
    return diagonal[:, None, :] * identity[1:, 1:] + lower + lower.mT
