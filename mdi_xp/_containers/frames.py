"""Frames in memory as containers: pandas, Polars and Arrow. Loaded only when one arrives."""

import importlib
import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._core.arrays import Array, to_host
from .._core.errors import listing, warn
from . import Container, Labels, Names, check_shape, is_gap, is_number

_LAST_EXACT_INTEGER = 2**53
_MOST_STRAY_WORDS = 5


class _Frame(Container):
    """What frames in memory share. A subclass reads and writes columns, which are known by position."""

    labels: Labels

    def __init__(self, frame: Any, names: Iterable[Hashable], columns: Labels | None) -> None:
        self._frame, self._names = frame, list(names)
        if columns is None:
            self._modelled = [j for j in range(len(self._names)) if self._is_numeric(j)]
        else:
            self._modelled = self._match(columns)
        self._others = sorted(set(range(len(self._names))) - set(self._modelled))
        self._matched = columns is not None
        self.labels = tuple(self._names[j] for j in self._modelled)
        self.values = self._read()

    def _is_numeric(self, j: int) -> bool:
        raise NotImplementedError

    def _is_integer(self, j: int) -> bool:
        raise NotImplementedError

    def _has_gaps(self, j: int) -> bool:
        raise NotImplementedError

    def _text(self, j: int) -> list[Any]:
        """A text column's distinct values; none for any other column."""
        raise NotImplementedError

    def _cells(self, j: int) -> list[Any]:
        """A column as Python objects, with None in the gaps."""
        raise NotImplementedError

    def _read(self) -> np.ndarray:
        raise NotImplementedError

    def _write(self, values: np.ndarray, positions: list[int]) -> Any:
        """A new frame with these columns replaced, each in its own float type."""
        raise NotImplementedError

    def restore(self, filled: Array) -> Any:
        if self._matched:  # for new rows the gaps matter only now, not when they are scored
            self._warn_of_gaps()
        return self._replace(np.where(np.isnan(self.values), to_host(filled), self.values))

    def blank(self, cells: Array) -> Any:
        return self._replace(np.where(cells, np.nan, self.values))

    def _replace(self, values: np.ndarray) -> Any:
        kept = []
        for k, j in enumerate(self._modelled):
            before = self.values[:, k]
            if self._is_integer(j) and (np.abs(before) >= _LAST_EXACT_INTEGER).any():
                if np.array_equal(before, values[:, k], equal_nan=True):
                    kept.append(k)
                else:
                    warn(
                        f"Column {self._names[j]!r} holds integers beyond 2**53, which are rounded as it "
                        "becomes float64. If they are identifiers, make the column text."
                    )
        if not kept:
            return self._write(values, self._modelled)
        return self._write(np.delete(values, kept, axis=1), np.delete(self._modelled, kept).tolist())

    def _match(self, columns: Labels) -> list[int]:
        position = {name: j for j, name in enumerate(self._names)}
        if absent := [name for name in columns if name not in position]:
            raise ValueError(
                f"X lacks columns that the model was fitted with: {listing(absent)}. It has "
                f"{listing(self._names)}. Rename them, or add them with every cell missing."
            )
        modelled = [position[name] for name in columns]
        for j in modelled:
            if not self._is_numeric(j):
                self._refuse_unless_empty(j)
        return modelled

    def _refuse_unless_empty(self, j: int) -> None:
        if cells := [(i, cell) for i, cell in enumerate(self._cells(j)) if cell is not None]:
            i, cell = next((pair for pair in cells if not _reads_as_number(pair[1])), cells[0])
            raise TypeError(
                f"Column {self._names[j]!r} was numeric when the model was fitted, but holds {cell!r} "
                f"in row {self.row_name(i)!r}. Convert the column to numbers, with NaN or null in the gaps."
            )

    def warn_of_unmodelled(self) -> None:
        for j in self._others:
            distinct = self._text(j)
            words = _stray_words(distinct)
            if words and len(distinct) > 2 * len(words):
                i, word = next((i, cell) for i, cell in enumerate(self._cells(j)) if cell in words)
                warn(
                    f"Column {self._names[j]!r} looks numeric but holds {word!r} in row "
                    f"{self.row_name(i)!r}, so it is left out of the model. To model it, make such cells "
                    "missing and convert the column to numbers."
                )
            elif words == [] and any("." in str(cell) for cell in distinct):  # digits alone may be codes
                warn(
                    f"Column {self._names[j]!r} holds numbers as text, so it is left out of the model. "
                    "To model it, convert it to numbers."
                )
        self._warn_of_gaps()

    def _warn_of_gaps(self) -> None:
        if gappy := [self._names[j] for j in self._others if self._has_gaps(j) and not self._is_numeric(j)]:
            warn(f"Only numeric columns are imputed, so the gaps stay in {listing(gappy)}.")


