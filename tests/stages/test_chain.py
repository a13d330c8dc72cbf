"""The stages together: in every array library, on Dask, through files, and on new rows."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tables import error, with_gaps

import mdi_xp

pytestmark = pytest.mark.filterwarnings("ignore::mdi_xp.DataWarning")
SITES = np.arange(150) % 3
LOGS = mdi_xp.simulate(150, 6, [3.6, 2]) / 2 + np.array([0, 1, 0.3])[SITES, None]
LOW = (LOGS < -0.2) & (np.arange(6) < 2)
X = with_gaps(np.where(LOW, np.nan, np.exp(LOGS)), 0.08)
X[5, 4] = 1e5
OPTIONS = {
    "robust": {"robust": True},
    "below": {"below": np.where(LOW, np.exp(-0.2), np.nan)},
    "groups": {"groups": SITES},
}
ALL = {"transform": "log"} | {name: value for options in OPTIONS.values() for name, value in options.items()}
SIDES = {name: ALL[name] for name in ("below", "groups")}
CODES = np.c_[X, np.where(np.arange(150) % 7, np.digitize(LOGS[:, 3], [0, 0.7]), np.nan)]
EVERYTHING = ALL | {"categorical": [6], "below": np.c_[ALL["below"], np.full(150, np.nan)]}


@pytest.mark.parametrize("method", ["tsr", "em", "ppca", "nipals"])
def test_all_options_work_together(method):
    result = mdi_xp.impute(X, 2, method=method, **ALL)
    assert error(np.log(result.imputed), LOGS, X) < (0.5 if method == "nipals" else 0.33)
    assert (result.imputed[LOW] < np.exp(-0.2)).all()
    assert np.argwhere(result.outliers).tolist() == [[5, 4]]
    assert_array_equal(result.imputed[~np.isnan(X)], X[~np.isnan(X)])
    assert_allclose(result.model.impute(X, **SIDES), result.imputed, rtol=1e-3)


def test_every_library_gives_numpys_answer(lib):
    found, expected = (mdi_xp.impute(table, 2, tol=1e-8, **EVERYTHING) for table in (lib.put(CODES), CODES))
    for name in ("imputed", "scores", "reconstruction", "standard_errors", "covariance", "mean"):
        assert_allclose(
            lib.get(getattr(found, name)),
            getattr(expected, name),
            1e3 * lib.tolerance / 100,
            1e-4 + lib.tolerance,
            err_msg=name,
        )
    assert_array_equal(lib.get(found.outliers), expected.outliers)
    assert_array_equal(lib.get(found.missing), np.isnan(CODES))


@pytest.mark.parametrize(
    "options", [*OPTIONS.values(), ALL, {"below": {0: 0.8}}], ids=[*OPTIONS, "all", "one limit"]
)
def test_dask_gives_the_answer_in_memory(options):
    with dask.config.set(scheduler="synchronous"):
        found, expected = (
            mdi_xp.impute(table, 2, tol=1e-7, **options) for table in (da.from_array(X, 90), X)
        )
        for name in ("imputed", "standard_errors", "outliers", "reconstruction"):
            assert isinstance(getattr(found, name), da.Array)
            assert_allclose(getattr(found, name).compute(), getattr(expected, name), 2e-2, 1e-3, err_msg=name)


def test_a_saved_model_fills_each_row_as_the_fit_did(tmp_path):
    result = mdi_xp.impute(CODES, 2, **EVERYTHING)
    result.model.save(tmp_path / "model")
    for model in (mdi_xp.load(tmp_path / "model"), pickle.loads(pickle.dumps(result)).model):
        for i in range(3, 9):
            one = {name: EVERYTHING[name][i : i + 1] for name in SIDES}
            assert_allclose(model.impute(CODES[i : i + 1], **one)[0], result.imputed[i], rtol=1e-3)
            assert_allclose(model.standard_errors(CODES[i : i + 1], **one)[0], result.standard_errors[i])


def test_float32_stays_float32():
    result = mdi_xp.impute(X.astype(np.float32), 2, **ALL)
    assert {
        getattr(result, name).dtype for name in ("imputed", "scores", "standard_errors", "reconstruction")
    } == {np.dtype("f4")}


def test_fields_do_not_follow_later_changes_to_the_table():
    table = X.copy()
    result, expected = mdi_xp.impute(table, 2), mdi_xp.impute(X, 2)
    table[:] = 0
    assert_array_equal(result.missing, np.isnan(X))
    assert_array_equal(result.standard_errors, expected.model.standard_errors(X))


def test_log1p_is_a_fit_to_transformed_columns():
    table = np.expm1(np.maximum(with_gaps(LOGS), 0))
    result, plain = mdi_xp.impute(table, 2, transform="log1p"), mdi_xp.impute(np.log1p(table), 2)
    assert_allclose(result.imputed, np.expm1(plain.imputed), atol=1e-6)
    assert_allclose(result.standard_errors, plain.standard_errors * np.exp(plain.imputed), atol=1e-6)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (X, {"method": "mlpca", "std": 1, "robust": True}, "std cannot be combined with robust"),
        (da.from_array(X), {"time": True}, "time cannot be used on a Dask"),
        (X, {"robust": "yes"}, "robust"),
        (X, {"below": True}, "below must be"),
        (np.where(X > 1e4, np.inf, X), {"robust": True}, "row 5, column 4"),
    ],
)
def test_what_cannot_work_is_refused_by_name(table, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mdi_xp.impute(table, 2, **options)


@pytest.mark.parametrize("options", [{"robust": True}, {"below": 1.5}, {"groups": [0, 0, 1, 1]}])
@pytest.mark.parametrize(
    "table", [[[1, None], [2, 3], [4, 6], [5, 8]], [[2.0], [None], [3], [5]], [[2, 2], [2, None]] * 2]
)
def test_tiny_tables(table, options):
    assert (np.abs(mdi_xp.impute(table, **options).imputed) < 10).all()


@pytest.mark.parametrize(
    "options", [*OPTIONS.values(), {"categorical": [6]}, {"time": True}, {"time": True, "bounds": (0, None)}]
)
def test_only_our_own_copy_is_filled_in_place(options):
    given = CODES if "categorical" in options else X
    table = given.copy()
    result = mdi_xp.impute(table, 2, **options)
    assert_array_equal(table, given)
    assert not np.shares_memory(result.imputed, table)
