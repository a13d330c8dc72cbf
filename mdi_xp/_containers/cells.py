"""Whatever is not a frame as an array, and its cells as floats."""

import os
import sys
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import array_api_compat as compat
import numpy as np

from .._core.arrays import Array, Place, namespace
from .._core.errors import listing

_SPARSE = "X is sparse, so its zeros cannot be told from its gaps. Pass a dense array with NaN in the gaps."


def check_shape(shape: tuple[int, ...]) -> None:
    if shape and shape[0] == 0:
        raise ValueError(f"X has no rows: its shape is {shape}. Check how it was read or filtered.")
    if len(shape) != 2:
        remedy = (
            "Pass one row as X[None, :] or frame.iloc[[i]], and one column as X[:, None]."
            if len(shape) == 1
            else "Reshape it so that each row is one observation."
        )
        raise ValueError(f"X must be a 2-D table of rows by columns, but its shape is {shape}. {remedy}")
    if shape[1] == 0:
        raise ValueError(f"X has no columns: its shape is {shape}. Check how it was read or filtered.")


def check_names(names: Sequence[Hashable]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"X has more than one column named {listing(repeated)}. Give each its own name.")


def is_gap(cell: object) -> bool:
    """Whether a Python object marks a gap, other than NaN."""
    pandas = sys.modules.get("pandas")
    return cell is None or cell is np.ma.masked or (pandas is not None and cell is pandas.NA)


def is_number(cell: object) -> bool:
    return isinstance(cell, float | int | Real | Decimal | np.bool_)


def is_a(X: object, module: str, name: str) -> bool:
    # Nothing can be an instance of a class whose module was never imported.
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def as_array(X: Any) -> Array:
    if isinstance(X, np.ndarray):
        return np.asarray(X) if isinstance(X, np.matrix) else X
    if hasattr(X, "nnz") or (compat.is_torch_array(X) and str(X.layout) != "torch.strided"):
        raise TypeError(_SPARSE)
    if compat.is_torch_array(X):
        return X.detach() if X.requires_grad else X
    if compat.is_array_api_obj(X):
        return X
    if isinstance(X, str | bytes | os.PathLike):
        raise TypeError(f"X must be a table, not a {type(X).__name__}. Read the file first, into a frame.")
    if isinstance(X, Sequence):
        return _from_rows(X)
    if hasattr(X, "__array__"):
        return np.asarray(X)
    remedy = "Pass an array, a list of rows, or a pandas, Polars, Arrow or Dask table."
    if isinstance(X, Mapping):
        remedy = "Make a frame of it first, as with pandas.DataFrame(X)."
    elif hasattr(X, "collect"):
        remedy = "Call its collect() first."
    raise TypeError(f"X must be a table, not {type(X).__name__}. {remedy}")


def _from_rows(rows: Sequence[Any]) -> np.ndarray:
    lengths = [len(row) if hasattr(row, "__len__") and not isinstance(row, str) else 1 for row in rows]
    for i, length in enumerate(lengths):
        if length != lengths[0]:
            raise ValueError(
                f"The rows of X differ in length: row 0 has {lengths[0]} values and row {i} has {length}. "
                "Put None or NaN in the gaps."
            )
    if any(isinstance(row, np.ma.MaskedArray) for row in rows):
        return np.ma.array(rows)
    try:
        array = np.asarray(rows)
    except ValueError:  # a cell is itself a list
        return np.asarray(rows, dtype=object)
    # One word turns every number into text, and the word's place would be lost.
    return np.asarray(rows, dtype=object) if array.dtype.kind in "SU" else array


def floats(array: Array) -> Array:
    """A plain array with NaN for gaps, in its own float type if it has one."""
    if type(array) is np.ndarray and array.dtype.kind == "f":
        return array
    if isinstance(array, np.ma.MaskedArray):
        data, hidden = np.asarray(array.data), np.ma.getmaskarray(array)
        if data.dtype == object:
            return _from_objects(np.where(hidden, np.nan, data))
        return np.where(hidden, np.nan, floats(data))
    if hasattr(array, "nnz"):
        raise TypeError(_SPARSE)
    if isinstance(array, np.ndarray) and array.dtype == object:
        return _from_objects(array)
    place = Place.of(array)
    if isinstance(array, np.ndarray) and array.dtype.kind not in "biufc":
        kind = {"V": "records", "M": "dates", "m": "durations"}.get(array.dtype.kind, "text")
        raise TypeError(
            f"X holds {kind} ({array.dtype}), not numbers. Convert it to floats with NaN in the gaps, "
            "or pass a frame, whose other columns pass through."
        )
    if place.xp.isdtype(array.dtype, "complex floating"):
        raise TypeError("X holds complex numbers. Pass the real and imaginary parts as separate columns.")
    return array if place.xp.isdtype(array.dtype, "real floating") else place.put(array, place.real)


def _from_objects(cells: np.ndarray) -> np.ndarray:
    values = np.full(cells.shape, np.nan)
    for (i, j), cell in np.ndenumerate(cells):
        if is_number(cell):
            values[i, j] = cell
        elif not is_gap(cell):
            raise TypeError(
                f"X holds {cell!r} in row {i}, column {j}, which is not a real number. Put None or NaN "
                "in the gaps, or pass a frame, whose text columns pass through."
            )
    return values


def working(source: Array) -> Array:
    """Half, extended and byte-swapped floats as the nearest type that linear algebra takes."""
    xp = namespace(source)
    if source.dtype in (xp.float32, xp.float64):
        return source
    return Place.of(source).put(source, xp.float32 if xp.finfo(source.dtype).bits <= 32 else xp.float64)
