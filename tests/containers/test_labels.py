"""Labelled arguments are matched by label, and every kind of table comes back in kind."""

import dask
import dask.array as da
import dask.dataframe as dd
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import mdi_xp
from mdi_xp._containers import numbers, open_table
from mdi_xp._containers.identifiers import kind_of_label

nan = np.nan
X = np.array([[1, nan], [nan, 4], [5, 6]])
DAYS = pd.date_range("2024", periods=3, name="day")
FRAME = pd.DataFrame({"a": X[:, 0], "site": list("xyx"), "b": X[:, 1]}, index=DAYS)
FRAMES = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_series_or_frame_is_matched_by_its_labels(lazy):
    table = open_table(dd.from_pandas(FRAME, npartitions=2) if lazy else FRAME)
    for given in "site", 1, FRAME.site[::-1], FRAME.site.astype("category"):
        assert np.asarray(table.row_argument("groups", given)).tolist() == list("xyx")
    assert_array_equal(np.asarray(table.time_index()), DAYS)
    assert_array_equal(np.asarray(table.row_argument("time", "day")), DAYS)
    assert_array_equal(np.asarray(table.cell_argument("std", FRAME.iloc[::-1, ::-1])), X)
    assert_array_equal(np.asarray(table.cell_argument("std", FRAME[["b"]])), X * [nan, 1])
    for given in {"b": 2, "a": 1}, pd.Series({"b": 2, "a": 1, "c": 0}), [1, 2], [1, None, 2]:
        assert_array_equal(table.cell_argument("std", given), [[1.0, 2]], strict=True)
    assert_array_equal(table.cell_argument("std", 3), [[3, 3]])


@pytest.mark.parametrize(
    ("table", "method", "given", "message"),
    [
        (FRAME, "row_argument", pd.Series(list("xyx")), "lacks rows"),
        (FRAME, "row_argument", FRAME.site.iloc[[0, 0, 1, 2]], "repeats row labels"),
        (FRAME, "row_argument", "Site", "names column 'Site'"),
        (FRAME, "row_argument", ["x", "y"], "3 rows"),
        (X, "row_argument", pd.Series(list("xyx"))[::-1], "X has none"),
        (X, "cell_argument", pd.Series({"a": 1, "b": 2}), "no column names"),
        (FRAME, "cell_argument", {"A": 1}, "names 'A'"),
        (FRAME, "cell_argument", FRAME.reset_index(drop=True), "lacks rows"),
        (FRAME, "cell_argument", np.ones((2, 2)), "has shape"),
        (FRAME, "cell_argument", {"a": "low"}, "not a number"),
    ],
)
def test_what_cannot_be_matched_is_refused(table, method, given, message):
    with pytest.raises((ValueError, TypeError), match=f"option .*{message}"):
        getattr(open_table(table), method)("option", given)


@FRAMES
def test_columns_of_any_frame_as_arguments(make):
    stamps = DAYS.tz_localize("Etc/GMT-1").to_pydatetime().tolist()
    table = open_table(
        make({"a": X[:, 0], "b": X[:, 1], "site": ["x", None, "y"], "at": stamps}), exclude="site"
    )
    assert table.row_argument("groups", "site").tolist() == ["x", None, "y"]
    assert_array_equal(table.row_argument("time", "at"), DAYS - pd.Timedelta(hours=1))
    assert table.time_index() is None
    assert_array_equal(
        table.cell_argument("below", make({"b": [1, None, 2]})), [[nan, 1], [nan, nan], [nan, 2]]
    )
    assert_array_equal(numbers(table.by_row(X > 2)), X > 2, strict=True)


def test_arguments_of_an_array_lie_beside_it(lib):
    table = open_table(lib.put(np.c_[[3.0, 4, 3], X]), exclude=0)
    assert_array_equal(table.row_argument("groups", 0), [3, 4, 3])
    for given, expected in [({-1: 2}, [[nan, 2]]), (lib.put(X), X), (np.c_[X[:, 0], X], X)]:
        found = table.cell_argument("below", given)
        assert type(found) is type(table.values)
        assert_array_equal(numbers(found), expected)


