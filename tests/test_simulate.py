import array_api_strict as strict
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mdi_xp._containers import numbers
from mdi_xp._simulation import MECHANISMS, ampute, simulate

X = simulate(200, 10, [4, 3, 2])
every_mechanism = pytest.mark.parametrize("mechanism", MECHANISMS)


@pytest.mark.parametrize(
    ("shape", "leading"),
    [
        ((100, 10), [4, 3, 2]),
        ((3000, 100), [35, 25, 15, 15]),
        ((40, 401), [240, 100]),
        ((11, 10), [6, 4]),
        ((50, 3), [1.5, 1, 0.5]),
        ((50, 4), []),
        ((2, 1), [1]),
    ],
)
def test_the_sample_has_the_spectrum(shape, leading):
    x = simulate(*shape, leading)
    others = min(shape[0] - 1, shape[1]) - len(leading)
    expected = leading + [(shape[1] - sum(leading)) / max(others, 1)] * others
    assert x.shape == shape
    assert_allclose(x.mean(axis=0), 0, atol=1e-10)
    assert_allclose(x.var(axis=0, ddof=1), 1)
    assert_allclose(np.linalg.svdvals(x)[: len(expected)] ** 2 / (shape[0] - 1), expected, atol=1e-9)


def test_columns_are_normal_and_seeded():
    x = simulate(5000, 6, [3, 2], random_state=1)
    assert stats.normaltest(x).pvalue.min() > 1e-3
    assert_array_equal(x, simulate(5000, 6, [3, 2], random_state=1))
    assert not np.allclose(x, simulate(5000, 6, [3, 2], random_state=2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, 5, [2]), "n_rows"),
        ((10, 2.5, [2]), "n_columns"),
        ((10, 5, [4, 2]), "add up to 6"),
        ((10, 2, [1, 0.5]), "add up to 1.5"),
        ((10, 5, [2, -1]), "negative"),
        ((10, 5, [np.nan]), "negative"),
        ((3, 9, [4, 3, 2]), "has 2 components"),
        ((100, 10, [0.6, 0.3]), "leading"),
    ],
)
def test_impossible_tables_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(*arguments)


@every_mechanism
@pytest.mark.parametrize("fraction", [0, 0.05, 0.3, 0.85])
def test_the_share_is_met_and_the_rest_untouched(mechanism, fraction):
    gappy = ampute(X, fraction, mechanism=mechanism)
    assert np.isnan(gappy).sum() == round(fraction * X.size)
    assert_array_equal(np.where(np.isnan(gappy), X, gappy), X)
    assert not np.isnan(X).any()


def test_mcar_favours_no_cell_and_keeps_old_gaps():
    counts = sum(np.isnan(ampute(X[:6, :4], 0.25, random_state=seed)) for seed in range(400))
    assert stats.chisquare(counts.ravel()).pvalue > 0.01
    once = ampute(X, 0.3)
    assert np.isnan(ampute(once, 0.3, random_state=1))[np.isnan(once)].all()


def test_mar_follows_the_first_column():
    missing = np.isnan(ampute(X, 0.3, mechanism="mar"))
    assert not missing[:, 0].any()
    assert missing[X[:, 0] > 0].mean() > 2 * missing[X[:, 0] < 0].mean()


def test_blocks_are_runs_of_rows():
    missing = np.isnan(ampute(X, 0.3, mechanism="blocks"))
    assert 10 < (missing[1:] != missing[:-1]).any(axis=1).sum() < 20


@every_mechanism
@pytest.mark.parametrize("device", ["device1", "no_float64", "torch"])
def test_every_library_loses_the_same_cells(mechanism, device):
    single = X.astype(np.float32)
    if device == "torch":
        x = pytest.importorskip("torch").asarray(single)
    else:
        x = strict.asarray(single, device=strict.Device(device))
    gappy = ampute(x, 0.3, mechanism=mechanism)
    assert gappy.device == x.device
    assert_array_equal(numbers(gappy), ampute(single, 0.3, mechanism=mechanism), strict=True)


@every_mechanism
def test_frames_and_dask_lose_the_same_cells(mechanism):
    frame = pd.DataFrame(X).add_prefix("x").assign(site="north")
    tables = [frame, pl.from_pandas(frame), dd.from_pandas(frame, npartitions=3), da.from_array(X, (70, 4))]
    for table in tables:
        with dask.config.set(scheduler=lambda *args, **options: pytest.fail("something was computed")):
            gappy = ampute(table, 0.3, mechanism=mechanism)
        assert type(gappy) is type(table)
        assert_array_equal(numbers(gappy), ampute(X, 0.3, mechanism=mechanism))


@pytest.mark.parametrize(
    ("x", "fraction", "mechanism", "message"),
    [
        (X, 30, "mcar", "fraction"),
        (X, np.nan, "mcar", "fraction"),
        (X, 0.1, "mnar", "mechanism"),
        (X, 0.95, "mar", "under 0.9"),
        (np.ones((5, 3)), 0.1, "mar", "does not vary"),
    ],
)
def test_impossible_gaps_are_refused(x, fraction, mechanism, message):
    with pytest.raises(ValueError, match=message):
        ampute(x, fraction, mechanism=mechanism)
