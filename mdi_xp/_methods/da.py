"""Data augmentation (Tanner and Wong, 1987; Schafer, 1997): a Gibbs sampler over gaps and parameters.

All random numbers are drawn on the host, by chain, step and row, so a seed gives the same draws
in every array library and for every block size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from .._core.arrays import Array, Place, Sums, cast, full, namespace
from .._core.block import Block, mean_and_scatter, moments
from .._core.checks import whole
from .._core.covariance import Dense
from .._core.errors import warn
from .._rules.base import Rule
from .._rules.choice import conditional
from .._rules.conditional import Conditional
from .._sweep.table import Table
from .em import RIDGE, fit_em
from .settings import Fit, Method, Option, Settings

N_CHAINS, CHAIN_LENGTH = Option("n_chains", 10, whole), Option("chain_length", 100, whole)
_STEPS_PER_FIT = 30  # a chain's steps that cost as much as a fit by EM
_TILE = 128  # rows that share one random stream
_BATCH_NUMBERS = 2**22  # chains run as one stack while their systems fit in this


@dataclass(frozen=True)
class Draw(Rule):
    """Draws gaps from their conditional normal, for one chain or a stack of them.

    With y drawn from the whole normal, y + E[gaps | observed - y] has that distribution,
    so no conditional covariance is ever factorised.
    """

    expectation: Conditional
    root: Array  # (chains, K, K), root root' = covariance
    seeds: tuple[tuple[int, ...], ...]

    def completed(self, block: Block) -> Array:
        """(chains, n, K)"""
        mask = cast(block.observed, block.values)
        noise = Place.of(mask).put(
            np.stack([_normals(seed, block.rows, mask.shape[1]) for seed in self.seeds])
        )
        drawn = self.mean[:, None, :] + noise @ self.root.mT
        offset = (block.values - drawn) * mask
        stacked = self.expectation.matrix.ndim == 3
        expected = self.expectation.predict(block, offset if stacked else offset[0, ...], mask)
        return drawn + offset + expected * (1 - mask)

    def sums(self, block: Block) -> Sums:
        return moments(self.completed(block))

    def predict(self, block: Block, centred: Array, mask: Array) -> Array:
        return self.completed(block)[0, ...] - self.mean


def _normals(seed: tuple[int, ...], rows: slice, width: int) -> np.ndarray:
    tiles = range(rows.start // _TILE, ceil(rows.stop / _TILE))
    drawn = [
        np.random.default_rng([*seed, tile + 1]).standard_normal(
            (min(_TILE, rows.stop - tile * _TILE), width)
        )
        for tile in tiles
    ]
    return np.concatenate(drawn)[rows.start % _TILE :]


class Sampler:
    """Chains of (mean, covariance), all started at EM's estimate."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self.settings = table, settings.with_options(ridge=_proper_ridge(table, settings[RIDGE]))
        self.start = fit_em(table, self.settings)

    def batches(self) -> list[range]:
        table, count = self.table, self.settings[N_CHAINS]
        systems = min(table.rows.step, table.n_rows) * table.n_columns**2
        size = 1 if self.settings.plan.compiled else max(1, _BATCH_NUMBERS // systems)
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def run(self, chains: range) -> Iterator[tuple[Array, Array]]:
        """The means (chains, K) and covariances (chains, K, K) after each step."""
        xp = self.table.place.xp
        mean, matrix = (
            xp.stack([part] * len(chains)) for part in (self.start.mean, self.start.covariance.dense())
        )
        for step in range(self.settings[CHAIN_LENGTH]):
            sums = self.table.total(self.draw(chains, step, mean, matrix).sums)
            mean, matrix = self._parameters(sums, [self._seed(chain, step) for chain in chains])
            self.settings.plan.report(float("nan"))
            yield mean, matrix

    def draw(self, chains: range, step: int, mean: Array, matrix: Array) -> Draw:
        one = len(chains) == 1
        rule = conditional(mean, matrix[0, ...] if one else matrix, self.settings.plan.compiled)
        root = namespace(mean).linalg.cholesky(rule.matrix[None, ...] if one else rule.matrix)
        return Draw(mean, rule, root, tuple(self._seed(chain, step) for chain in chains))

    def _seed(self, chain: int, step: int) -> tuple[int, ...]:
        return self.settings.random_state, chain, step

    def _parameters(self, sums: Sums, seeds: list[tuple[int, ...]]) -> tuple[Array, Array]:
        """One draw from the normal-inverse-Wishart posterior, by Bartlett's decomposition."""
        table, ridge, xp = self.table, self.settings[RIDGE] or 0.0, self.table.place.xp
        mean, scatter = mean_and_scatter(sums, table.n_rows)
        draws = map(partial(_bartlett, table.n_rows - 1 + ridge, table.n_columns), seeds)
        triangle, shift = (table.place.put(np.stack(part)) for part in zip(*draws, strict=True))
        lower = xp.linalg.cholesky(Dense(scatter).plus_diagonal(ridge * table.variance).matrix)
        root = xp.linalg.solve(triangle, lower.mT)
        return mean + (shift[:, None, :] @ root)[:, 0, :] / table.n_rows**0.5, root.mT @ root


def _bartlett(degrees: float, width: int, seed: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([*seed, 0])
    triangle = np.tril(rng.standard_normal((width, width)), -1)
    np.fill_diagonal(triangle, np.sqrt(rng.chisquare(degrees - np.arange(width))))
    return triangle, rng.standard_normal(width)


def _proper_ridge(table: Table, ridge: float | None) -> float:
    """The posterior covariance has a mean only with more than K + 1 degrees of freedom."""
    needed = table.n_columns + 3 - table.n_rows
    if (1.0 if ridge is None else ridge) >= needed:
        return 1.0 if ridge is None else ridge
    problem = (
        f"Data augmentation with {table.n_rows} rows and {table.n_columns} columns needs ridge={needed} or "
        "more"
    )
    if ridge is not None:
        raise ValueError(f'{problem}, not {ridge}. Raise it, or use method="em" or "ppca".')
    warn(
        f'{problem}, so that was used. It shrinks correlations; method="em" or "ppca" fills more accurately.'
    )
    return needed


def fit_da(table: Table, settings: Settings) -> Fit:
    """Conditional means under the parameters averaged over the second half of every chain."""
    xp, sampler = table.place.xp, Sampler(table, settings)
    mean_sum, matrix_sum, count = full((), 0, table.variance), full((), 0, table.variance), 0
    for chains in sampler.batches():
        for step, (means, matrices) in enumerate(sampler.run(chains)):
            if step >= settings[CHAIN_LENGTH] // 2:
                mean_sum, matrix_sum = mean_sum + xp.sum(means, axis=0), matrix_sum + xp.sum(matrices, axis=0)
                count += len(chains)
    mean, matrix = mean_sum / count, matrix_sum / count
    rule = conditional(mean, matrix, settings.plan.compiled)
    table.sweep(rule, rule.fill)
    return Fit(mean, Dense(matrix), sampler.start.history, sampler.start.status)


def _effort(settings: Settings) -> int:
    return max(settings[N_CHAINS] * settings[CHAIN_LENGTH] // _STEPS_PER_FIT, 1)


DA = Method(
    "da",
    fit_da,
    "kdr",
    "subsets",
    (RIDGE, N_CHAINS, CHAIN_LENGTH),
    compiled=True,
    estimates=True,
    dense=True,
    effort=_effort,
)
