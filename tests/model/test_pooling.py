import array_api_strict as strict
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mdi_xp._containers import numbers
from mdi_xp._model.pooling import pool

rng = np.random.default_rng(0)
ESTIMATES, VARIANCES = rng.normal(size=(6, 3)), rng.uniform(0.5, 2, size=(6, 3))


def fields(pooled):
    return [numbers(f) for f in (pooled.estimate, pooled.variance, pooled.df, pooled.fmi, *pooled.interval())]


@pytest.mark.parametrize("df_complete", [None, np.inf, 20])
def test_against_the_textbook_formulas(df_complete):
    # Within 1 and between 1 from three imputations: the variance rises by 4/3, which is 4/7 of the total.
    df = 2 * (1 + 3 / 4) ** 2
    if df_complete == 20:
        df = 1 / (1 / df + 1 / (21 / 23 * 20 * 3 / 7))
    pooled = pool([1, 2, 3], [0.5, 1, 1.5], df_complete=df_complete)
    interval = stats.t.interval(0.95, df, 2, np.sqrt(7 / 3))
    assert_allclose(fields(pooled), [2, 7 / 3, df, (4 / 3 + 2 / (df + 3)) / (7 / 3), *interval])
    assert type(pooled.estimate) is type(pooled.interval(0.5)[0]) is float


def test_vectors_are_pooled_entry_by_entry():
    singly = [fields(pool(q, u, df_complete=30)) for q, u in zip(ESTIMATES.T, VARIANCES.T, strict=True)]
    assert_allclose(fields(pool(list(ESTIMATES), VARIANCES.tolist(), df_complete=30)), np.transpose(singly))


def test_equal_estimates_give_the_complete_data_answer():
    assert_allclose(fields(pool([0.1] * 3, [4] * 3)), [0.1, 4, np.inf, 0, *stats.norm.interval(0.95, 0.1, 2)])
    assert pool([0.1] * 3, [4] * 3, df_complete=9).df == pytest.approx(9 * 10 / 12)
    assert pool([0.1] * 3, [0] * 3).interval() == (0.1, 0.1)


def test_no_variance_within_means_all_information_is_missing():
    assert (pool([1, 2, 3], [0] * 3).fmi, pool([1, 2, 3], [0] * 3).df) == (1, 2)
    assert pool([1, 2, 3], [0] * 3, df_complete=9).interval() == (-np.inf, np.inf)


@pytest.mark.parametrize("device", ["device1", "no_float64", "torch"])
@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[:, 0]])
def test_results_stay_on_the_device(device, part):
    def put(x):
        if device == "torch":
            return pytest.importorskip("torch").asarray(x.astype(np.float32))
        return strict.asarray(x.astype(np.float32), device=strict.Device(device))

    pooled = pool([put(q) for q in ESTIMATES[part]], put(VARIANCES[part]), df_complete=np.int64(30))
    assert pooled.df.device == pooled.interval()[0].device == put(ESTIMATES).device
    assert_allclose(fields(pooled), fields(pool(ESTIMATES[part], VARIANCES[part], df_complete=30)), rtol=1e-4)


def test_series_keep_their_labels():
    estimates, variances = ([pd.Series(row, list("abc")) for row in x] for x in (ESTIMATES, VARIANCES))
    assert pool(estimates, variances).interval()[1]["b"] == pool(ESTIMATES, VARIANCES).interval()[1][1]
    with pytest.raises(ValueError, match="same labels"):
        pool([estimates[0][::-1], *estimates[1:]], variances)


def test_whole_matrices_are_pooled(lib):
    within = VARIANCES[:, :, None] * (0.2 + 0.8 * np.eye(3)) * VARIANCES[:, None, :]
    pooled, singly = pool(lib.put(ESTIMATES), lib.put(within)), pool(ESTIMATES, VARIANCES**2)
    assert_allclose(lib.get(pooled.covariance), within.mean(0) + 7 / 6 * np.cov(ESTIMATES.T), rtol=1e-5)
    assert_allclose(fields(pooled), fields(singly), rtol=1e-4)
    expected = 2 * stats.t.sf(abs(singly.estimate) / singly.variance**0.5, singly.df)
    assert_allclose(lib.get(pooled.p_value), expected, rtol=1e-4)
    assert singly.covariance is None


def test_a_pooled_result_is_a_labelled_table():
    names = ["a", "<b>", "c"]
    estimates = [pd.Series(row, names) for row in ESTIMATES]
    matrices = [pd.DataFrame(np.diag(row), names, names) for row in VARIANCES]
    pooled = pool(estimates, matrices)
    frame = pooled.to_frame()
    assert list(frame.index) == list(pooled.covariance.columns) == list(pooled.p_value.index) == names
    assert_allclose(frame[["low", "high"]].T, pooled.interval())
    assert "<b>" in repr(pooled) and "&lt;b&gt;" in pooled._repr_html_()
    assert len(pool([1, 2], [1, 1]).to_frame()) == 1
    assert len(pool(ESTIMATES.reshape(3, 2, 3), VARIANCES.reshape(3, 2, 3)).to_frame()) == 6
    assert pool([0, 0], [0, 0]).p_value == 1
    with pytest.raises(ValueError, match="same labels"):
        pool(estimates, [matrix[names[::-1]] for matrix in matrices])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pool([1], [1]), "at least two"),
        (lambda: pool(1, 1), "at least two"),
        (lambda: pool(ESTIMATES, np.ones((6, 2, 2))), "covariance matrix of its size"),
        (
            lambda: pool(ESTIMATES, np.where(np.eye(3), 1, np.full((6, 1, 1), np.nan))),
            r"variances\[0, 0, 1\]",
        ),
        (lambda: pool([[1, 2], [1]], [1, 1]), "equally long"),
        (lambda: pool([np.ones(2), np.ones(3)], [1, 1]), "differ in shape"),
        (lambda: pool([1, np.nan], [1, 1]), r"estimates\[1\]"),
        (lambda: pool([1, 2], [-1, 1]), r"variances\[0\]"),
        (lambda: pool([1, 2], [1, 1], df_complete=0), "df_complete"),
        (lambda: pool([1, 2], [1, 1]).interval(95), "level"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
