"""Multiple imputation, and PCA pooled over the imputations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tables import complete, with_gaps

import mdi_xp

TRUTH = complete(60, 5)
X = with_gaps(TRUTH, keep=3)


def test_a_seed_gives_the_same_draws_in_every_library(lib):
    options = {"chain_length": 8, "groups": np.arange(60) % 2}
    found, expected = (
        mdi_xp.multiple_impute(lib.put(X), 3, **options),
        mdi_xp.multiple_impute(X, 3, **options),
    )
    close = {"atol": max(lib.tolerance, 1e-4)}
    assert_allclose([lib.get(table) for table in found.imputations], expected.imputations, **close)
    assert_allclose(lib.get(found.chains[1].mean), expected.chains[1].mean, **close)
    assert_allclose(lib.get(found.pca(2).scores_se), expected.pca(2).scores_se, **close)
    means = [lib.put(table.mean(axis=0)) for table in expected.imputations]
    pooled = mdi_xp.pool(means, [lib.put(np.ones(5))] * 3)
    assert_allclose(lib.get(pooled.estimate), np.mean(expected.imputations, axis=(0, 1)), **close)


def test_draws_differ_only_in_the_gaps_and_chains_mix():
    found = mdi_xp.multiple_impute(X, 4)
    assert_array_equal(np.ptp(found.imputations, axis=0) > 0, np.isnan(X))
    assert found.chains[None].mean.shape == (4, 100, 5)
    assert found.chains[None].worst.shape == (4, 100)
    assert 0.95 < found.r_hat < 1.15
    other = mdi_xp.multiple_impute(X, 1, random_state=1)
    assert (other.imputations[0] != found.imputations[0])[np.isnan(X)].all()


def test_batching_the_chains_changes_nothing(monkeypatch):
    together = mdi_xp.multiple_impute(X, 3, chain_length=5)
    monkeypatch.setattr("mdi_xp._methods.da._BATCH_NUMBERS", 1)
    assert_allclose(mdi_xp.multiple_impute(X, 3, chain_length=5).imputations, together.imputations)


def test_pooled_intervals_cover_when_gaps_depend_on_another_column():
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        table = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 100)
        table[rng.random(100) < 1 / (1 + np.exp(0.7 - 1.5 * table[:, 0])), 1] = np.nan
        found = mdi_xp.multiple_impute(table, 8, chain_length=8, random_state=seed)
        drawn = np.array(found.imputations)[:, :, 1]
        pooled = mdi_xp.pool(drawn.mean(axis=1), drawn.var(axis=1, ddof=1) / 100, df_complete=99)
        low, high = pooled.interval()
        covered.append(low < 0 < high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_groups_are_imputed_apart_on_a_logit_scale():
    shares = 1 / (1 + np.exp(-(X - TRUTH.mean(axis=0)) / 10 + np.repeat([[3], [-3]], 30, axis=0)))
    frame = pd.DataFrame(shares, columns=list("abcde")).assign(site=np.repeat([7, 9], 30))
    found = mdi_xp.multiple_impute(frame, 3, groups="site", transform="logit", chain_length=10)
    assert list(found.chains) == [7, 9]
    for table in found.imputations:
        values = table[list("abcde")].to_numpy()
        assert 0 < values[:30].min() < values[:30].max() < 0.5 < values[30:].min() < values[30:].max() < 1
        assert table["site"].equals(frame["site"])
    assert list(found.pca(2).loadings.index) == list("abcde")


def test_pooled_pca_aligns_components():
    table = with_gaps(mdi_xp.simulate(300, 8, [4.5, 2.5]), 0.1)
    found = mdi_xp.multiple_impute(table, 6, chain_length=10)
    pooled, fits = found.pca(2), [mdi_xp.impute(table, 2) for table in found.imputations]
    values = np.array([fit.explained_variance for fit in fits])
    assert_allclose(pooled.eigenvalues, values.mean(axis=0))
    assert_allclose(pooled.eigenvalues_se, values.std(axis=0, ddof=1) / 6**0.5)
    assert_allclose(np.linalg.norm(pooled.loadings, axis=0), 1, atol=1e-3)


@pytest.mark.parametrize(
    ("groups", "message"),
    [([0, 1], "one label"), ([None, *[1] * 59], "missing"), ([0, *[1] * 59], "one row")],
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        mdi_xp.multiple_impute(X, groups=groups)
