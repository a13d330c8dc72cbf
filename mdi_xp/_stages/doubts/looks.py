"""Cheap looks at a table in memory, on any device. Only their small answers reach the host."""

from collections.abc import Iterator

import numpy as np

from ..._containers.base import take_columns
from ..._core.arrays import Array, full, namespace, on_device, to_host

_BLOCK_CELLS = 2**20


def _blocks(values: Array) -> Iterator[Array]:
    n_rows, step = values.shape[0], max(1, _BLOCK_CELLS // values.shape[1])
    return (values[start : min(start + step, n_rows), :] for start in range(0, n_rows, step))


@on_device
def extremes(values: Array) -> tuple[np.ndarray, np.ndarray]:
    """Each column's lowest and highest value. Neither lies beyond any number if the column is empty."""
    if isinstance(values, np.ndarray):
        return np.fmin.reduce(values), np.fmax.reduce(values)
    xp, far = namespace(values), full((), np.inf, values)
    lowest, highest = far, -far
    for block in _blocks(values):
        seen = block == block
        lowest = xp.minimum(lowest, xp.min(xp.where(seen, block, far), axis=0))
        highest = xp.maximum(highest, xp.max(xp.where(seen, block, -far), axis=0))
    return to_host(lowest), to_host(highest)


@on_device
def empty_rows(values: Array) -> np.ndarray:
    xp = namespace(values)
    return np.flatnonzero(to_host(xp.concat([xp.all(block != block, axis=1) for block in _blocks(values)])))


@on_device
def columns(values: Array, positions: np.ndarray) -> np.ndarray:
    return to_host(take_columns(values, positions.tolist())).astype(float, copy=False)
