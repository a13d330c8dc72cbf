"""method="auto": the method and setting that best predict held-out observed cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from .._methods import METHODS
from .._methods.run import kernel_obstacle
from .._methods.settings import Settings
from .._stages.scaling import Scaling
from .._sweep.table import Table
from .components import search_components
from .holdout import Trial, on_trial

_HELD_CELLS = 3000
_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_RIDGES = tuple(10 ** (power / 2) for power in range(-8, 7))
_EM_BUDGET = 4e9  # rows times K^3, over all folds


class Candidate(NamedTuple):
    method: str
    n_components: int | None
    ridge: float | None
    error: float  # root mean square over held-out cells, in scaled units


@dataclass(frozen=True, repr=False)
class Comparison:
    """What method="auto" chose, and what it tried, best first. Its ppca always has `prior=True`."""

    method: str
    n_components: int
    ridge: float | None
    candidates: tuple[Candidate, ...]

    def __repr__(self) -> str:
        lines = ["method  setting        held-out error"]
        for method, size, ridge, error in self.candidates:
            setting = (
                f"A = {size}" + ", prior" * (method == "ppca")
                if size
                else f"ridge = {ridge:.2g}"
                if ridge
                else ""
            )
            lines.append(f"{method:7} {setting:14} {error:.4f}")
        return "\n".join(lines)


def tried_options(method: str, ridge: float | None) -> dict[str, Any]:
    """The options a candidate is scored with. Any later fit of it must use the same."""
    return {"ridge": ridge, "prior": True if method == "ppca" else None}


def choose_method(
    table: Table, scaling: Scaling, settings: Settings, size: int | None
) -> tuple[Settings, Comparison]:
    """The settings to run, and how they were chosen. A given `size` fixes the number of components."""
    found = on_trial(partial(_compare, size, table.n_columns), table, scaling, settings, _HELD_CELLS)
    options = tried_options(found.method, found.ridge)
    chosen = replace(settings, method=METHODS[found.method], n_components=found.n_components, options=options)
    if chosen.engine == "compiled" and kernel_obstacle(table, chosen):
        chosen = replace(chosen, engine="auto")
    return chosen, found


def _compare(size: int | None, width: int, trial: Trial) -> Comparison:
    most = trial.most_components
    if not most:  # too few cells to hold any out
        return Comparison("em" if width < 1000 else "ppca", size or 1, None, ())
    tried = [Candidate("mean", None, None, trial.score(METHODS["mean"]).error ** 0.5)]

    def attempt(method: str, count: int | None = None, ridge: float | None = None) -> float:
        score = trial.score(METHODS[method], count or 1, **tried_options(method, ridge))
        tried.append(Candidate(method, count, ridge, score.error**0.5))
        return tried[-1].error

    sizes = [min(size, most)] if size else [count for count in _SIZES if count <= most]
    for method in ("ppca", "tsr"):
        _descend(partial(attempt, method), sizes, 0, patience=2)
    if trial.n_folds * trial.sample.shape[0] * width**3 <= _EM_BUDGET:
        _descend(partial(attempt, "em", None), _RIDGES, _RIDGES.index(1), patience=1)
    ranked = tuple(sorted(tried, key=lambda candidate: candidate.error))
    best = ranked[0]
    count = size or best.n_components or search_components(METHODS["tsr"], None, trial)[0]
    return Comparison(best.method, count, best.ridge, ranked)


def _descend(error: Callable[..., float], grid: Sequence[float], start: int, patience: int) -> None:
    """Walk the grid both ways from `start`, until `patience` steps in a row bring no gain."""
    lowest = error(grid[start])
    for direction in (grid[start + 1 :], grid[:start][::-1]):
        idle, before = 0, lowest
        for value in direction:
            found = error(value)
            idle, lowest = 0 if found < 0.999 * lowest else idle + 1, min(found, lowest)
            if idle == patience:
                break
        if lowest < before:
            return
