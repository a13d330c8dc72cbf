"""scikit-learn transformers for tables with gaps (extra `sklearn`)."""

from typing import TYPE_CHECKING, Any, Self

import narwhals.stable.v2 as nw
import numpy as np

from ._api.impute import impute
from ._containers import numbers, open_table
from ._core.errors import require
from ._model.result import Result

if not TYPE_CHECKING:
    require("sklearn", "sklearn")

from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

__all__ = ["PCA", "Imputer"]

_FLOATS = (np.float64, np.float32)


class _Estimator(TransformerMixin, BaseEstimator):
    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        method: str = "tsr",
        scale: bool = True,
        tol: float = 1e-10,
        max_iter: int = 5000,
        accelerate: bool = True,
        engine: str = "auto",
        device: str | None = None,
        n_jobs: int | None = None,
        bounds: Any = None,
        column_transform: Any = None,
        random_state: Any = 0,
        ridge: float | None = None,
        prior: bool | None = None,
        n_chains: int | None = None,
        chain_length: int | None = None,
        std: Any = None,
        key_components: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.scale = scale
        self.tol = tol
        self.max_iter = max_iter
        self.accelerate = accelerate
        self.engine = engine
        self.device = device
        self.n_jobs = n_jobs
        self.bounds = bounds
        self.column_transform = column_transform
        self.random_state = random_state
        self.ridge = ridge
        self.prior = prior
        self.n_chains = n_chains
        self.chain_length = chain_length
        self.std = std
        self.key_components = key_components

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to `X`, whose gaps are NaN. `y` is ignored."""
        self._fit(X)
        return self

    def _fit(self, X: Any) -> Result:
        table = self._checked(X, reset=True, ensure_min_samples=2)
        if hasattr(self, "feature_names_in_") and nw.dependencies.is_into_dataframe(X):
            # With its labels back, options, messages and `model_` can all name columns.
            library = nw.from_native(X).implementation
            table = nw.from_numpy(table, list(self.feature_names_in_), backend=library).to_native()
        options = {name: getattr(self, name) for name in _Estimator._get_param_names()}
        options["transform"] = options.pop("column_transform")
        result = impute(table, progress=False, **options)
        self.model_ = result.model
        self.n_components_ = result.n_components
        self.n_iter_ = max(result.n_iter, 1)  # scikit-learn counts the pass over a complete table
        self.converged_ = result.converged
        return result

    def _checked(self, X: Any, **options: Any) -> Any:
        if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask and use what it hides
            X = open_table(X).values
        return validate_data(self, X, dtype=_FLOATS, ensure_all_finite="allow-nan", **options)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class Imputer(OneToOneFeatureMixin, _Estimator):
    """Fill gaps from a PCA model.

    The parameters are those of `mdi_xp.impute`, whose `transform` is `column_transform` here. Every
    column must be numeric. One with nothing observed during the fit stays missing.

    Attributes
    ----------
    model_
        The fitted `mdi_xp.Model`, for standard errors, diagnostics and saving.
    n_components_, n_iter_, converged_
        What the fit chose, and how it ended.
    """

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit the model, and return `X` as the fit filled it."""
        return _writable(self._fit(X).imputed)

    def transform(self, X: Any) -> Any:
        """Fill the gaps of new rows."""
        check_is_fitted(self)
        return self.model_.impute(self._checked(X, reset=False))


class PCA(ClassNamePrefixFeaturesOutMixin, _Estimator):
    """Principal component analysis of a table with gaps.

    The parameters are those of `Imputer`. Unlike scikit-learn's PCA it scales the columns, unless
    `scale=False`.

    Attributes
    ----------
    components_
        A by K: the loadings of the scaled data, as rows.
    explained_variance_, explained_variance_ratio_, mean_, scale_
        As in `mdi_xp.Model`.
    model_, n_components_, n_iter_, converged_
        As in `Imputer`.
    """

    def _fit(self, X: Any) -> Result:
        result = super()._fit(X)
        model = result.model
        self.components_ = numbers(model.loadings).T
        self.explained_variance_ = numbers(model.explained_variance)
        self.explained_variance_ratio_ = numbers(model.explained_variance_ratio)
        self.mean_, self.scale_ = numbers(model.mean), numbers(model.scale)
        self._n_features_out = model.n_components
        return result

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit the model, and return the scores of `X`."""
        return _writable(self._fit(X).scores)

    def transform(self, X: Any) -> Any:
        """The scores of new rows, which may have gaps."""
        check_is_fitted(self)
        return self.model_.scores(self._checked(X, reset=False))

    def inverse_transform(self, X: Any) -> Any:
        """The rows that lie on the model at the scores `X`, in the units of the fitted table."""
        check_is_fitted(self)
        return self.model_.reconstruct(check_array(X, dtype=_FLOATS))


def _writable(field: Any) -> np.ndarray:
    # A frame's numbers may be a read-only view, and later steps of a pipeline may work in place.
    return np.require(numbers(field), requirements="W")
