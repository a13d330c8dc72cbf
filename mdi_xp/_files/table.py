"""A file's table: which cells are the numbers to model, and how filled ones go back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._core.errors import listing, warn
from .cells import WORD, Cells, classify
from .columns import Finder, check_numbers, unique_names, why_not_modelled
from .grid import Fills, Grid, Options, part
from .layout import NO_HEADER, find_rows


@dataclass(frozen=True)
class Table:
    suffix: str
    grid: Grid
    cells: Cells
    header: int
    rows: np.ndarray  # of the grid: those that hold data
    columns: list[int]  # of the grid: those that are modelled
    all_names: list[str]
    left_out: dict[int, str]  # the other columns that hold anything, each with the reason

    @property
    def names(self) -> list[str]:
        return [self.all_names[column] for column in self.columns]

    @property
    def has_names(self) -> bool:
        return self.header != NO_HEADER or any(self.grid.names or ())

    @cached_property
    def values(self) -> np.ndarray:
        return part(self.cells.values, self.rows, self.columns)

    def frame(self, values: np.ndarray | None = None) -> pa.Table:
        """The modelled columns with their names, so that messages, plots and saved models have them."""
        values = self.values if values is None else values
        by_column = np.empty(values.shape[::-1])
        for start in range(0, len(values), 512):  # in cache, which halves the time of a transpose
            by_column[:, start : start + 512] = values[start : start + 512].T
        return pa.table(list(by_column), names=self.names)

    def fills(self, filled: np.ndarray) -> Fills:
        columns, gaps = np.array(self.columns), np.isnan(self.values) & ~np.isnan(filled)
        if (np.diff(columns) < 0).any():
            order = np.argsort(columns)
            columns, gaps, filled = columns[order], gaps[:, order], filled[:, order]
        rows = np.repeat(self.rows, gaps.sum(1))
        return Fills(rows, np.broadcast_to(columns, gaps.shape)[gaps], filled[gaps], self.cells.decimal)

    def filled_cells(self, filled: np.ndarray) -> dict[str, np.ndarray]:
        """For each modelled column, whether each of its cells was filled."""
        return dict(zip(self.names, (np.isnan(self.values) & ~np.isnan(filled)).T, strict=True))

    def whole(self, filled: np.ndarray) -> pa.Table:
        """Every column, the modelled ones filled, for writing in another format."""
        modelled = dict(zip(self.columns, self.frame(filled).columns, strict=True))
        kept = sorted([*modelled, *self.left_out])
        arrays = [modelled[column] if column in modelled else self._untouched(column) for column in kept]
        return pa.table(arrays, names=[self.all_names[column] for column in kept])

    def _untouched(self, column: int) -> pa.Array | pa.ChunkedArray:
        if (typed := self.grid.typed_column(self.rows, column)) is not None:
            return typed
        numbers = pa.array(self.cells.values[self.rows, column], from_pandas=True)
        text = self.grid.texts(self.rows, column)
        # As a number, 007 would lose its zeros and a long key its last digits.
        fragile = pc.any(pc.match_substring_regex(text, r"^(0\d|\d{16})")).as_py()
        if fragile or (self.cells.kinds[self.rows, column] == WORD).any():
            return pc.coalesce(text, numbers.cast(text.type))
        return numbers


def interpret(suffix: str, grid: Grid, options: Options, wanted: Sequence[str] | None = None) -> Table:
    """Find the table in a grid. `wanted` names the columns of a saved model, in its order."""
    cells = classify(grid, options)
    if grid.names is None:
        header, rows = find_rows(grid, cells, options.header)
        given = [""] * cells.kinds.shape[1] if header == NO_HEADER else grid.row_texts(header)
        given = grid.fit_header(given, header, rows, cells.kinds)
    else:
        header, rows, given = NO_HEADER, np.arange(len(cells.kinds)), grid.names
    names = unique_names(given)
    finder = Finder(names)
    excluded = {column for spec in options.exclude for column in finder.select(spec)}

    if wanted is not None and (any(given) or set(wanted) <= set(names)) and not options.columns:
        columns = _match(finder, wanted, names)
        reasons = dict.fromkeys(range(len(names)), "not in the model")
    elif options.columns:
        columns = list(dict.fromkeys(column for spec in options.columns for column in finder.select(spec)))
        reasons = dict.fromkeys(range(len(names)), "not chosen")
    else:
        reasons = why_not_modelled(grid, cells, rows, given, excluded)
        columns = [column for column in range(len(names)) if column not in reasons]
    columns = [column for column in columns if column not in excluded]
    if not columns or not len(rows):
        raise ValueError("No column of measurements was found. Name the columns to model with --columns.")
    check_numbers(grid, cells, rows, columns, names)
    if wanted is not None:
        by_name = [finder.by_name(name) for name in wanted]
        if set(by_name) == set(columns):
            columns = _match(finder, wanted, names)
        elif len(columns) == len(wanted):
            warn("The columns are not named as in the model, so they are matched to it by position.")

    in_use = cells.kinds[rows].any(0) | np.array(given, bool) | (grid.names is not None)
    in_use[columns] = False
    left_out = {c: "excluded" if c in excluded else reasons[c] for c in np.flatnonzero(in_use).tolist()}
    return Table(suffix, grid, cells, header, rows, columns, names, left_out)


def _match(finder: Finder, wanted: Sequence[str], names: list[str]) -> list[int]:
    found = [finder.by_name(name) for name in wanted]
    if absent := [name for name, column in zip(wanted, found, strict=True) if column is None]:
        raise ValueError(
            f"The model needs {listing(absent)}, but the file's columns are {listing(names)}. "
            "Add or rename columns (an empty one will be filled), or list them in the model's order "
            "with --columns."
        )
    return [column for column in found if column is not None]
