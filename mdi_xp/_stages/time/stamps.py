"""Time stamps of any kind, as dates, durations or numbers."""

from datetime import UTC, date, datetime, time, timedelta
from math import isfinite
from typing import Any

import numpy as np

_NOTHING = {"", "nan", "nat", "<na>", "none"}


def read_stamps(stamps: np.ndarray) -> np.ndarray:
    """`stamps` as datetime64 (in UTC if they have a zone), timedelta64 or numbers, with none missing."""
    if stamps.dtype.kind in "OUST":
        cells = [_read(cell, row) for row, cell in enumerate(stamps.tolist())]
        for row, cell in enumerate(cells):
            if type(cell) is not type(cells[0]):
                raise TypeError(
                    f"time has {stamps[0]!r} at row position 0 and {stamps[row]!r} at position {row}. "
                    "Make all stamps dates, or all durations, or all numbers."
                )
        stamps = np.array(cells)
    if stamps.dtype.kind not in "Mmiuf":
        raise TypeError(f"time must hold dates, durations or numbers, not values of type {stamps.dtype}.")
    if not np.isfinite(stamps).all():
        raise _missing(int(np.argmin(np.isfinite(stamps))))
    if stamps.dtype.kind in "Mm" and np.datetime_data(stamps.dtype)[0] in ("Y", "M"):  # of no fixed length
        return stamps.astype(f"{stamps.dtype.kind}8[s]")
    return stamps


def _read(cell: Any, row: int) -> np.datetime64 | np.timedelta64 | float:
    if isinstance(cell, bytes):
        cell = cell.decode()
    if str(cell).strip().lower() in _NOTHING:
        raise _missing(row)
    try:
        return _stamp(_parsed(cell.strip()) if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        raise ValueError(
            f"time has {cell!r} at row position {row}, which is not a number or an ISO 8601 date such as "
            "2024-03-31 or 2024-03-31T18:00. Convert the stamps, as with pandas.to_datetime, or let the "
            "rows count as they stand: time=True, or --time with no column."
        ) from None


def _parsed(text: str) -> Any:
    for parse in (float, datetime.fromisoformat, np.datetime64):  # the last for 2024-03
        try:
            return parse(text)
        except ValueError:
            continue
    return time.fromisoformat(text)


def _stamp(cell: Any) -> np.datetime64 | np.timedelta64 | float:
    cell = getattr(cell, "start_time", cell)  # a pandas Period
    if isinstance(cell, datetime) and cell.tzinfo:
        cell = cell.astimezone(UTC).replace(tzinfo=None)
    if hasattr(cell, "to_numpy"):  # pandas' own stamps, which may hold nanoseconds
        cell = cell.to_numpy()
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell, None) - datetime.min
    if isinstance(cell, date | np.datetime64):
        return np.datetime64(cell)
    if isinstance(cell, timedelta | np.timedelta64):
        return np.timedelta64(cell)
    if not isfinite(cell):
        raise ValueError
    return float(cell)


def _missing(row: int) -> ValueError:
    return ValueError(f"time has no stamp at row position {row}. Give that row one, or drop it.")
