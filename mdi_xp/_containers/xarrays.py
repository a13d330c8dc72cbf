"""An xarray DataArray as a container: its first dimension is the rows, its second the columns."""

from typing import Any

import array_api_compat as compat

from .._core.arrays import Array
from .arguments import is_name
from .arrays import ArrayTable
from .base import Choice, Container, Names
from .cells import check_names, check_shape


class _WithCoordinates(ArrayTable):
    def __init__(self, X: Any, choice: Choice) -> None:
        self._array = X
        self.index, columns = (X.indexes.get(dimension) for dimension in X.dims)
        names = None if columns is None else columns.tolist()
        check_names(names or ())
        super().__init__(X.data, choice, names)

    def restore(self, filled: Array) -> Any:
        return self._array.copy(data=super().restore(filled))

    def blank(self, cells: Array) -> Any:
        return self._array.copy(data=super().blank(cells))

    def by_row(self, array: Array, names: Names = None) -> Any:
        rows, columns = self._array.dims
        if array.ndim == 2 and names is None:
            coordinates = self._array.isel({columns: list(self._modelled)}).coords
            return type(self._array)(array, coordinates, (rows, columns))
        coordinates = {key: value for key, value in self._array.coords.items() if columns not in value.dims}
        if array.ndim == 1:
            return type(self._array)(array, coordinates, (rows,), names)
        return type(self._array)(array, coordinates | {"component": list(names or ())}, (rows, "component"))

    def row_argument(self, name: str, value: Any) -> Array:
        if is_name(value, self._names) and value not in self._names and value in self._array.coords:
            value = self._array.coords[value]
        return super().row_argument(name, value)


def open_data_array(X: Any, choice: Choice) -> Container:
    check_shape(X.shape)
    if not compat.is_dask_array(X.data):
        return _WithCoordinates(X, choice)
    from .dask_arrays import DaskArray

    class Lazy(_WithCoordinates, DaskArray):
        pass

    return Lazy(X, choice)
