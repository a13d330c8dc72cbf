"""Cheap looks at a table in memory, on any device. Only their small answers reach the host."""

import numpy as np

from ..._containers.base import take_columns
from ..._core.arrays import Array, full, namespace, on_device, to_host

_HOST_CELLS, _DEVICE_CELLS = 2**16, 2**22


def _blocks(values: Array) -> list[Array]:
    """Small enough for a CPU's cache, and large enough to keep a GPU busy."""
    n_rows, width = values.shape
    step = max(1, (_HOST_CELLS if isinstance(values, np.ndarray) else _DEVICE_CELLS) // width)
    return [values[start : min(start + step, n_rows), :] for start in range(0, n_rows, step)]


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


def beyond(values: Array, ends: Array) -> np.ndarray | None:
    """Which columns have a value outside their `ends` (2, K); None if none has."""
    if isinstance(values, np.ndarray) and isinstance(ends, np.ndarray):  # quick, and usually enough
        low, high = ends[0], ends[1]
        if not any(np.count_nonzero((block < low) | (block > high)) for block in _blocks(values)):
            return None
    (low, high), (lowest, highest) = to_host(ends), extremes(values)
    found = (lowest < low) | (highest > high)
    return found if found.any() else None


@on_device
def empty_rows(values: Array) -> np.ndarray:
    if isinstance(values, np.ndarray):
        rows = np.isnan(values[:, 0]).nonzero()[0]  # only these need be read
        return rows[np.isnan(values[rows]).all(axis=1)] if rows.size else rows
    xp = namespace(values)
    return np.flatnonzero(to_host(xp.concat([xp.all(block != block, axis=1) for block in _blocks(values)])))


@on_device
def columns(values: Array, positions: np.ndarray) -> np.ndarray:
    return to_host(take_columns(values, positions.tolist())).astype(float, copy=False)
