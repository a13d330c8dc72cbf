"""What `multiple_impute` returns, and PCA pooled over it (Ho, Silva and Hogg, 2001)."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._containers import Labels, by_column, open_table
from .._core import checks
from .._core.arrays import Array, Place, namespace, to_host
from .model import component_names
from .outputs import describe


@dataclass(frozen=True, eq=False, repr=False)
class Chains:
    """The parameters that one group's chains visited, after any transform."""

    mean: Array
    """(chains, steps, K)"""
    variance: Array
    worst: Array
    """(chains, steps) the linear function of the parameters that mixes most slowly."""
    r_hat: float
    """The largest over all these series. Near 1 when the chains agree."""
    columns: Labels | None

    def __repr__(self) -> str:
        return f"Chains({self.worst.shape[0]} of {self.worst.shape[1]} steps, r_hat={self.r_hat:.3f})"


@dataclass(frozen=True, eq=False)
class PooledPCA:
    """Means over the imputations, and the standard errors of those means."""

    eigenvalues: Array
    eigenvalues_se: Array
    loadings: Any
    loadings_se: Any
    scores: Any
    scores_se: Any


@dataclass(frozen=True, eq=False, repr=False)
class MultipleImputation:
    imputations: tuple[Any, ...]
    """Completed tables of the input's kind, each from a chain of its own."""
    chains: dict[Hashable, Chains]
    """By group; without groups, the one key is None."""
    _columns: Labels | None

    @property
    def r_hat(self) -> float:
        return max(chains.r_hat for chains in self.chains.values())

    def pca(self, n_components: int, *, scale: bool = True) -> PooledPCA:
        """PCA of each completed table, with components matched in order and sign, then averaged.

        The standard errors show what the gaps leave uncertain, not the sampling error of the rows.
        """
        from scipy.optimize import linear_sum_assignment

        found: list[tuple[Array, Array, Array]] = []
        for imputation in self.imputations:
            container = open_table(imputation, self._columns)
            values = container.values
            xp, place = namespace(values), Place.of(values)
            size = checks.whole("n_components", n_components, 1, min(values.shape[0] - 1, values.shape[1]))
            with place.current():
                table, fitted = describe(values, checks.flag("scale", scale), size)
                loadings = fitted.scaling.expand(fitted.loadings).mT
                scores = table.gather(fitted.scores, loadings.shape[1])
                cosines = to_host((found[0][1] if found else loadings).mT @ loadings)
                turn = np.zeros(cosines.shape)
                pairs = linear_sum_assignment(np.abs(cosines), maximize=True)
                turn[pairs] = np.where(cosines[pairs] < 0, -1, 1)
                turn = place.put(turn.T)
                variances = fitted.variances * fitted.scaling.common**2
                found.append((variances @ xp.abs(turn), loadings @ turn, scores @ turn))
        with place.current():
            eigenvalues, loadings, scores = (
                _mean_and_error(xp.stack(part)) for part in zip(*found, strict=True)
            )
        names = component_names(found[0][0].shape[0])
        return PooledPCA(
            *eigenvalues,
            *(by_column(part, container.style, container.labels, names) for part in loadings),
            *(container.by_row(part, names) for part in scores),
        )

    def __repr__(self) -> str:
        return f"MultipleImputation({len(self.imputations)} imputations, r_hat={self.r_hat:.3f})"


def _mean_and_error(stack: Array) -> tuple[Array, Array]:
    xp, count = namespace(stack), stack.shape[0]
    mean = xp.mean(stack, axis=0)
    return mean, xp.sqrt(
        xp.sum((stack - mean) ** 2, axis=0) / (count * (count - 1))
    ) if count > 1 else mean * xp.nan
