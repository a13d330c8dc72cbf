"""A Dask dataframe as a container: each partition is opened as a pandas frame when it is computed."""

from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np

from .._core.arrays import Array
from . import Container, Labels, Names
from .frames import PandasFrame


class DaskFrame(Container):
    style = "pandas"
    labels: Labels

    def __init__(self, frame: Any, columns: Labels | None) -> None:
        # Dask's optimiser may merge partitions, so settle them once for the way in and the way back.
        frame = frame.optimize()
        self._parts, self._divisions = frame.to_delayed(optimize_graph=False), frame.divisions
        self._meta = frame._meta
        # An object column cannot be told from text without computing it.
        typed = self._meta.loc[:, self._meta.dtypes != np.dtype(object)]
        empty = PandasFrame(typed if columns is None else self._meta, columns)
        self.labels, dtype = empty.labels, empty.values.dtype
        read = dask.delayed(partial(_read, labels=self.labels, dtype=dtype), pure=True)
        shape = (np.nan, len(self.labels))
        blocks = [da.from_delayed(read(part), shape, meta=empty.values) for part in self._parts]
        self.values = da.concatenate(blocks, allow_unknown_chunksizes=True)

    def restore(self, filled: Array) -> Any:
        return self._map("restore", filled)

    def blank(self, cells: Array) -> Any:
        return self._map("blank", cells)

    def by_row(self, array: Array, names: Names = None) -> Any:
        return self._map("by_row", array, names)

    def _map(self, method: str, array: Array, *arguments: Any) -> Any:
        """Call a method of every opened partition with its block of `array`."""
        call = partial(_call, labels=self.labels, method=method, arguments=arguments)
        meta = call(self._meta, np.empty((0, *array.shape[1:]), array.dtype))
        blocks = (
            array.rechunk(dict.fromkeys(range(1, array.ndim), -1)).to_delayed(optimize_graph=False).ravel()
        )
        task = dask.delayed(call, pure=True)
        parts = [task(part, block) for part, block in zip(self._parts, blocks, strict=True)]
        with dask.config.set({"dataframe.convert-string": False}):  # object columns pass through as they are
            return dd.from_delayed(parts, meta, self._divisions)


class _Partition(PandasFrame):
    """Every partition must come back with the same types, and a worker's warnings reach nobody."""

    def _warn_of_gaps(self) -> None:
        pass

    def _replace(self, values: np.ndarray) -> Any:
        return self._write(values, self._modelled)


def _read(part: Any, labels: Labels, dtype: Any) -> np.ndarray:
    return _Partition(part, labels).values.astype(dtype, copy=False)


def _call(part: Any, block: Array, labels: Labels, method: str, arguments: tuple[Any, ...]) -> Any:
    return getattr(_Partition(part, labels), method)(block, *arguments)
