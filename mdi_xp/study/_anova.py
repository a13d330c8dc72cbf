"""The mixed-effects ANOVA of a study: method and fraction are fixed, and mask is random within fraction."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtrit

from .._core.display import Columns, Tabular


class Effect(NamedTuple):
    df: int
    sum_of_squares: float
    f: float
    p: float


@dataclass(frozen=True, eq=False, repr=False)
class Anova(Tabular):
    """An analysis of log10 MSPE.

    Attributes
    ----------
    effects
        By source ("fraction", "mask", "method", "interaction", "residual"), in sequence: `df`,
        `sum_of_squares`, `f` and `p`. Fraction is tested against mask, the others against the residual.
    means
        Methods by fractions. Where fits failed, a mean is adjusted for the masks it lacks.
    half_widths
        Of the least significant difference intervals around the means. At one fraction, two methods
        differ if their intervals do not overlap; this is approximate where fits failed.
    """

    effects: dict[str, Effect]
    means: np.ndarray
    half_widths: np.ndarray

    def _heading(self) -> str:
        return "Analysis of variance of log10 MSPE"

    def _columns(self) -> Columns:
        by_field = zip(*self.effects.values(), strict=True)
        return {"source": list(self.effects), **dict(zip(Effect._fields, by_field, strict=True))}


def analyse(values: np.ndarray, level: float) -> Anova:
    """`values` is methods by fractions by masks, with NaN for a failed fit.

    Methods are compared within masks. That absorbs the masks, and leaves one small system per fraction.
    """
    seen = ~np.isnan(values)
    weights, runs = seen.astype(np.float64), seen.sum(axis=2)
    by_mask, by_fraction = mean_of_kept(values, 0), mean_of_kept(values, (0, 2))
    within = np.where(seen, values - by_mask, 0)
    totals = within.sum(axis=2).T  # (fractions, methods)
    shared = np.einsum("afm,bfm->fab", weights / np.maximum(seen.sum(axis=0), 1), weights)
    information = runs.T[:, :, None] * np.eye(len(values)) - shared
    effects, all_df = _solve(information, totals)
    common, method_df = _solve(information.sum(axis=0), totals.sum(axis=0))

    adjusted = values - effects.T[:, :, None]
    mask_effects = mean_of_kept(adjusted, 0)
    n_fractions, n_masks = int(runs.any(axis=0).sum()), int(seen.any(axis=0).sum())
    method = float(common @ totals.sum(axis=0))
    sums = {
        "fraction": (n_fractions - 1, np.nansum(runs.sum(axis=0) * (by_fraction - np.nanmean(values)) ** 2)),
        "mask": (n_masks - n_fractions, np.nansum(weights * (by_mask - by_fraction[:, None]) ** 2)),
        "method": (method_df, method),
        "interaction": (all_df - method_df, max(np.vdot(effects, totals) - method, 0)),
        "residual": (int(seen.sum()) - n_masks - all_df, np.nansum((adjusted - mask_effects) ** 2)),
    }
    mean_squares = {source: squares / df if df else np.nan for source, (df, squares) in sums.items()}
    table = {}
    for source, (df, squares) in sums.items():
        error = "mask" if source == "fraction" else "residual"
        with np.errstate(divide="ignore", invalid="ignore"):  # methods that agree exactly leave no residual
            f = np.nan if source == "residual" else np.divide(mean_squares[source], mean_squares[error])
        table[source] = Effect(df, float(squares), float(f), float(fdtrc(df, sums[error][0], f)))

    counts = np.where(runs > 0, runs, np.nan)
    means = np.where(runs > 0, effects.T + mean_of_kept(mask_effects, 1), np.nan)
    quantile = stdtrit(sums["residual"][0], (1 + level) / 2)
    return Anova(table, means, quantile * np.sqrt(mean_squares["residual"] / (2 * counts)))


def mean_of_kept(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """`nanmean`, without its warning where every fit failed."""
    counts = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan)


def _solve(information: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, int]:
    """The shortest solutions, and how many contrasts they estimate."""
    inverse = np.linalg.pinv(information, rtol=1e-10, hermitian=True)
    return (inverse @ totals[..., None])[..., 0], round(np.vdot(inverse, information))
