"""The best setting of each linear method."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import TypeVar

from ..._core.arrays import namespace
from ..._methods.em import EM
from ..._methods.ppca import PPCA
from ..._methods.regression import MEAN, TSR
from ..._methods.settings import Method
from ..components import search_components
from ..holdout import Score, Trial
from .comparison import Candidate

N = TypeVar("N", int, float)
_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_RIDGES = tuple(10 ** (power / 2) for power in range(-8, 7))
_EM_CHEAP, _EM_BUDGET = 3e8, 4e9  # rows times K^3, over all folds
_MANY_ROWS = 5  # for each column; em then has no need of a low rank
_MANY_CELLS = 8  # in a row, for each component; TSR and ppca then fill alike
_FEW_COMPONENTS = 0.1  # for each column
_ROUGH_TOL, _ROUGH_SWEEPS = 2e-4, 15
_COUNTING_SWEEPS = 2  # on a large table's sample, for each number of components; each goes on from the last
_GAIN = 0.005  # the share of the squared error that a slower model must remove


class LinearSearch:
    """It starts with the means and TSR, which also gives `count`, the number of components for a PCA.

    Where rows are not `normal` the result is one part of a blend at most, so less time goes into it.
    """

    def __init__(self, trial: Trial, size: int | None, normal: bool, large: bool) -> None:
        self._trial, self._size, self._normal, self._large = trial, size, normal, large
        if large or not normal:
            trial.settings = replace(trial.settings, tol=_ROUGH_TOL, max_iter=_ROUGH_SWEEPS)
        quick = copy(trial)
        if large:
            quick.settings = replace(trial.settings, max_iter=_COUNTING_SWEEPS)
        self.count, self._by_size = (size, []) if size else search_components(TSR, None, quick)
        self._rank = min(self.count, trial.most_components)
        self._found: list[tuple[Candidate, Score]] = []
        self._add(TSR, self.count, None, trial.score(TSR, self._rank))
        self._add(MEAN, None, None, trial.score(MEAN))

    def ranked(self) -> list[tuple[Candidate, Score]]:
        """Best first. On a large table TSR wins a near tie, since it is the quickest."""
        first, edge = self._found[0], 1 - _GAIN * self._large
        return sorted(self._found, key=lambda entry: entry[1].error * (edge if entry is first else 1))

    def for_blend(self) -> tuple[Candidate, Score]:
        """Not TSR on a small table, where a fresh fit may end far from the trial's."""
        return next(entry for entry in self.ranked() if self._large or entry is not self._found[0])

    def widen(self) -> None:
        """Try ppca and em too, unless they cannot win or take too long."""
        trial, rank, (n_rows, width) = self._trial, self._rank, self._trial.sample.shape
        em_cost = trial.n_folds * n_rows * width**3
        em_serves = not self._normal and n_rows >= _MANY_ROWS * width and em_cost <= _EM_CHEAP
        if not em_serves and not (self._large and self._only_noise_left()):
            least, most = rank if self._large or self._size else 1, self._size or trial.most_components
            sizes = sorted(
                {rank, *(size for size in _SIZES if least <= size <= min(most, trial.most_components))}
            )
            rank, score = _descend(lambda size: trial.score(PPCA, size, prior=True), sizes, rank)
            self._add(PPCA, self._size or rank, None, score)
        if em_cost <= (_EM_CHEAP if rank <= _FEW_COMPONENTS * width and not self._size else _EM_BUDGET):
            self._add(EM, None, *_descend(lambda ridge: trial.score(EM, ridge=ridge), _RIDGES, 1.0))

    def _only_noise_left(self) -> bool:
        """Whether more components gain nothing, and rows have cells enough to fix their scores."""
        sample, error = self._trial.sample, self._found[0][1].error
        cells = int(namespace(sample).count_nonzero(sample == sample)) / sample.shape[0]
        more = [score.error for score in self._by_size[self.count + 1 :]]
        return cells >= _MANY_CELLS * self.count and min(more, default=0) > (1 - _GAIN) * error

    def _add(self, method: Method, size: int | None, ridge: float | None, score: Score) -> None:
        self._found.append((Candidate(method.name, size, ridge, score.error**0.5), score))


def _descend(score: Callable[[N], Score], grid: Sequence[N], start: N) -> tuple[N, Score]:
    """Walk up the grid from `start` while that gains, or else down."""
    best, lowest, index = start, score(start), grid.index(start)
    for direction in (grid[index + 1 :], grid[:index][::-1]):
        for value in direction:
            found = score(value)
            if not found.error < (1 - _GAIN) * lowest.error:
                break
            best, lowest = value, found
        if best != start:
            break
    return best, lowest
