"""A fitted model, and its use on new rows."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._containers import Container, Labels, by_column, open_table
from .._core.arrays import Array, Place, at_least, full, namespace, reciprocal
from .._core.block import Block
from .._core.checks import one_of
from .._methods import METHODS
from .._methods.run import footprint
from .._rules.base import Rule
from .._rules.choice import ALIASES, RULES
from .._rules.projection import Sequential
from .._stages.survey import naming_bad_cells, open_rows
from .._sweep.rows import Piece, Rows
from . import storage
from .diagnostics import Diagnostics, Monitor
from .fitted import Fitted


def component_names(count: int) -> list[str]:
    return [f"PC{a + 1}" for a in range(count)]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A PCA model that fills, scores and monitors new rows. Get one from `Result.model` or `load`.

    A row's result never depends on the rows passed with it. Results come back in the kind of
    table, and on the device, that the new rows came in. With a `transform`, `mean`, `scale` and
    `covariance` are those of the transformed columns.
    """

    _fitted: Fitted
    columns: Labels | None
    """The labels of the modelled columns; None if the model was fitted to an array."""
    _style: str

    @property
    def method(self) -> str:
        return self._fitted.method

    @property
    def n_components(self) -> int:
        return int(self._fitted.variances.shape[0])

    @property
    def n_rows(self) -> int:
        """How many rows the model was fitted to."""
        return self._fitted.n_rows

    @property
    def mean(self) -> Any:
        return self._labelled(Fitted.mean_in_units, "mean")

    @property
    def scale(self) -> Any:
        """What each column was divided by: its observed standard deviation, or 1."""
        return self._labelled(lambda fitted: fitted.scaling.unit / fitted.scaling.common, "scale")

    @property
    def covariance(self) -> Any:
        return self._labelled(Fitted.covariance_in_units, None)

    @property
    def loadings(self) -> Any:
        """K by A, of the scaled data; 0 for a constant or empty column."""
        return self._labelled(
            lambda f: f.scaling.expand(f.loadings).mT * 1.0, component_names(self.n_components)
        )

    @property
    def explained_variance(self) -> Array:
        with Place.of(self._fitted.mean).current():
            return self._fitted.variances * self._fitted.scaling.common**2

    @property
    def explained_variance_ratio(self) -> Array:
        fitted = self._fitted
        with Place.of(fitted.mean).current():
            return fitted.variances * reciprocal(namespace(fitted.mean).sum(fitted.covariance.diagonal()))

    def impute(self, X_new: Any, method: str | None = None) -> Any:
        """`X_new` with its gaps filled.

        `method` is tsr, kdr (or cmr), kdr-pcr, kdr-pls, pmp, ia, scp or tri; by default the
        rule that the model was fitted with.
        """
        new = _NewRows(self, X_new, method)
        filled = new.collect(partial(_impute, new.fitted, new.rule), new.width)
        return filled if new.container.values is X_new else new.container.restore(filled)

    def scores(self, X_new: Any, method: str | None = None) -> Any:
        """Scores, N by A: each row is filled by `method` and projected on the loadings. scp gives its own."""
        new = _NewRows(self, X_new, method)
        scores = new.collect(partial(_scores, new.fitted, new.rule, new.name == "scp"), self.n_components)
        return new.container.by_row(scores, component_names(self.n_components))

    def reconstruct(self, scores: Any) -> Array:
        """The rows, in the caller's units, that lie on the model at these scores (N by A)."""
        rows = open_rows(open_table(scores).values)
        if rows.values.shape[1] != self.n_components:
            raise ValueError(f"scores must have {self.n_components} columns, not {rows.values.shape[1]}.")
        fitted = rows.place.move(self._fitted)
        return rows.collect(partial(_reconstruct, fitted), fitted.scaling.centre.shape[0], rows.values.dtype)

    def standard_errors(self, X_new: Any) -> Any:
        """The standard deviation of each imputed cell's error, in the caller's units; 0 where observed.

        It assumes normal rows and takes the model as known. `multiple_impute` also counts the
        model's own uncertainty.
        """
        new = _NewRows(self, X_new, None, at_least_work="keys")
        errors = new.collect(partial(_standard_errors, new.fitted, new.rule), new.width)
        return new.container.by_row(errors)

    def diagnostics(self, X_new: Any, alpha: float = 0.05) -> Diagnostics:
        """Hotelling's T2 and SPE of each row, their limits at false-alarm rate `alpha`, and contributions."""
        new = _NewRows(self, X_new, "tsr")
        with new.rows.place.current():
            monitor = Monitor.of(new.fitted, alpha)
        return Diagnostics.unpack(new.collect(monitor.measure, 4 + 2 * new.width), new.container, alpha)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, atomically and with no pickle inside. `mdi_xp.load` reads it."""
        storage.write(path, self._fitted, self.columns, self._style)

    def __repr__(self) -> str:
        width = self._fitted.scaling.centre.shape[0]
        return (
            f"Model(method={self.method!r}, n_components={self.n_components}, {width} columns, {self.n_rows} "
            "rows)"
        )

    def _labelled(self, field: Callable[[Fitted], Array], names: str | list[str] | None) -> Any:
        with Place.of(self._fitted.mean).current():
            return by_column(field(self._fitted), self._style, self.columns, names)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model written by `Model.save`, in this release or an earlier one. It then serves any device."""
    return Model(*storage.read(path))


