"""Results that are tables: as text, as HTML and as a frame."""

from collections.abc import Mapping
from html import escape
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Columns: TypeAlias = Mapping[str, Any]  # by name: lists or NumPy arrays of one length
_MOST_ROWS, _LONGEST_TEXT = 60, 40


class Tabular:
    """A result that is a table. A dataclass that inherits this needs `repr=False`."""

    def _heading(self) -> str:
        """A few lines to stand above the table."""
        return type(self).__name__

    def _columns(self) -> Columns:
        """The first column names the rows."""
        raise NotImplementedError

    def _shown(self) -> Columns:
        """What is printed, where that is less than the frame holds."""
        return self._columns()

    def to_frame(self) -> Any:
        """The whole table as a data frame.

        Returns
        -------
        DataFrame
            Of pandas, indexed by the first column; or of Polars, if only that is installed.
        """
        columns = dict(self._columns())
        if find_spec("pandas"):
            return import_module("pandas").DataFrame(columns).set_index(next(iter(columns)))
        if find_spec("polars"):
            return import_module("polars").DataFrame(columns, strict=False)
        raise ImportError("to_frame() needs pandas or Polars. Install either of them.")

    def __repr__(self) -> str:
        return f"{self._heading()}\n{as_text(self._shown())}".strip("\n")

    def _repr_html_(self) -> str:
        heading = "<br>".join(map(escape, self._heading().splitlines()))
        # The classes keep a notebook from reading a user's "$" as the start of a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{as_html(self._shown())}</div>'


def as_text(columns: Columns, most: int | None = _MOST_ROWS) -> str:
    """Aligned lines. Past `most` rows, the middle is left out."""
    padded = []
    for texts, numeric in _cells(columns, most, _LONGEST_TEXT):
        width = max(map(len, texts))
        padded.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def as_html(columns: Columns, most: int | None = _MOST_ROWS) -> str:
    """A table element, with all text escaped."""
    tagged = []
    for (name, *texts), numeric in _cells(columns, most, None):
        side = f' style="text-align:{"right" if numeric else "left"}"'
        tagged.append([f"<th{side}>{escape(name)}</th>", *(f"<td{side}>{escape(t)}</td>" for t in texts)])
    head, *body = [f"<tr>{''.join(row)}</tr>" for row in zip(*tagged, strict=True)] or [""]
    return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def cell_text(value: object, longest: int | None = None) -> str:
    """Four digits of a float, and text on one line with nothing that a terminal would obey."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        number = float(value)
        return "-" if number != number else f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:.4g}"
    text = "".join(c if c.isprintable() else " " for c in ("" if value is None else str(value)))
    if longest is None or len(text) <= longest:
        return text
    return f"{text[: longest // 2 - 2]}...{text[1 - longest // 2 :]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _cells(columns: Columns, most: int | None, longest: int | None) -> list[tuple[list[str], bool]]:
    """For each column: its name and cells as text, and whether it holds numbers. Only row names are cut."""
    cells: list[tuple[list[str], bool]] = []
    for name, column in columns.items():
        end = None if most is None or len(column) <= most else most // 6
        values = list(column) if end is None else [*column[:end], *column[-end:]]
        texts = [cell_text(value, None if cells else longest) for value in values]
        if end is not None:
            texts.insert(end, "...")
        cells.append(([cell_text(name), *texts], any(isinstance(value, Real) for value in values)))
    return cells
