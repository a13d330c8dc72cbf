"""Hotelling's T2 and SPE for incomplete rows, each judged against the distribution for its own pattern."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from .._containers import Container
from .._core.arrays import Array, Place, at_least, cast, epsilon, full, namespace, reciprocal
from .._core.block import Block
from .._core.covariance import Covariance, Dense
from .._core.linalg import apply, weighted_grams, whitener
from .._sweep.rows import Piece
from .fitted import Fitted


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How far rows lie from a model. Limits are per row, since they depend on which cells are observed."""

    t2: Any
    """(N,) the Mahalanobis distance of a row's scores, under their covariance for its pattern."""
    spe: Any
    """(N,) the sum of squared residuals over its observed cells, in scaled units."""
    t2_limit: Any
    spe_limit: Any
    t2_contributions: Any
    """(N, K) each row adds up to its `t2`; 0 in the gaps."""
    spe_contributions: Any
    """(N, K) each row adds up to its `spe`; 0 in the gaps."""
    alpha: float

    @classmethod
    def unpack(cls, packed: Array, container: Container, alpha: float) -> Self:
        middle = 2 + packed.shape[1] // 2
        names = "t2", "spe", "t2_limit", "spe_limit"
        t2, spe, t2_limit, spe_limit = (container.by_row(packed[:, i], name) for i, name in enumerate(names))
        shares = container.by_row(packed[:, 4:middle]), container.by_row(packed[:, middle:])
        return cls(t2, spe, t2_limit, spe_limit, *shares, alpha)

    def __repr__(self) -> str:
        return (
            "Diagnostics(t2, spe, t2_limit, spe_limit, t2_contributions, spe_contributions; "
            f"alpha={self.alpha})"
        )


@dataclass(frozen=True)
class Monitor:
    fitted: Fitted
    covariance: Covariance
    t2_limits: Array  # (A + 1,) by the number of scores that a row determines
    quantile: float  # of the standard normal

    @classmethod
    def of(cls, fitted: Fitted, alpha: float) -> Self:
        from scipy.special import fdtri, ndtri

        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise ValueError(f"alpha must be a number between 0 and 1, such as 0.05, not {alpha!r}.")
        n, sizes = fitted.n_rows, np.arange(1, fitted.variances.shape[0] + 1)
        limits = sizes * (n * n - 1) / (n * (n - sizes)) * fdtri(sizes, n - sizes, 1 - alpha)
        table = Place.of(fitted.mean).put(np.concatenate([[0.0], limits]))
        return cls(fitted, fitted.population(), table, float(ndtri(1 - alpha)))

    def measure(self, block: Block, piece: Piece) -> Array:
        """t2, spe, their limits and their contributions, side by side."""
        xp, fitted, scaling = piece.place.xp, self.fitted, self.fitted.scaling
        loadings = fitted.loadings
        centred, mask = block.centred(fitted.origin)
        counts, trimmed = xp.sum(mask, axis=1), apply(loadings, centred)
        keys = mask[:, None, :] * loadings
        shared = self.covariance.times(keys)
        spread = keys @ shared.mT  # the covariance of the trimmed scores

        root = whitener(spread, fitted.variances[0], counts)
        t2_shares = centred * (apply(root.mT, apply(root, trimmed)) @ loadings)
        t2_limit = xp.take(self.t2_limits, xp.astype(_rank(root), piece.place.put([0]).dtype))

        root = whitener(weighted_grams(mask, loadings), 1.0, counts)
        free = cast(counts > _rank(root), mask)
        spe_shares = ((centred - apply(root.mT, apply(root, trimmed)) @ loadings) * mask) ** 2 * free[:, None]
        spe_limit = self._spe_limit(mask, root @ keys) * free

        spe_shares, spe_limit = spe_shares * scaling.common**2, spe_limit * scaling.common**2
        columns = xp.stack(
            [xp.sum(t2_shares, axis=1), xp.sum(spe_shares, axis=1), t2_limit, spe_limit], axis=1
        )
        return xp.concat([columns, scaling.expand(t2_shares), scaling.expand(spe_shares)], axis=1)

    def _spe_limit(self, mask: Array, basis: Array) -> Array:
        """A scaled chi-square with the SPE's mean and variance (Box, 1954; Wilson and Hilferty, 1931).

        `basis` (n, A, K) spans the observed loadings, orthonormally. The model's own part of the covariance
        leaves no residual, so it is taken out first, which keeps the sums from cancelling.
        """
        xp, fitted = namespace(mask), self.fitted
        signal = xp.sqrt(fitted.variances)[:, None] * fitted.loadings
        diagonal = self.covariance.diagonal() - xp.sum(signal**2, axis=0)
        image = (self.covariance.times(basis) - (basis @ signal.mT) @ signal) * mask[:, None, :]
        inner = image @ basis.mT
        mean = mask @ diagonal - xp.linalg.trace(inner)
        half_variance = (
            self._squares(mask, signal, diagonal)
            - 2 * xp.sum(image**2, axis=(1, 2))
            + xp.sum(inner**2, axis=(1, 2))
        )
        mean = at_least(mean, 0)
        ninth = 2 / 9 * xp.minimum(at_least(half_variance, 0) * reciprocal(mean**2), full((), 1, mean))
        rounding = 100 * epsilon(mean) * fitted.variances[0]
        # The fitted rows' residuals are short of a new row's, as in any regression on A + 1 terms.
        n, terms = fitted.n_rows, fitted.variances.shape[0] + 1
        mean = mean * ((n - 1) / max(n - terms, 1) * (1 + terms / n))
        return mean * at_least(1 - ninth + self.quantile * xp.sqrt(ninth), 0) ** 3 + rounding

    def _squares(self, mask: Array, signal: Array, diagonal: Array) -> Array:
        """The sum of squares of each row's observed part of the residual covariance."""
        xp, covariance = namespace(mask), self.covariance
        if isinstance(covariance, Dense):
            return xp.vecdot(mask @ (covariance.matrix - signal.mT @ signal) ** 2, mask)
        # K by K is out of reach, so the off-diagonal total is shared out by the observed variance.
        factor = covariance.factor
        total = (
            xp.sum((factor @ factor.mT) ** 2)
            - 2 * xp.sum((factor @ signal.mT) ** 2)
            + xp.sum((signal @ signal.mT) ** 2)
        )
        own = xp.sum(factor**2, axis=0) - xp.sum(signal**2, axis=0)
        share = (mask @ diagonal) * reciprocal(xp.sum(diagonal))
        return mask @ diagonal**2 + at_least(total - xp.sum(own**2), 0) * share**2


def _rank(root: Array) -> Array:
    xp = namespace(root)
    return xp.sum(cast(xp.linalg.diagonal(root) > 0, root), axis=1)