def test_arguments_of_a_dask_array_take_its_chunks():
    table = open_table(da.from_array(X, (2, 1)))
    for given in list("xyx"), da.from_array(np.array(list("xyx")), 1):
        groups = table.row_argument("groups", given)
        assert (groups.chunks, groups.compute().tolist()) == (((2, 1),), list("xyx"))
    assert_array_equal(table.row_argument("groups", 1).compute(), X[:, 1])
    for given in X, da.from_array(X, 1):
        limits = table.cell_argument("below", given)
        assert limits.chunks == table.values.chunks
        assert_array_equal(limits.compute(), X)


def test_masked_chunks_under_a_plain_meta():
    lazy = da.from_delayed(dask.delayed(np.ma.masked_equal)(np.nan_to_num(X), 0), X.shape, float)
    assert_array_equal(open_table(lazy).values.compute(), X, strict=True)


@pytest.mark.parametrize(
    "make",
    [
        pa.record_batch,
        lambda data: nw.from_native(pl.DataFrame(data)),
        lambda data: nw.from_native(pd.DataFrame(data)),
    ],
)
def test_wrapped_frames_come_back_in_kind(make):
    given = make({"b": X[:, 1], "a": X[:, 0]})
    table = open_table(given, ("a", "b"))
    assert type(table.restore(X)) is type(table.by_row(X)) is type(given)
    assert_array_equal(numbers(table.restore(X)), X[:, ::-1])
    assert_array_equal(numbers(table.by_row(X[:, 0], "t2")), X[:, 0])


@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_coordinates(lazy):
    xr = pytest.importorskip("xarray")
    coordinates = {"day": DAYS, "sensor": ["a", "b"], "site": ("day", list("xyx"))}
    given = xr.DataArray(X, coordinates, ("day", "sensor"), "flow", {"unit": "l/s"})
    table = open_table(given.chunk(day=2) if lazy else given, ("b", "a"))
    assert_array_equal(numbers(table.values), X[:, ::-1])
    filled = np.nan_to_num(table.values) * 0 + [8, 9]
    xr.testing.assert_identical(table.restore(filled), given.copy(data=[[1, 8], [9, 4], [5, 6.0]]))
    xr.testing.assert_equal(table.by_row(table.values), given.sel(sensor=["b", "a"]))
    assert table.by_row(filled, ["PC1", "PC2"]).sel(component="PC2", day=DAYS[0]) == 9
    assert np.asarray(table.row_argument("groups", "site")).tolist() == list("xyx")
    assert_array_equal(np.asarray(table.time_index()), DAYS)
    assert_array_equal(numbers(table.cell_argument("std", given[::-1])), X[:, ::-1])


@pytest.mark.parametrize(
    ("values", "name", "first", "kind"),
    [
        (np.tile(np.arange(1, 31), 3), "Sample Number", False, "identifier"),
        (np.tile(np.arange(1, 41), 3), "n", True, "identifier"),
        (np.tile(np.arange(1, 31), 3), "Day", True, ""),
        (np.arange(12), None, False, "row number"),
        ([5, 3, 3], "patientId", False, "identifier"),
        ([0.5, 1, 1.5], "Time", False, "time stamp"),
        ([5, 3, 9, 3], "cell number", False, ""),
    ],
)
def test_columns_that_only_label_the_rows(values, name, first, kind):
    assert kind_of_label(np.array(values, float), name, first) == kind


def test_a_frame_of_errors_follows_its_labels():
    frame = pd.DataFrame(mdi_xp.simulate(30, 4, [3]), columns=list("abcd"))
    std = 0.5 + frame.abs()
    fits = (
        mdi_xp.impute(frame, 1, method="mlpca", std=given) for given in (std.iloc[::-1, ::-1], std.to_numpy())
    )
    assert_array_equal(*(fit.loadings for fit in fits))
