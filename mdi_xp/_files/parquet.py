"""Parquet. Columns without gaps keep their type; integers with gaps become float64."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .grid import Fills, Grid, Options, nothing_stored


class ParquetGrid(Grid):
    description = "Parquet"

    def __init__(self, path: Path, options: Options) -> None:
        with pq.ParquetFile(path) as file:
            self.stored = nothing_stored(file.metadata.num_rows, len(file.schema_arrow)).copy()
            self._table = file.read()
            groups = file.metadata.num_row_groups and file.metadata.num_columns
            self._compression = file.metadata.row_group(0).column(0).compression if groups else "SNAPPY"
        self.names = self._table.column_names
        at, texts = [self.at], [self.text]
        for j, column in enumerate(self._table.columns):
            if pa.types.is_decimal(column.type):  # through text, as the direct cast is not exact
                self.stored[:, j] = column.cast(pa.string()).cast(pa.float64()).to_numpy()
            elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                self.stored[:, j] = column.cast(pa.float64(), safe=False).to_numpy()
            else:
                text = _as_text(column.combine_chunks())
                rows = np.flatnonzero(pc.binary_length(text).fill_null(0))
                at.append(rows * len(self.names) + j)
                texts.append(text.take(rows))
        positions = np.concatenate(at)
        order = np.argsort(positions)
        self.at, self.text = positions[order], pa.concat_arrays(texts).take(order)

    def typed_column(self, rows: np.ndarray, column: int) -> pa.ChunkedArray:
        return self._table.column(column)

    def labels(self, rows: np.ndarray, column: int) -> pa.Array:
        typed = self._table.column(column)
        try:
            text = pc.utf8_trim_whitespace(typed.cast(pa.large_string()).combine_chunks().take(rows))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, bytes and the like
            return super().labels(rows, column)
        return pc.if_else(
            pc.or_(pc.equal(text, ""), typed.take(rows).combine_chunks().is_null(nan_is_null=True)),
            None,
            text,
        )

    def write(self, fills: Fills, path: Path) -> None:
        columns, fields = self._table.columns, list(self._table.schema)
        order = np.argsort(fills.columns, kind="stable")
        changed, starts = np.unique(fills.columns[order], return_index=True)
        for j, own in zip(changed, np.split(order, starts[1:]), strict=False):
            column = columns[j].combine_chunks()
            new = pa.array(fills.values[own])
            if _is_text(column.type):
                column, new = column.cast(pa.large_string()), fills.spelled(own)
            elif j in fills.categorical:
                new = fills.spelled(own) if np.isnan(self.stored[:, j]).all() else new
            elif not pa.types.is_floating(column.type):
                column = pa.array(self.stored[:, j], from_pandas=True)
            mask = np.zeros(len(column), bool)
            mask[fills.rows[own]] = True
            columns[j] = _replace(column, pa.array(mask), new)
            fields[j] = fields[j].with_type(column.type)

        metadata = dict(self._table.schema.metadata or {})
        if described := self._table.schema.pandas_metadata:  # else pandas would cast back to integers
            retyped = {
                new.name for new, old in zip(fields, self._table.schema, strict=True) if new.type != old.type
            }
            for entry in described["columns"]:
                if entry["field_name"] in retyped and entry["pandas_type"] != "unicode":
                    entry.update(pandas_type="float64", numpy_type="float64", metadata=None)
            metadata[b"pandas"] = json.dumps(described)
        table = pa.Table.from_arrays(columns, schema=pa.schema(fields, metadata))
        pq.write_table(table, path, compression=self._compression.replace("UNCOMPRESSED", "NONE"))


def _replace(column: pa.Array, mask: pa.Array, new: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return pc.replace_with_mask(column, mask, new.cast(column.type))
    new = new.cast(column.type.value_type)
    levels = pa.concat_arrays([column.dictionary, new]).unique()
    codes = _replace(column.indices, mask, pc.index_in(new, levels))
    return pa.DictionaryArray.from_arrays(codes, levels, ordered=column.type.ordered)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _as_text(column: pa.Array) -> pa.Array:
    """Strings may spell numbers. Dates, categories and the like never do, so their type stands in."""
    if _is_text(column.type):
        return pc.utf8_trim_whitespace(column.cast(pa.large_string()))
    return pc.if_else(column.is_valid(), pa.scalar(f"a {column.type} value", pa.large_string()), None)
