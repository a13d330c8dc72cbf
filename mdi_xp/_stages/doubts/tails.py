"""Tell wild cells, and codes that stand for gaps, from the honest tail of a column."""

import re
from typing import NamedTuple

import numpy as np

FEWEST = 10  # observed values, to judge a column by
_MOST_WILD = 0.05  # of a column's values; a tenth of that where it has few different ones
_JUMP = 4  # times further from the median than the next value in
_SMALL_SAMPLE = 60  # a sample of this size needs one more time, as its values lie further apart
_TIED_JUMP = 20  # the same where most values are equal, as rare counts are
_NORMAL_STRETCH = 4  # a normal sample's end, in quartile deviations
_LOG_STRETCH = 6  # the same for logarithms, with room to spare
_NINES = re.compile(r"-?9\.?9[9.]*|-9")


class Tails(NamedTuple):
    """Each field but the last is (2, K): the low ends of the columns, then the high ends."""

    fences: np.ndarray  # beyond these a value is wild
    wild: np.ndarray  # whether one is
    codes: np.ndarray  # an end that seems to stand for gaps, else NaN
    distinct: np.ndarray  # (K,) how many different values


def find_tails(values: np.ndarray) -> Tails:
    # The high end of a column is the low end of its negative.
    lines = np.empty((2, *values.shape[::-1]))
    lines[0], lines[1] = values.T, -values.T
    ends = _Ends(lines.reshape(-1, len(values)))
    with np.errstate(all="ignore"):
        fences, codes = ends.fences(), ends.codes()
    # A proportion may reach 1, however small its other values.
    full = (ends.lowest == -1) & (np.roll(ends.lowest, values.shape[1]) >= 0)
    full[: values.shape[1]] = False
    fences[full], codes[full] = np.minimum(fences[full], -1), np.nan
    wild = (ends.lowest < fences) & np.isnan(codes)
    signs = np.array([[1], [-1]])
    return Tails(
        fences.reshape(2, -1) * signs,
        wild.reshape(2, -1),
        codes.reshape(2, -1) * signs,
        ends.distinct[: values.shape[1]],
    )


def is_nines(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.7g}"))


class _Ends:
    """The low ends of lines of values, which are sorted in place."""

    def __init__(self, lines: np.ndarray) -> None:
        lines.sort()
        self.lines, self.lowest, self._each = lines, lines[:, 0], np.arange(len(lines))
        self.count = np.count_nonzero(lines == lines, axis=1)
        self.distinct = 1 + np.count_nonzero(lines[:, 1:] > lines[:, :-1], axis=1)

    def at(self, rank: np.ndarray) -> np.ndarray:
        return self.lines[self._each, np.minimum(rank, self.count - 1)]

    def fences(self) -> np.ndarray:
        """A wild value jumps far past the next one in, and by more than the tail itself has stretched."""
        median = self.at(self.count // 2)
        under = np.count_nonzero(self.lines < median[:, None], axis=1)
        quartile = self.at(under // 2)
        typical = median - quartile
        typical = np.maximum(typical, np.roll(typical, len(typical) // 2))[:, None]  # on the wider side
        jump = np.where(4 * under < self.count, _TIED_JUMP, _JUMP + _SMALL_SAMPLE / self.count)[:, None]
        most = 2 + (self.count * np.where(self.distinct > FEWEST, _MOST_WILD, _MOST_WILD / 10)).astype(int)
        depth = median[:, None] - self.lines[:, : most.max() + 1]
        inner = np.maximum(depth, typical)
        reach = inner * np.maximum(jump, (inner / typical) ** 2 / _NORMAL_STRETCH)
        # A column of one sign may be log-normal, which reaches further still.
        one_sign = (self.at(self.count) <= 0) & (median < 0)
        logged = np.where(one_sign, -median * (quartile / median) ** _LOG_STRETCH, 0)
        reach = np.maximum(reach, logged[:, None])
        jumps = (depth[:, :-1] > reach[:, 1:]) & (np.arange(depth.shape[1] - 1) < most[:, None])
        sound = np.max(jumps * np.arange(1, depth.shape[1]), axis=1, initial=0)  # the first that is not wild
        return np.where(
            (self.count >= FEWEST) & (self.distinct > 1), median - reach[self._each, sound], -np.inf
        )

    def codes(self) -> np.ndarray:
        """A code is one value at the very end, set apart from the rest."""
        value = self.lowest
        heap = np.count_nonzero(self.lines == value[:, None], axis=1)
        rest, following = self.count - heap, self.at(heap)
        gap, span = following - value, self.at(self.count - 1 - rest // 50) - following
        middle = self.at(heap + 3 * rest // 4) - self.at(heap + rest // 4)
        low_end, varied = self._each < len(value) // 2, self.distinct > FEWEST
        far = gap > 2 * span
        # Many zeros beside positive amounts are usual, so they must lie further off than a few.
        zero = (value == 0) & (middle > 0) & (gap > middle * np.where(5 * heap < self.count, 1.5, 4))
        negative = low_end & (value <= -1) & (following >= 0) & (gap > middle / 4)
        found = (heap >= 3) & varied & (far | zero | negative)
        apart = far | (heap > 1) & varied & (gap > span / 2)
        for k in np.flatnonzero(apart & (np.abs(value) >= 9) & (self.distinct > 2) & (rest >= FEWEST)):
            found[k] |= is_nines(value[k] if low_end[k] else -value[k])
        return np.where(found, value, np.nan)
