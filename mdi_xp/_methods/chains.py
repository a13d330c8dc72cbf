"""Multiple imputation of one table, and the diagnostics of its chains."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._core.arrays import Array, cast, dot, epsilon, namespace, reciprocal
from .._sweep.table import Table
from .da import CHAIN_LENGTH, Sampler
from .em import fit_em
from .settings import Settings


class Traces(NamedTuple):
    mean: Array  # (chains, steps, K)
    variance: Array
    worst: Array  # (chains, steps)


def run_chains(table: Table, settings: Settings, keep: Callable[[], None]) -> Traces:
    """Run one chain for each imputation, and call `keep` while the table holds its final draw."""
    xp, sampler = table.place.xp, Sampler(table, settings)
    centre, centre_matrix = sampler.start.mean, sampler.start.covariance.dense()
    # What plain EM has left to do, once its fast directions are spent, is the direction
    # with the most missing information (Schafer, 1997, section 4.4).
    rough = fit_em(table, replace(sampler.settings, accelerate=False, tol=1e-7, max_iter=25))
    slow, slow_matrix = rough.mean - centre, rough.covariance.dense() - centre_matrix
    norm = reciprocal(xp.sqrt(dot(slow, slow) + dot(slow_matrix, slow_matrix)))
    batches = []
    for chains in sampler.batches():
        steps = []
        for means, matrices in sampler.run(chains):
            worst = (means - centre) @ slow + xp.sum((matrices - centre_matrix) * slow_matrix, axis=(1, 2))
            steps.append((means, xp.linalg.diagonal(matrices) * 1.0, worst * norm))
        batches.append([xp.stack(series, axis=1) for series in zip(*steps, strict=True)])
        for index, chain in enumerate(chains):
            one = slice(index, index + 1)
            draw = sampler.draw(
                range(chain, chain + 1), settings[CHAIN_LENGTH], means[one, :], matrices[one, ...]
            )
            table.sweep(draw, draw.fill)
            keep()
    return Traces(*(xp.concat(series) for series in zip(*batches, strict=True)))


def largest_r_hat(traces: Traces) -> float:
    """Gelman and Rubin's statistic on the two last quarters of each chain; NaN if those are too short."""
    xp = namespace(traces.worst)
    series = xp.concat([traces.mean, traces.variance, traces.worst[:, :, None]], axis=2)
    length = series.shape[1] // 4
    if length < 2:
        return float("nan")
    parts = xp.concat([series[:, -2 * length : -length, :], series[:, -length:, :]])
    within = xp.mean(xp.var(parts, axis=1, correction=1), axis=0)
    within = within * cast(within > epsilon(within) ** 2, within)
    between = xp.var(xp.mean(parts, axis=1), axis=0, correction=1)
    return float(xp.sqrt((length - 1) / length + xp.max(between * reciprocal(within))))
