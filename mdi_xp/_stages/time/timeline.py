"""Where each row lies on an even grid of time. This is planned on the host, from stamps and groups alone."""

from dataclasses import dataclass
from math import nan

import numpy as np

from ..._core.arrays import Array, Place, full, to_host
from ..._core.parts import saved
from ..._sweep.rows import Rows
from ..base import Sheet
from ..scaling import BadCell
from .stamps import read_stamps

_DAY, _WEEK = 86_400, 7  # seconds, days
_USUAL = 1 / 3  # the quantile of the spacings that counts as one step
_LONGEST_PAUSE = 48  # steps; after a longer one, a new series starts
_EMPTY_SLOTS, _SPARE_SLOTS = 3, 1000  # at most this many for each row, and this many more


@saved("clock")
@dataclass(frozen=True)
class Clock:
    """What one step is."""

    step: float  # in seconds if `timed`, else in the stamps' own unit
    timed: bool
    origin: float = 0.0  # a moment from which days are counted, in seconds since 1970
    open_days: tuple[int, ...] = ()  # if only some days of each week count: those, from the origin

    @staticmethod
    def of(stamps: np.ndarray, follows: np.ndarray) -> "Clock | None":
        """`follows` (N - 1,) tells which of the sorted stamps are in the same series as the one before."""
        spacing = _as_numbers(np.diff(stamps))[follows]
        if not spacing.size:
            return None
        step = float(np.quantile(spacing, _USUAL, method="lower"))
        steps = np.maximum(np.rint(spacing / step), 1)
        near = steps <= _LONGEST_PAUSE
        step = float(spacing[near].sum() / steps[near].sum())  # evens out months, and jitter
        if stamps.dtype.kind == "M" and abs(step / _DAY - 1) < 1 / 24:
            seconds = _as_numbers(stamps)
            days = np.rint((seconds - seconds[0]) / _DAY).astype(int)
            seen = np.unique(days % _WEEK)
            if seen.size < _WEEK and np.ptp(days) > 3 * _WEEK:
                return Clock(_DAY, True, float(seconds[0]), tuple(seen.tolist()))
        return Clock(step, stamps.dtype.kind in "Mm")

    def steps(self, stamps: np.ndarray) -> np.ndarray:
        """From each stamp to the next."""
        if self.timed != (stamps.dtype.kind in "Mm"):
            then, now = ("dates", "numbers") if self.timed else ("numbers", "dates")
            raise TypeError(
                f"The model's time was in {then}, and that of these rows is in {now}. Convert it."
            )
        if not self.open_days:
            return np.rint(_as_numbers(np.diff(stamps)) / self.step)
        weeks, days = np.divmod(np.rint((_as_numbers(stamps) - self.origin) / _DAY), _WEEK)
        return np.diff(weeks * len(self.open_days) + np.searchsorted(self.open_days, days))


@dataclass(frozen=True)
class Timeline:
    """The series of a table, end to end, with a slot for each step. A step that has no row is all gaps."""

    clock: Clock | None
    rows: np.ndarray  # (slots,) the row in each slot, or -1
    ages: np.ndarray  # (slots,) steps since the series began

    @staticmethod
    def of(sheet: Sheet, clock: Clock | None = None) -> "Timeline":
        n_rows = sheet.values.shape[0]
        groups = np.zeros(n_rows) if sheet.groups is None else to_host(sheet.groups).reshape(-1)
        groups = np.broadcast_to(groups, (n_rows,))
        stamps = None if sheet.stamps is None else read_stamps(sheet.stamps)
        order = np.lexsort((groups,) if stamps is None else (stamps, groups))
        follows, steps = np.diff(groups[order]) == 0, np.ones(n_rows - 1)
        if stamps is not None:
            stamps = stamps[order]
            _refuse_repeats(stamps, follows, order)
            if clock := clock or Clock.of(stamps, follows):
                steps = np.maximum(clock.steps(stamps), 1)
        pauses = np.sort(steps[follows])
        too_long = pauses[np.cumsum(pauses - 1) > _EMPTY_SLOTS * n_rows + _SPARE_SLOTS]
        follows &= steps < too_long.min(initial=_LONGEST_PAUSE + 1)
        slots = np.cumsum(np.r_[0, np.where(follows, steps, 1)]).astype(np.int64)
        rows, starts = np.full(slots[-1] + 1, -1), np.zeros(slots[-1] + 1, np.int64)
        rows[slots] = order
        starts[slots[1:][~follows]] = slots[1:][~follows]
        return Timeline(clock, rows, np.arange(rows.size) - np.maximum.accumulate(starts))

    def cut(self, slots: np.ndarray) -> "Timeline":
        """Only these slots, in rising order. A series starts anew wherever some are left out."""
        count = np.arange(slots.size)
        since = count - np.maximum.accumulate(np.where(np.diff(slots, prepend=-1) == 1, 0, count))
        return Timeline(self.clock, self.rows[slots], np.minimum(self.ages[slots], since))

    def values(self, table: Rows) -> Array:
        """The table's numbers by slot, on the computing device."""
        place: Place = table.place
        values = place.put(table.subset(np.maximum(self.rows, 0)), place.real)
        if bool(place.xp.any(place.xp.isinf(values))):
            raise BadCell
        if self.rows.min() >= 0:
            return values
        return place.xp.where(place.put(self.rows[:, None] >= 0), values, full((), nan, values))


def _as_numbers(stamps: np.ndarray) -> np.ndarray:
    if stamps.dtype.kind == "M":
        stamps = stamps - np.datetime64(0, "s")
    return stamps / np.timedelta64(1, "s") if stamps.dtype.kind == "m" else stamps.astype(float)


def _refuse_repeats(stamps: np.ndarray, follows: np.ndarray, order: np.ndarray) -> None:
    repeats = np.flatnonzero(follows & (stamps[1:] == stamps[:-1]))
    if repeats.size:
        at = repeats[0]
        raise ValueError(
            f"time has the same stamp, {stamps[at]}, at row positions {order[at]} and {order[at + 1]} "
            f"(repeats in all: {repeats.size}). If there are several series, tell them apart with groups. "
            "If clocks went back, give the stamps their time zone. Otherwise drop or merge the repeated rows."
        )