class PandasFrame(_Frame):
    """Uses pandas itself: narwhals has no row labels, object columns, or work on many columns at once."""

    style = "pandas"

    def __init__(self, frame: Any, columns: Labels | None) -> None:
        self._dtypes = list(frame.dtypes)
        super().__init__(frame, frame.columns, columns)

    def row_name(self, i: int) -> Hashable:
        return self._frame.index[i : i + 1].tolist()[0]

    def by_row(self, array: Array, names: Names = None) -> Any:
        if names is None and array.ndim == 2:
            names = self._frame.columns[self._modelled]
        return _to_pandas(to_host(array), self._frame.index, names)

    def _is_numeric(self, j: int) -> bool:
        dtype = self._dtypes[j]
        if dtype == np.dtype(object):
            cells = self._frame.iloc[:, j].to_numpy()
            return all(is_gap(c) or (is_number(c) and not isinstance(c, bool | np.bool_)) for c in cells)
        return dtype.kind in "iuf" or str(getattr(dtype, "pyarrow_dtype", "")).startswith(("decimal", "null"))

    def _is_integer(self, j: int) -> bool:
        return self._dtypes[j].kind in "iu"

    def _has_gaps(self, j: int) -> bool:
        return self._frame.iloc[:, j].hasnans

    def _text(self, j: int) -> list[Any]:
        column = self._frame.iloc[:, j]
        if self._dtypes[j] == np.dtype(object):  # may hold lists, which cannot be hashed
            cells = column.dropna().tolist()
            return list(set(cells)) if all(isinstance(c, str) or is_number(c) for c in cells) else []
        return column.dropna().unique().tolist() if self._dtypes[j].type is str else []

    def _cells(self, j: int) -> list[Any]:
        column = self._frame.iloc[:, j]
        return [None if gap else cell for cell, gap in zip(column.tolist(), column.isna(), strict=True)]

    def _read(self) -> np.ndarray:
        dtypes = [self._dtypes[j] for j in self._modelled]
        if not self._matched and (
            names := [self._names[j] for j in self._others if self._dtypes[j].kind == "c"]
        ):
            raise TypeError(
                f"X holds complex numbers in {listing(names)}. "
                "Pass the real and imaginary parts as separate columns."
            )
        single = all(d.kind == "f" and getattr(d, "itemsize", 8) <= 4 for d in dtypes)
        block = self._frame.iloc[:, self._modelled]
        if odd := [k for k, dtype in enumerate(dtypes) if dtype.kind not in "iuf"]:
            block = block.copy()
            for k in odd:
                block.isetitem(k, np.array(self._cells(self._modelled[k]), dtype=np.float64))
        return np.ascontiguousarray(block.to_numpy(np.float32 if single else np.float64, na_value=np.nan))

    def _write(self, values: np.ndarray, positions: list[int]) -> Any:
        import pandas as pd

        groups = defaultdict(list)
        for k, j in enumerate(positions):
            groups[_float_type(self._dtypes[j])].append(k)
        order = sorted(set(range(len(self._names))) - set(positions))
        parts = [self._frame.iloc[:, order].reset_index(drop=True)]
        for dtype, group in groups.items():
            parts.append(
                pd.DataFrame(values if len(groups) == 1 else values[:, group], copy=False).astype(dtype)
            )
            order += [positions[k] for k in group]
        frame = pd.concat(parts, axis=1, ignore_index=True).iloc[:, np.argsort(order)]
        frame.index, frame.columns = self._frame.index.copy(), self._frame.columns.copy()
        frame.attrs = self._frame.attrs
        return frame


class _Columnar(_Frame):
    """Polars and Arrow, through narwhals."""

    def __init__(self, native: Any, columns: Labels | None) -> None:
        frame = nw.from_native(native, eager_only=True)
        self.style = "polars" if frame.implementation.is_polars() else "pyarrow"
        self._columns = list(frame.iter_columns())
        # Arrow stores a pandas index as columns, but it labels rows and is no data.
        self._index = (getattr(native.schema, "pandas_metadata", None) or {}).get("index_columns", [])
        super().__init__(frame, frame.columns, columns)

    def by_row(self, array: Array, names: Names = None) -> Any:
        array, backend = to_host(array), self._frame.implementation
        if array.ndim == 1:
            return nw.new_series(str(names or ""), array, backend=backend).to_native()
        return nw.from_dict(
            _named(array, self.labels if names is None else names), backend=backend
        ).to_native()

    def _is_numeric(self, j: int) -> bool:
        column = self._columns[j]
        if column.name in self._index:
            return False
        # A column of the null type is unknown to narwhals.
        return column.dtype.is_numeric() or (
            column.dtype == nw.Unknown and column.null_count() == len(column)
        )

    def _is_integer(self, j: int) -> bool:
        return self._columns[j].dtype.is_integer()

    def _has_gaps(self, j: int) -> bool:
        return self._columns[j].null_count() > 0

    def _text(self, j: int) -> list[Any]:
        column = self._columns[j]
        return column.drop_nulls().unique().to_list() if column.dtype == nw.String else []

    def _cells(self, j: int) -> list[Any]:
        return self._columns[j].to_list()

    def _read(self) -> np.ndarray:
        columns = [self._columns[j] for j in self._modelled]
        single = all(column.dtype.is_float() and column.dtype != nw.Float64 for column in columns)
        values = np.full((len(columns), len(self._frame)), np.nan, np.float32 if single else np.float64)
        for k, column in enumerate(columns):
            if column.null_count() < len(column):
                # Arrow refuses to cast integers that would round, and Polars' widest have no NumPy type.
                cast = column.dtype.is_decimal() or self.style == "polars"
                values[k] = (column.cast(nw.Float64) if cast else column).to_numpy()
        return np.ascontiguousarray(values.T)

    def _write(self, values: np.ndarray, positions: list[int]) -> Any:
        native = self._frame.to_native()
        by_column = dict(zip(positions, np.ascontiguousarray(values.T), strict=True))
        # Narwhals cannot be told that NaN means null, and drops Arrow's metadata.
        if self.style == "polars":
            import polars as pl

            return native.with_columns(
                pl.Series(self._columns[j].name, column, nan_to_null=True).cast(
                    self._columns[j].to_native().dtype if self._columns[j].dtype.is_float() else pl.Float64
                )
                for j, column in by_column.items()
            )
        import pyarrow as pa

        fields, arrays = list(native.schema), native.columns
        for j, column in by_column.items():
            if not pa.types.is_floating(fields[j].type):
                fields[j] = fields[j].with_type(pa.float64())
            arrays[j] = pa.array(column, from_pandas=True).cast(fields[j].type)
            fields[j] = fields[j].with_nullable(fields[j].nullable or arrays[j].null_count > 0)
        return pa.Table.from_arrays(arrays, schema=pa.schema(fields, _retyped(native.schema, fields)))


