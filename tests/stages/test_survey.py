"""What the first look at a table finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tables import complete, with_gaps

from mdi_xp._stages.domain import Domain
from mdi_xp._stages.survey import survey
from mdi_xp._sweep.rows import Rows

NOISE = np.random.default_rng(0).standard_normal(200)


def varies(column):
    table = np.c_[NOISE.astype(column.dtype), column]
    return survey(Rows(table), Domain(), True, None)[1].spread[1] > 0


def test_columns_are_measured_across_blocks(lib):
    table = with_gaps(complete(100, 5), 0.4, keep=1) + [0, 0, 0, -1e3, 1e3]  # noqa: RUF005
    table[:40, 1] = table[7] = np.nan
    table = table.astype(lib.dtype)
    rows = Rows(lib.put(np.c_[table, np.full(100, np.nan)]))
    rows.step = 16
    found, scaling = survey(rows, Domain(), True, None)
    assert_array_equal(found.lowest, [*np.nanmin(table, axis=0), np.nan])
    assert_array_equal(found.highest, [*np.nanmax(table, axis=0), np.nan])
    assert_allclose(lib.get(scaling.centre), [*np.nanmean(table, axis=0), np.nan], rtol=lib.tolerance)
    assert_allclose(lib.get(scaling.spread), [*np.nanstd(table, axis=0, ddof=1), 0], rtol=lib.tolerance)
    assert (found.n_rows, found.empty_rows) == (100, np.isnan(table).all(axis=1).sum())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_noise_is_no_variation(dtype):
    parts = np.random.default_rng(0).random((200, 5)).astype(dtype)
    for column in (
        np.diff(np.arange(201, dtype=dtype) * dtype(0.1)),
        np.diff(np.linspace(-3, 7, 201, dtype=dtype)),
        (100 * parts / parts.sum(axis=1, keepdims=True)).sum(axis=1),
    ):
        assert np.ptp(column) > 0
        assert not varies(column)
        assert not varies(column.astype(np.float64))
    assert not varies(np.diff(1e5 + np.arange(201) * 0.1))


def test_real_columns_far_from_zero_vary():
    for column in (1e13 + NOISE, 1.7e18 + 1e6 * NOISE, 20240101.0 + (NOISE > 0), 1 + 1e-11 * NOISE):
        assert varies(column)
    for column in (1e6 + NOISE, 1e5 + (NOISE > 0), 101325 + 0.25 * (NOISE > 0), 1 + 1e-5 * NOISE):
        assert varies(column.astype(np.float32))
