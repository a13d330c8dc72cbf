"""The best setting of each linear method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from ..._methods import METHODS
from ..components import search_components
from ..holdout import Score, Trial
from .comparison import Candidate

N = TypeVar("N", int, float)
_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_RIDGES = tuple(10 ** (power / 2) for power in range(-8, 7))
_EM_CHEAP, _EM_BUDGET = 3e8, 4e9  # rows times K^3, over all folds
_MANY_ROWS = 5  # for each column; em then has no need of a low rank
_FEW_COMPONENTS = 0.1  # for each column
_ROUGH_TOL, _ROUGH_SWEEPS = 2e-4, 15
_GAIN = 0.005  # the share of the squared error that a step along a grid must remove


def search_linear(trial: Trial, size: int | None, thorough: bool) -> tuple[tuple[Candidate, ...], Score, int]:
    """The candidates, best first; the best one's score; and the number of components for a PCA.

    Unless `thorough`, fits stop sooner, and methods that seldom win on such a table are left out.
    """
    (n_rows, width), most, tsr = trial.sample.shape, trial.most_components, METHODS["tsr"]
    if not thorough:
        trial.settings = replace(trial.settings, tol=_ROUGH_TOL, max_iter=_ROUGH_SWEEPS)
    count = min(size, most) if size else search_components(tsr, None, trial)[0]
    found = {
        "mean": (None, None, trial.score(METHODS["mean"])),
        "tsr": (size or count, None, trial.score(tsr, count)),
    }
    em_cost, rank = trial.n_folds * n_rows * width**3, count
    if thorough or n_rows < _MANY_ROWS * width or em_cost > _EM_CHEAP:
        sizes = [count] if size else sorted({count, *(rank for rank in _SIZES if rank <= most)})
        rank, score = _descend(lambda rank: trial.score(METHODS["ppca"], rank, prior=True), sizes, count)
        found["ppca"] = size or rank, None, score
    if em_cost <= (_EM_CHEAP if rank <= _FEW_COMPONENTS * width and not size else _EM_BUDGET):
        ridge, score = _descend(lambda ridge: trial.score(METHODS["em"], ridge=ridge), _RIDGES, 1)
        found["em"] = None, ridge, score
    ranked = sorted(found.items(), key=lambda item: item[1][2].error)
    candidates = tuple(
        Candidate(name, rank, ridge, score.error**0.5) for name, (rank, ridge, score) in ranked
    )
    return candidates, ranked[0][1][2], size or count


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
