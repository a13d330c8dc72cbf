"""Random numbers that belong to a table's cells, whatever the order of its rows and columns, or its units.

Each is a hash of the standardised values of its cell and its row. Those are rounded first, so that
noise in their last digits changes nothing.
"""

from functools import lru_cache

import numpy as np

from .arrays import Array, Place, cast, namespace, reciprocal, zero_gaps

_SLOTS = 2**14
_STEPS = 651.8986  # to a standard deviation; not round, so that tidy values fall on no edge


@lru_cache(4)
def _tables(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    for_row, for_cell = rng.integers(_SLOTS, size=(2, _SLOTS), dtype=np.int32)
    return for_row, for_cell, (rng.permutation(_SLOTS) + 0.5) / _SLOTS


def _look_up(table: np.ndarray, keys: Array) -> Array:
    xp = namespace(keys)
    return xp.reshape(xp.take(Place.of(keys).put(table), xp.reshape(keys & (_SLOTS - 1), (-1,))), keys.shape)


def _steps(standard: Array) -> Array:
    return namespace(standard).astype(abs(standard) * _STEPS, namespace(standard).int32)


def luck(values: Array, seed: int) -> Array:
    """(n, K) uniform between 0 and 1 in the observed cells, and 0 in the gaps, which are NaN."""
    xp, mask = namespace(values), cast(values == values, values)
    per_cell = reciprocal(xp.sum(mask, axis=0))
    centred = zero_gaps(values - xp.sum(zero_gaps(values), axis=0) * per_cell)
    steps = _steps(centred * xp.sqrt(reciprocal(xp.sum(centred**2, axis=0) * per_cell)))
    for_row, for_cell, uniform = _tables(seed)
    rows = xp.sum(_look_up(for_row, steps), axis=1, keepdims=True, dtype=steps.dtype)
    return cast(_look_up(uniform, rows ^ _look_up(for_cell, steps)), values) * mask


def row_luck(standard: Array, seed: int) -> Array:
    """(n,) the same, more cheaply, for whole rows that are standardised already and have 0 in their gaps."""
    xp = namespace(standard)
    return _look_up(_tables(seed)[2], _steps(xp.sum(xp.abs(standard), axis=1) * 8))
