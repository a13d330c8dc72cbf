"""What `impute` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._core.arrays import Array
from .model import Model


class Deferred:
    """A value computed when first wanted. Pickling computes it."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> Any:
        value = self._compute()
        del self._compute  # and with it the working table
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {"value": self.value}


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
    _imputed: Deferred
    _scores: Deferred
    _reconstruction: Deferred
    _completed: Deferred  # a model in the caller's units: `model` itself, unless columns were transformed

    @property
    def imputed(self) -> Any:
        """The input with its gaps filled, and its observed cells bit for bit."""
        return self._imputed.value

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

    def __repr__(self) -> str:
        ratios = self.explained_variance_ratio
        share = sum(float(ratios[a]) for a in range(self.n_components))
        state = "converged" if self.converged else "NOT converged"
        return (
            f"Result(method={self.method!r}, n_components={self.n_components} explaining {share:.1%}, "
            f"{state} after {self.n_iter} sweeps, {self.elapsed:.3g} s)"
        )
