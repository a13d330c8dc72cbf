"""Rubin's rules: one estimate and its uncertainty from the analyses of several imputed tables."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import array_api_compat as compat
import numpy as np

from .._containers import Labels, by_column
from .._core.arrays import Array, Place, to_host


@dataclass(frozen=True, eq=False)
class Pooled:
    """What `pool` returns. Each field has the shape of one analysis's estimate.

    Attributes
    ----------
    estimate
        The mean of the estimates.
    variance
        Its total variance, within and between the imputations: the square of its standard error.
    df
        The degrees of freedom of its t distribution.
    fmi
        The fraction of the information about it that is missing.
    """

    estimate: Any
    variance: Any
    df: Any
    fmi: Any

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of the confidence interval."""
        from scipy.special import stdtrit

        if not isinstance(level, Real) or not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
        df = to_host(self.df).astype(np.float64)
        quantile = np.where(df > 0, stdtrit(df, (1 + level) / 2), np.inf)
        if compat.is_array_api_obj(self.df):
            half = Place.of(self.df).put(quantile, self.df.dtype) * self.variance**0.5
        else:
            half = (quantile if quantile.ndim else float(quantile)) * self.variance**0.5
        return self.estimate - half, self.estimate + half


def pool(estimates: Any, variances: Any, *, df_complete: float | None = None) -> Pooled:
    """Combine the same analysis of several imputed tables by Rubin's rules.

    Parameters
    ----------
    estimates
        One number, or one array of them, per imputation, as a list or stacked along the first axis.
        A list of pandas Series keeps its labels.
    variances
        Their squared standard errors, in the same shape.
    df_complete
        The degrees of freedom that the analysis would have with no gaps, such as N - 1 for a mean.
        If given, Barnard and Rubin's small-sample degrees of freedom are used.
    """
    if df_complete is not None and not (isinstance(df_complete, Real) and df_complete > 0):
        raise ValueError(f"df_complete must be a positive number or None, not {df_complete!r}.")
    labels = _labels(estimates, variances)
    estimates = _stack(estimates, "estimates")
    place = Place.of(estimates)
    xp, variances = place.xp, place.put(_stack(variances, "variances"), place.real)
    with place.current():
        _check(xp, estimates, variances)
        m = estimates.shape[0]
        shifted = estimates - estimates[0, ...]  # so that equal estimates have no spread at all
        between = (1 + 1 / m) * xp.var(shifted, axis=0, correction=1)
        total = xp.mean(variances, axis=0) + between
        share = between / xp.where(total > 0, total, xp.ones_like(total))
        with np.errstate(divide="ignore"):  # no spread gives infinite degrees of freedom
            inverse = share**2 / (m - 1)
            if df_complete is not None and math.isfinite(df_complete):
                inverse = inverse + float((df_complete + 3) / (df_complete + 1) / df_complete) / (1 - share)
            df = 1 / inverse
        estimate = estimates[0, ...] + xp.mean(shifted, axis=0)
        fields = {
            "estimate": estimate,
            "variance": total,
            "df": df,
            "fmi": share + 2 * (1 - share) / (df + 3),
        }
    if xp is np and estimates.ndim == 1:
        return Pooled(*map(float, fields.values()))
    return Pooled(*(by_column(value, "pandas", labels, name) for name, value in fields.items()))


def _labels(estimates: Any, variances: Any) -> Labels | None:
    """The labels that pandas results share. Pooling by position would mix up results that differ."""
    found = []
    for values in (estimates, variances):
        if hasattr(values, "iloc") and values.ndim == 2:
            found.append(tuple(values.columns))
        elif isinstance(values, list | tuple):
            found += [tuple(item.index) for item in values if hasattr(item, "iloc") and item.ndim == 1]
    if len(set(found)) > 1:
        raise ValueError("The estimates and variances must all have the same labels, in the same order.")
    return found[0] if found else None


def _stack(values: Any, name: str) -> Array:
    if isinstance(values, list | tuple) and values and all(map(compat.is_array_api_obj, values)):
        if len({tuple(item.shape) for item in values}) > 1:
            raise ValueError(f"The {name} differ in shape. Run the same analysis on every imputation.")
        values = Place.of(values[0]).xp.stack(list(values))
    if not compat.is_array_api_obj(values) or compat.is_dask_array(values):
        try:
            values = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must be a list of numbers or of equally long vectors, one per imputation: {error}"
            ) from error
    place = Place.of(values)
    if not place.xp.isdtype(values.dtype, ("integral", "real floating")):
        raise TypeError(f"{name} must hold real numbers, not {values.dtype}.")
    return place.put(values, place.real)


def _check(xp: Any, estimates: Array, variances: Array) -> None:
    shape = tuple(estimates.shape)
    if not shape or shape[0] < 2:
        raise ValueError(
            f"estimates has shape {shape}, but must hold at least two imputations along its first axis."
        )
    if tuple(variances.shape) != shape:
        raise ValueError(
            f"variances has shape {tuple(variances.shape)} but estimates has {shape}. Give one squared "
            "standard error per estimate: of a covariance matrix, its diagonal."
        )
    for name, sound, rule in (
        ("estimates", xp.isfinite(estimates), "finite"),
        ("variances", xp.isfinite(variances) & (variances >= 0), "finite and not negative"),
    ):
        if not xp.all(sound):
            where = np.argwhere(~to_host(sound))[0].tolist()
            raise ValueError(f"{name} must be {rule}, but {name}{where} is not. Check that analysis.")
