"""From a fitted table back to the caller: filled cells, scores and reconstruction."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._containers import Container
from .._core.arrays import Array
from .._core.block import Block
from .._methods.regression import MEAN, fit_mean
from .._methods.settings import Fit, Settings
from .._stages.domain import Domain
from .._stages.scaling import Scaling
from .._stages.survey import open_rows, survey
from .._sweep.rows import Piece
from .._sweep.table import Table
from .fitted import Fitted
from .model import Model, component_names
from .result import Deferred


def filled_values(table: Table, scaling: Scaling) -> Array:
    return table.output(scaling.imputed, scaling.centre.shape[0], table.rows.values.dtype)


def outputs(
    X: Any, container: Container, table: Table, fitted: Fitted, fit: Fit
) -> tuple[Model, list[Deferred]]:
    """The model, then the deferred imputed table, scores, reconstruction and model in the caller's units."""
    model = Model(table.rows.home.move(fitted), container.labels, container.style)
    size, dtype = model.n_components, table.rows.values.dtype
    filled = Deferred(lambda: filled_values(table, fitted.scaling))
    scores = Deferred(lambda: table.output(partial(_scores, fitted, fit), size, dtype))
    imputed = Deferred(lambda: filled.value if table.rows.values is X else container.restore(filled.value))
    # A copy is handed out, so that a caller's changes cannot reach the reconstruction.
    labelled = Deferred(lambda: container.by_row(scores.value * 1, component_names(size)))
    reconstruction = Deferred(lambda: container.by_row(model.reconstruct(scores.value)))
    transformed = fitted.scaling.domain.kinds is not None
    completed = Deferred(lambda: replace(model, _fitted=describe(filled.value)[1]) if transformed else model)
    if not table.rows.lazy and not isinstance(table.rows.values, np.memmap):
        # The caller may change X after the fit, so whatever reads it does so now.
        _ = filled.value, scores.value
        table.release()
        _ = imputed.value, completed.value
    return model, [imputed, labelled, reconstruction, completed]


def _scores(fitted: Fitted, fit: Fit, block: Block, piece: Piece) -> Array:
    return fitted.project(fit.subspace.fitted(block) if fit.subspace else block.values)


def describe(values: Array, scale: bool = True, n_components: int = 1) -> tuple[Table, Fitted]:
    """The plain PCA of a completed table."""
    table, scaling = survey(open_rows(values), Domain(), scale, None)
    settings = Settings(MEAN, min(n_components, table.n_columns))
    with table.place.current():
        return table, Fitted.of(table, scaling, settings, fit_mean(table, settings))
