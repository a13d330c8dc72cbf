"""What a fit learned of its columns, to check fills and new rows against."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._containers import Container
from ..._core.arrays import Array, to_host
from ..._core.errors import Terms, warn
from ..._core.parts import saved
from . import looks
from .wording import Message, cells_named, columns_list, columns_named, remedy, row_named

ROBUST = Terms("robust=True", "--robust")
_ROUNDING = 1e-6
_IGNORED = ". It raises an alarm, but cannot inform fills. Fit again, on rows where it varies."
_BENT = ". They bend their rows' fills and scores. Correct them, make them gaps, or fit with "


@saved("watch")
@dataclass(frozen=True)
class Watch:
    """Every array is in the caller's units, with a column for each modelled one. Dask is never checked."""

    fences: Array  # (2, K) a cell under the first or over the second is wild, or has moved if `steady`
    steady: Array  # (K,) whether the column did not vary
    natural: Array  # (2, K) the range that fills should keep to: from 0, and up to 1 or 100, or infinite
    coded: Array  # (K,) whether it holds a few whole numbers

    def check_rows(self, container: Container, monitoring: bool = False, timed: bool = False) -> None:
        """Warn of new rows. In `monitoring`, the statistics themselves show wild cells and empty rows."""
        values = container.values
        if hasattr(values, "__dask_graph__"):
            return
        if (beyond := looks.beyond(values, self.fences)) is not None:
            steady = to_host(self.steady)
            if cells := self._beyond(container, beyond & steady):
                warn(["A column that was steady in the fit has moved: ", *cells, _IGNORED])
            if not monitoring and (cells := self._beyond(container, beyond & ~steady)):
                warn(["New rows hold cells far outside what the fit saw: ", *cells, _BENT, ROBUST, "."])
        if not (monitoring or timed) and (empty := looks.empty_rows(values)).size:
            rows: Message = [row_named(container, empty[0]), f" and {empty.size - 1} more" * (empty.size > 1)]
            warn(["Nothing is observed in ", *rows, ", so the fills there are only the means."])

    def check_fills(self, container: Container, filled: Array) -> None:
        """Warn of fills that their column cannot hold. `filled` is what `container.restore` takes."""
        if hasattr(filled, "__dask_graph__"):
            return
        coded, positive = self._checked
        if coded.size:
            _check_whole(container, filled, coded)
        if not positive or (beyond := looks.beyond(filled, self.natural)) is None:
            return
        high = to_host(self.natural)[1]
        for top in np.unique(high[beyond]):
            _check_range(container, filled, np.flatnonzero(beyond & (high == top)), top)

    def is_quiet(self, row: np.ndarray, filled: np.ndarray) -> bool:
        """Whether neither check could warn of this one row, which is not empty."""
        fences, natural = self.fences, self.natural
        odd = (row < fences[0]) | (row > fences[1]) | (filled < natural[0]) | (filled > natural[1])
        return not (odd | ((row != row) & self.coded)).any()

    @cached_property
    def _checked(self) -> tuple[np.ndarray, bool]:
        """The columns of codes, and whether any has a natural range."""
        return np.flatnonzero(to_host(self.coded)), bool(np.isfinite(to_host(self.natural)).any())

    def _beyond(self, container: Container, among: np.ndarray) -> Message:
        if not (positions := np.flatnonzero(among)).size:
            return []
        values, (low, high) = looks.columns(container.values, positions), to_host(self.fences)[:, positions]
        marked = ((values < low) | (values > high)) & np.isfinite(values)  # an infinite cell is an error
        return cells_named(container, positions.tolist(), values, marked) if marked.any() else []


def _fills(container: Container, filled: Array, positions: np.ndarray) -> np.ndarray:
    """These columns' fills, and NaN where they were observed."""
    gaps = np.isnan(looks.columns(container.values, positions))
    return np.where(gaps, looks.columns(filled, positions), np.nan)


def _check_whole(container: Container, filled: Array, positions: np.ndarray) -> None:
    fills = _fills(container, filled, positions)
    if (found := positions[(np.abs(fills - np.round(fills)) > _ROUNDING).any(axis=0)]).size:
        what = f"Only a few whole numbers are observed in {columns_named(container, found)}, "
        option = remedy(f"categorical={columns_list(container, found)}", "--categorical ", container, found)
        warn([what, "but the fills are fractions. If those numbers are codes, fit with ", *option, "."])


def _check_range(container: Container, filled: Array, positions: np.ndarray, top: float) -> None:
    fills = _fills(container, filled, positions)
    marked = (fills < 0) | (fills > top)
    if not (found := positions[marked.any(axis=0)]).size:
        return

    def option(keyword: str, value: str, flag: str) -> Message:
        python = f"{keyword}={columns_list(container, found, value)}"
        return remedy(python, f"--{keyword} ", container, found, f"={flag}")

    if top == np.inf:
        what = "is never negative"
        kind = "log1p" if (looks.columns(container.values, found) == 0).any() else "log"
        options = [*option("transform", repr(kind), kind), " for skewed values, or "]
        options += option("bounds", "(0, None)", "0:")
    else:
        what, options = f"lies between 0 and {top:g}", option("bounds", f"(0, {top:g})", f"0:{top:g}")
    cells = cells_named(container, positions.tolist(), fills, marked)
    start = f"What is observed in {columns_named(container, found)} {what}, unlike these fills: "
    warn([start, *cells, ". Fit with ", *options, "."])
