"""Write a table as a new Excel workbook."""

import datetime
from collections.abc import Mapping
from decimal import Decimal
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.styles import PatternFill
from openpyxl.utils.cell import get_column_letter

from .sheet_xml import MARK

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_NARROWEST, _WIDEST = 11, 60  # characters


def write_workbook(table: pa.Table, path: Path, header: bool, marks: Mapping[str, np.ndarray]) -> None:
    """`marks` says, for some columns, which cells to colour."""
    if table.num_rows + header > _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
        raise ValueError(
            f"A sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns. Write .csv or .parquet."
        )
    workbook = openpyxl.Workbook(write_only=True)
    sheet, colour = workbook.create_sheet("Imputed"), PatternFill("solid", MARK)
    columns = [column.to_pylist() for column in table.columns]
    for j, (name, column) in enumerate(zip(table.column_names, columns, strict=True), 1):
        # A date that does not fit its column shows as ####.
        longest = max(len(str(value)) for value in [name, *column[:100]] if not isinstance(value, float))
        sheet.column_dimensions[get_column_letter(j)].width = min(max(longest + 2, _NARROWEST), _WIDEST)

    def cell(value: Any, marked: bool = False) -> Any:
        if value is None or value != value:
            return None
        if isinstance(value, bool | datetime.date | datetime.time) and not getattr(value, "tzinfo", None):
            made = WriteOnlyCell(sheet, value)
        else:  # with the type set by hand, "=A1" stays text and a number keeps all its digits
            made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
            made.data_type = "n" if isinstance(value, int | float | Decimal) and _fits_a_cell(value) else "s"
        if marked:
            made.fill = colour
        return made

    if header:
        sheet.append([cell(name) for name in table.column_names])
    cells = [
        map(cell, column, marks.get(name, repeat(False)))
        for name, column in zip(table.column_names, columns, strict=True)
    ]
    for row in zip(*cells, strict=True):
        sheet.append(row)
    workbook.save(path)


def _fits_a_cell(number: float | Decimal) -> bool:
    return abs(float(number)) < (1e15 if isinstance(number, int) else np.inf)
