"""What `impute` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._core.arrays import Array, on_device
from .model import Model
from .source import Deferred, Source, copied


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A filled table and its PCA model. Labels, array library and device are those of the input."""

    model: Model
    """For use on new rows."""
    history: tuple[float, ...]
    """For each sweep, the mean squared change that `tol` is held against."""
    converged: bool
    elapsed: float
    """Seconds."""
    objective: float | None
    """For nlp and the MLPCA family: the weighted sum of squared residuals over observed cells."""
    log_likelihood: float | None
    """For em and ppca: of the observed cells, in the caller's units (after any transform)."""
    selection: Any
    """What `n_components="auto"` or `method="auto"` compared."""
    _source: Source
    _imputed: Deferred
    _scores: Deferred
    _reconstruction: Deferred
    _completed: Deferred  # a model in the caller's units: `model` itself, but for transforms and groups

    @property
    def imputed(self) -> Any:
        """The input with its gaps filled, and its observed cells bit for bit."""
        return self._imputed.value

    @cached_property
    def missing(self) -> Any:
        """Booleans over the modelled columns: the cells that were gaps."""
        return self._source.container.by_row(copied(self._source.missing.value))

    @cached_property
    def standard_errors(self) -> Any:
        """The standard deviation of each filled cell's error, in the caller's units; 0 where observed."""
        return self._source.container.by_row(self._source.standard_errors())

    @cached_property
    def outliers(self) -> Any:
        """Booleans as `missing`: observed cells that the rest of the table contradicts.

        With `robust=True` these were hidden from the fit. Without it, they are looked for when this is read.
        """
        return self._source.container.by_row(self._source.outliers())

    @property
    def scores(self) -> Any:
        """N by A, of the scaled data."""
        return self._scores.value

    @property
    def reconstruction(self) -> Any:
        """The rank-A model's version of the whole table, in the caller's units."""
        return self._reconstruction.value

    @property
    def mean(self) -> Any:
        """Of the completed table; for em, ppca and da without a transform, their estimate."""
        return self._completed.value.mean

    @cached_property
    def covariance(self) -> Any:
        """As `mean`. On a wide table, reading this is what first forms a K by K matrix."""
        return self._completed.value.covariance

    @property
    def scale(self) -> Any:
        return self.model.scale

    @property
    def loadings(self) -> Any:
        """K by A, of the scaled data. Each one's largest entry is positive."""
        return self.model.loadings

    @property
    def explained_variance(self) -> Array:
        return self.model.explained_variance

    @property
    def explained_variance_ratio(self) -> Array:
        return self.model.explained_variance_ratio

    @property
    def method(self) -> str:
        return self.model.method

    @property
    def n_components(self) -> int:
        return self.model.n_components

    @property
    def n_iter(self) -> int:
        return len(self.history)

    @on_device
    def __repr__(self) -> str:
        ratios = self.explained_variance_ratio
        share = sum(float(ratios[a]) for a in range(self.n_components))
        state = "converged" if self.converged else "NOT converged"
        return (
            f"Result(method={self.method!r}, n_components={self.n_components} explaining {share:.1%}, "
            f"{state} after {self.n_iter} sweeps, {self.elapsed:.3g} s)"
        )
