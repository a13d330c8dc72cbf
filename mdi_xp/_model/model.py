"""A fitted model, and its use on new rows."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._containers import Container, Labels, by_column, open_table
from .._core.arrays import Array, Place, namespace, reciprocal
from .._core.checks import one_of
from .._rules.choice import ALIASES, RULES
from .._stages.survey import naming_bad_cells, open_rows
from .._sweep.rows import Rows
from . import storage
from .diagnostics import Diagnostics, Monitor
from .fitted import Fitted
from .new_rows import NewRows, reconstructed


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
        with new.checked:
            filled = new.inner.imputed()
        return filled if new.container.values is X_new else new.container.restore(filled)

    def scores(self, X_new: Any, method: str | None = None) -> Any:
        """Scores, N by A: each row is filled by `method` and projected on the loadings. scp gives its own."""
        new = _NewRows(self, X_new, method)
        with new.checked:
            scores = new.inner.scores()
        return new.container.by_row(scores, component_names(self.n_components))

    def reconstruct(self, scores: Any) -> Array:
        """The rows, in the caller's units, that lie on the model at these scores (N by A)."""
        rows = open_rows(open_table(scores).values)
        if rows.values.shape[1] != self.n_components:
            raise ValueError(f"scores must have {self.n_components} columns, not {rows.values.shape[1]}.")
        return reconstructed(self._fitted, rows)

    def standard_errors(self, X_new: Any) -> Any:
        """The standard deviation of each imputed cell's error, in the caller's units; 0 where observed.

        It assumes normal rows and takes the model as known. `multiple_impute` also counts the
        model's own uncertainty.
        """
        new = _NewRows(self, X_new, None)
        with new.checked:
            errors = new.inner.standard_errors()
        return new.container.by_row(errors)

    def diagnostics(self, X_new: Any, alpha: float = 0.05) -> Diagnostics:
        """Hotelling's T2 and SPE of each row, their limits at false-alarm rate `alpha`, and contributions."""
        new = _NewRows(self, X_new, "tsr")
        with new.rows.place.current():
            monitor = Monitor.of(new.inner.fitted, alpha)
        with new.checked:
            return Diagnostics.unpack(
                new.inner.collect(monitor.measure, 4 + 2 * new.width), new.container, alpha
            )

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

    def __init__(self, model: Model, X: Any, method: str | None) -> None:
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
        self.inner = NewRows(model._fitted, self.rows, ALIASES.get(self.name or "", self.name))
        self.checked = naming_bad_cells(self.rows, model._fitted.scaling.domain, self.container)
