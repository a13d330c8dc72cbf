"""Find the header and the data rows among titles, units, blank rows, totals and footnotes."""

import re

import numpy as np

from .._core.errors import warn
from .cells import BLANK, NUMBER, UNDER, WORD, Cells
from .grid import Grid

NO_HEADER = -1
_SUMMARY = re.compile(r"((grand )?totals?|totale|sum|summe|gesamt|mean|average|median):?", re.IGNORECASE)


def find_rows(grid: Grid, cells: Cells, header_line: int | None) -> tuple[int, np.ndarray]:
    """The header's row, or NO_HEADER, and the rows of data."""
    is_number, is_word = cells.kinds == NUMBER, cells.kinds == WORD
    filled = (cells.kinds != BLANK).sum(1)
    has_number = is_number.any(1)
    if not has_number.any():
        raise ValueError("The file holds no numbers. If it should, check --delimiter and --decimal.")
    opening = np.argmax(filled > 1)  # here, "<63" or "Nd" may well be a column's name
    is_word[opening] |= (cells.kinds[opening] == UNDER) & ~has_number[opening]
    numeric = is_number.sum(0) >= np.maximum(is_word[has_number].sum(0), 1)
    numbers, words = (is_number & numeric).sum(1), (is_word & numeric).sum(1)

    if header_line is None:
        # The header lies above the first full row of numbers. "Version,2" has a number, but is narrow.
        first = int(np.argmax((numbers > words) & (filled >= np.median(filled[has_number]))))
        header = _header_above(grid, first, filled, (words > 0) & (words >= numbers))
        top = int(np.argmax(numbers > 1))
        present = (is_number[top] | is_word[top])[numeric]
        if header == NO_HEADER and _is_axis(cells.values[top : top + 50, numeric], present):
            header = top
            warn(f"The numbers on {grid.row_name(top)} are read as names. If they are data, set --header 0.")
    elif header_line == 0:
        header = NO_HEADER
    elif header_line in grid.lines():
        header = int(np.searchsorted(grid.lines(), header_line))
    else:
        raise ValueError(f"--header {header_line}: no row starts there. The last is {grid.row_name(-1)}.")

    rows = np.flatnonzero(filled)
    rows = rows[rows > header]
    # Above and below the data, a row with words where the numbers go is a remark. So is a lone label,
    # except under a header, where it starts a row with nothing observed.
    wordy, lone = (numbers == 0) & (words > 0), (numbers == 0) & (filled == 1) & is_word.any(1)
    start, stop = 0, len(rows)
    while start < stop and (wordy[rows[start]] or (lone[rows[start]] and header == NO_HEADER)):
        start += 1
    while start < stop and (
        wordy[rows[stop - 1]]
        or lone[rows[stop - 1]]
        or _is_summary(grid, cells.values, rows[start:stop], numeric)
    ):
        stop -= 1
    for skipped in (rows[:start], rows[stop:]):
        if len(skipped):
            text = next(filter(None, grid.row_texts(skipped[0])))[:40]
            more = f" and the {len(skipped) - 1} after it" if len(skipped) > 1 else ""
            warn(f"Not taken as data, and not filled: {grid.row_name(skipped[0])} ({text!r}){more}.")
    if start == stop:
        raise ValueError("The file has a header but no rows of data below it.")
    return header, rows[start:stop]


def _header_above(grid: Grid, first: int, filled: np.ndarray, wordy: np.ndarray) -> int:
    """Of the last few rows of words, the one with most names: groups and units repeat themselves."""
    candidates = np.flatnonzero(wordy[:first] & (filled[:first] >= filled[first] / 2))[-3:]
    if not len(candidates):
        return NO_HEADER
    block = [int(row) for row in candidates if filled[row : candidates[-1]].all()]
    return max(block, key=lambda row: len(set(grid.row_texts(row)) - {""}))


def _is_axis(values: np.ndarray, present: np.ndarray) -> bool:
    """Whether the first row is like wavelengths or years: in order, and unlike the rows below it."""

    def ordered(row: np.ndarray) -> bool:
        steps = np.diff(row[~np.isnan(row)])
        return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())

    first, below = values[0, ~np.isnan(values[0])], values[1:, ~np.isnan(values[0])]
    if not present[1:].all() or not ordered(first) or len(below) < 2:  # the corner may be empty
        return False
    even = np.allclose(np.diff(first), first[1] - first[0], rtol=1e-3, atol=0)
    if len(first) >= (5 if even else 10) and sum(map(ordered, below)) < len(below) / 2:
        return True
    whole_among_fractions = not (first % 1).any() and np.mean(below % 1 == 0) < 0.2
    out_of_range = len(below) >= 10 and not ((below <= first).any(0) & (below >= first).any(0)).any()
    return bool(even and not (first % 1).any() and (whole_among_fractions or out_of_range))


def _is_summary(grid: Grid, values: np.ndarray, rows: np.ndarray, numeric: np.ndarray) -> bool:
    """Whether the last of `rows` is labelled as a summary, or is the sum of the rest."""
    if _SUMMARY.fullmatch(next(filter(None, grid.row_texts(rows[-1])))):
        return True
    columns = np.flatnonzero(numeric & (abs(values[rows[-1]]) > 0))[:8]
    if len(rows) < 10 or len(columns) < 2:
        return False
    above = values[np.ix_(rows[:-1], columns)]
    totals = np.isclose(np.nansum(above, 0), values[rows[-1], columns], rtol=1e-4, atol=0)
    return bool((totals & ((abs(above) > 0).sum(0) > 2)).all())
