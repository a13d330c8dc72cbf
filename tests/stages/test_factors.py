"""What the stages lean on, against plain equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm
from tables import with_gaps

from mdi_xp._core.normal import between, under
from mdi_xp._stages.factors import Factors


def test_truncated_moments(lib):
    top = np.linspace(-9, 12, 43) + 0.013
    depth, shrink = map(lib.get, under(lib.put(top)))
    mean, variance = truncnorm.stats(-np.inf, top)
    assert_allclose(top - depth, mean, atol=1e-5)
    assert_allclose(1 - shrink, variance, atol=1e-4)


@pytest.mark.parametrize("width", [0.01, 0.3, 2, 25, np.inf])
def test_moments_between_two_ends(lib, width):
    top = np.linspace(-9, 12, 43) + 0.013
    mean, variance = map(lib.get, between(lib.put(top - width), lib.put(top)))
    expected = truncnorm.stats(top - width, top)
    assert_allclose(mean, expected[0], atol=2e-4)
    assert_allclose(variance, expected[1], atol=1e-3)


def test_a_cell_left_out_gets_its_conditional_normal(lib):
    rng = np.random.default_rng(0)
    loadings, noise, rows = (
        rng.normal(size=(2, 6)),
        rng.uniform(0.1, 1, 6),
        with_gaps(rng.normal(size=(5, 6)), 0.3),
    )
    covariance, factors = (
        loadings.T @ loadings + np.diag(noise),
        Factors(*map(lib.put, (np.zeros(6), loadings, noise))),
    )
    centred, weights = lib.put(np.nan_to_num(rows)), lib.put(~np.isnan(rows) / noise)
    residuals, variances = map(
        lib.get, factors.left_out(centred, weights, factors.posterior(centred, weights))
    )
    for (i, j), cell in np.ndenumerate(np.nan_to_num(rows)):
        others = ~np.isnan(rows[i]) & (np.arange(6) != j)
        gains = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, j])
        assert residuals[i, j] == pytest.approx(cell - gains @ rows[i, others], abs=lib.tolerance)
        assert variances[i, j] == pytest.approx(
            covariance[j, j] - gains @ covariance[others, j], abs=lib.tolerance
        )


def test_learning_recovers_the_model():
    rng = np.random.default_rng(0)
    loadings, noise = rng.uniform(-0.7, 0.7, (2, 8)), rng.uniform(0.05, 0.5, 8)
    table = with_gaps(rng.standard_normal((8000, 2)) @ loadings + rng.normal(0, noise**0.5, (8000, 8)), 0.3)
    found = Factors.learn(np.nan_to_num(table), 1.0 * ~np.isnan(table), 20)
    covariance = found.loadings.T @ found.loadings + np.diag(found.noise)
    assert_allclose(covariance, loadings.T @ loadings + np.diag(noise), atol=0.06)
