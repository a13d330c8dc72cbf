"""Held-out observed cells: the yardstick by which components and methods are chosen."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil, inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, Place, T, cast, full, namespace, zero_gaps
from .._methods.run import run_method
from .._methods.settings import Fit, Method, Plan, Settings
from .._model.outputs import filled_values
from .._stages.domain import Domain
from .._stages.survey import survey
from .._sweep.rows import Rows
from .._sweep.table import Table

_FOLDS, _MOST_FOLDS = 10, 5
_SAMPLE_CELLS = 150_000  # observed ones
_SAMPLE_COLUMNS = 2000
_SAMPLE_ROWS = 1000  # at least


def folds(observed: Array, rng: np.random.Generator, count: int, wanted: int) -> list[Array]:
    """The first `wanted` of `count` disjoint masks of observed cells. None empties a row or a column."""
    xp, place = namespace(observed), Place.of(observed)
    luck = place.put(rng.random(observed.shape) + 1)
    luck = luck * cast(observed, luck)
    kept = (luck == xp.max(luck, axis=1, keepdims=True)) | (luck == xp.max(luck, axis=0))
    fold = place.put(rng.integers(count, size=observed.shape, dtype=np.int32))
    return [observed & ~kept & (fold == index) for index in range(wanted)]


def hide(values: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """One such mask, of about `share` of the observed cells."""
    return folds(~np.isnan(values), rng, max(round(1 / share), 2), 1)[0]


class Score(NamedTuple):
    error: float  # mean squared, over held-out cells
    by_row: Array  # each row's part of it

    def beats(self, other: "Score", margin: float) -> bool:
        """Whether this error is lower by more than the share `margin`, and than one standard error."""
        gain = other.error - self.error
        if not isfinite(gain) or gain <= margin * other.error:
            return gain == inf
        xp, gains = namespace(self.by_row), other.by_row - self.by_row
        return gain**2 > float(xp.sum((gains - xp.mean(gains)) ** 2))


class Trial:
    """A sample with some cells hidden, on which candidate settings are scored."""

    def __init__(self, sample: Array, scaled: bool, settings: Settings, cells: int, n_jobs: int) -> None:
        xp, place, rng = namespace(sample), Place.of(sample), np.random.default_rng(settings.random_state)
        if sample.shape[1] > max(_SAMPLE_COLUMNS, sample.shape[0]):
            columns = np.sort(rng.choice(sample.shape[1], _SAMPLE_COLUMNS, replace=False))
            sample = xp.take(sample, place.put(columns.astype(np.int32)), axis=1)
        self.sample, observed = sample, sample == sample
        engine = "portable" if settings.engine == "portable" else "auto"  # not every candidate has a kernel
        self.settings = Settings(
            settings.method, tol=1e-5, max_iter=30, engine=engine, plan=replace(settings.plan, n_fits=20)
        )
        n_observed = int(xp.sum(cast(observed, sample)))
        masks = folds(observed, rng, _FOLDS, min(ceil(cells * _FOLDS / max(n_observed, 1)), _MOST_FOLDS))
        self._folds = [
            (
                held,
                *survey(
                    Rows(xp.where(held, full((), xp.nan, sample), sample), None, n_jobs),
                    Domain(),
                    scaled,
                    None,
                ),
            )
            for held in masks
            if bool(xp.any(held))
        ]
        self._latest: dict[tuple[str, int], Fit | None] = {}
        self.n_folds = len(self._folds)
        self._n_held = sum(int(xp.sum(cast(held, sample))) for held, _, _ in self._folds)
        self.most_components = min((min(t.n_rows - 1, t.n_columns) for _, t, _ in self._folds), default=0)

    def score(self, method: Method, n_components: int = 1, **options: Any) -> Score:
        xp = namespace(self.sample)
        settings = replace(self.settings, method=method, n_components=n_components, options=options)
        by_row = full(self.sample.shape[:1], 0, self.sample)
        for fold, (held, table, scaling) in enumerate(self._folds):
            # The setting tried before is a near one, so its answer saves most of the sweeps.
            fit = run_method(table, settings.with_plan(start=self._latest.get((method.name, fold))))
            self._latest[method.name, fold] = None if fit.status == "diverged" else fit
            errors = zero_gaps(filled_values(table, scaling) - self.sample) * cast(held, self.sample)
            by_row = by_row + xp.sum(errors**2, axis=1) / self._n_held
        error = float(xp.sum(by_row))
        return Score(error if isfinite(error) else inf, by_row)


def on_trial(work: Callable[[Trial], T], table: Table, scaled: bool, settings: Settings, cells: int) -> T:
    """Run `work` on a trial that holds out about `cells` cells of the table, or of a sample if it is big."""
    per_row = table.n_columns - table.n_gaps / table.n_rows
    n_rows = max(_SAMPLE_ROWS, ceil(_SAMPLE_CELLS / per_row))
    if table.rows.lazy:  # the bar stays with the client
        settings = replace(settings, plan=Plan())
    start = partial(_start, work, scaled, settings, cells, table.rows.n_jobs)
    return table.on_sample(start, n_rows, settings.random_state)


def _start(
    work: Callable[[Trial], T], scaled: bool, settings: Settings, cells: int, n_jobs: int, sample: Array
) -> T:
    with Place.of(sample).current():
        return work(Trial(sample, scaled, settings, cells, n_jobs))