class _NewRows:
    """New rows, opened and checked against a model that is moved to where they live."""

    def __init__(self, model: Model, X: Any, method: str | None, at_least_work: str = "latent") -> None:
        self.name = None if method is None else one_of("method", method, (*RULES, *ALIASES))
        self.container: Container = open_table(X, model.columns)
        self.rows: Rows = open_rows(self.container.values)
        self.width = int(model._fitted.scaling.centre.shape[0])
        if self.rows.values.shape[1] != self.width:
            raise ValueError(
                f"X_new has {self.rows.values.shape[1]} numeric columns, but the model was fitted to "
                f"{self.width}. Pass the same columns in the same order, with NaN for those that were not "
                "measured."
            )
        self.fitted = self.rows.place.move(model._fitted)
        with self.rows.place.current():
            self.rule = self.fitted.rule(ALIASES.get(self.name or "", self.name))
        work = RULES[ALIASES.get(self.name, self.name)] if self.name else METHODS[model.method].work
        factor = getattr(self.fitted.covariance, "factor", None)
        size = max(model.n_components, self.fitted.key_components)
        sizes = self.width, size, 0 if factor is None else factor.shape[0]
        self.rows.plan(max(footprint(work, *sizes), footprint(at_least_work, *sizes)))

    def collect(self, work: Callable[[Block, Piece], Array], width: int) -> Array:
        scaling = self.fitted.scaling
        with naming_bad_cells(self.rows, scaling.domain, self.container):
            return self.rows.collect(partial(_on_block, self.fitted, work), width, self.rows.values.dtype)


def _on_block(fitted: Fitted, work: Callable[[Block, Piece], Array], piece: Piece) -> Array:
    return work(fitted.scaling.checked_block(piece), piece)


def _impute(fitted: Fitted, rule: Rule, block: Block, piece: Piece) -> Array:
    rule.fill(block)
    return fitted.scaling.imputed(block, piece)


def _scores(fitted: Fitted, rule: Rule, sequential: bool, block: Block, piece: Piece) -> Array:
    if sequential and isinstance(rule, Sequential):
        return rule.latent(block, *block.centred(rule.mean))[0] * fitted.scaling.common
    rule.fill(block)
    return fitted.scores(block)


def _reconstruct(fitted: Fitted, piece: Piece) -> Array:
    return fitted.reconstruct(piece.values)


def _standard_errors(fitted: Fitted, rule: Rule, block: Block, piece: Piece) -> Array:
    xp, scaling = piece.place.xp, fitted.scaling
    variances = rule.error_variances(block, fitted.population())
    errors = scaling.expand(xp.sqrt(at_least(variances, 0))) * scaling.unit
    if scaling.domain.kinds is not None:
        rule.fill(block)
        errors = errors * scaling.domain.slope(scaling.original(block.values))
    return xp.where(xp.isnan(piece.raw), errors + 0 * scaling.centre, full((), 0, errors))