def open_frame(X: Any, columns: Labels | None) -> Container:
    names = list(X.column_names if nw.dependencies.is_pyarrow_table(X) else X.columns)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"X has more than one column named {listing(repeated)}. Give each its own name.")
    table: Container
    if nw.dependencies.is_dask_dataframe(X):
        from .dask_frames import DaskFrame

        table = DaskFrame(X, columns)
    else:
        check_shape(X.shape)
        table = (PandasFrame if nw.dependencies.is_pandas_dataframe(X) else _Columnar)(X, columns)
    if not table.labels:
        raise ValueError(
            f"X has no numeric columns among {listing(names)}. If numbers were read as text, check the "
            "separator, the decimal mark and the words that stand for gaps."
        )
    if columns is None and isinstance(table, _Frame):
        table.warn_of_unmodelled()
    return table


def label_columns(array: Array, style: str, labels: Labels, names: Names) -> Any:
    try:
        library = importlib.import_module(style)
    except ImportError:  # a saved model may be opened where its frame library is absent
        return array
    array = to_host(array).copy()  # so that editing the frame cannot change the model
    if names is None:
        names = labels if array.ndim == 2 else "value"
    if style == "pandas":
        return _to_pandas(
            array, library.Index(labels), names if isinstance(names, str) else library.Index(names)
        )
    data = _named(array, names)
    header = "column"
    while header in data:
        header += "_"
    return nw.from_dict({header: [str(label) for label in labels], **data}, backend=library).to_native()


def unlabel(field: Any) -> np.ndarray:
    if nw.dependencies.is_pandas_dataframe(field):
        return PandasFrame(field, None).values
    table = _Columnar(field, None)
    # By column, a single column of numbers is a matrix only as one loading or as a 1 by 1 covariance.
    if len(table.labels) == 1 and table._others == [0] and table.labels[0] not in ("PC1", *table._cells(0)):
        return table.values[:, 0]
    return table.values


def _to_pandas(array: np.ndarray, index: Any, names: Any) -> Any:
    import pandas as pd

    return pd.Series(array, index, name=names) if array.ndim == 1 else pd.DataFrame(array, index, names)


def _named(array: np.ndarray, names: Any) -> dict[str, Any]:
    if array.ndim == 1:
        return {names: array}
    return dict(zip(map(str, names), np.ascontiguousarray(array.T), strict=True))


def _float_type(dtype: Any) -> Any:
    """A pandas type itself if it holds floats, else the float64 of its family."""
    if dtype.kind == "f":
        return dtype
    if hasattr(dtype, "pyarrow_dtype"):
        return "float64[pyarrow]"
    return "Float64" if dtype.kind in "iu" and hasattr(dtype, "numpy_dtype") else np.dtype(np.float64)


def _retyped(schema: Any, fields: list[Any]) -> dict[bytes, bytes] | None:
    """An Arrow schema's metadata, where pandas' note of the old types would make `to_pandas` fail."""
    if (note := schema.pandas_metadata) is None:
        return schema.metadata
    changed = {new.name for old, new in zip(schema, fields, strict=True) if old.type != new.type}
    for column in note["columns"]:
        if column.get("field_name") in changed:
            column.update(pandas_type="float64", numpy_type="float64", metadata=None)
    return {**schema.metadata, b"pandas": json.dumps(note).encode()}


def _reads_as_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return "_" not in str(cell)  # Python alone reads "2024_01" as a number


def _stray_words(distinct: list[Any]) -> list[Any] | None:
    """The values that are not numbers, or None if there are too many for them to be strays."""
    words = []
    for cell in distinct:
        if not _reads_as_number(cell):
            words.append(cell)
            if len(words) > _MOST_STRAY_WORDS:
                return None
    return words
