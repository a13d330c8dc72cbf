"""A fitted model on new rows: fills, scores, standard errors and diagnostics."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from tables import ALL_METHODS, complete, quick, with_gaps

import mdi_xp

pytestmark = pytest.mark.filterwarnings("ignore:kdr ended with a singular")
RULES = ["tsr", "kdr", "cmr", "kdr-pcr", "kdr-pls", "pmp", "ia", "scp", "tri"]
TRUTH = complete(100, 8, 3)
OLD, NEW = with_gaps(TRUTH[:80]), with_gaps(TRUTH[80:], 0.5, keep=1)


@pytest.mark.parametrize("rule", RULES)
def test_rules_follow_their_equations(lib, rule):
    model = mdi_xp.impute(OLD, 3, scale=False).model
    name, loadings = {"cmr": "kdr", "ia": "pmp"}.get(rule, rule), model.loadings
    expected = reference.fill(name, NEW, model.mean, model.covariance, loadings)
    scores = (expected - model.mean) @ loadings
    if rule == "scp":
        scores = [reference.sequential_scores(row - model.mean, loadings) for row in NEW]
    close = {"atol": 10 * lib.tolerance, "rtol": 10 * lib.tolerance}
    assert_allclose(lib.get(model.impute(lib.put(NEW), rule)), expected, **close)
    assert_allclose(lib.get(model.scores(lib.put(NEW), rule)), scores, **close)


@pytest.mark.parametrize("rule", ["tsr", "kdr", "kdr-pcr", "kdr-pls", "pmp"])
def test_rules_on_a_wide_model(rule):
    truth = complete(16, 30)
    model, new = mdi_xp.impute(with_gaps(truth[:10]), 2, scale=False).model, with_gaps(truth[10:], 0.3)
    expected = reference.fill(rule, new, model.mean, model.covariance, model.loadings)
    assert_allclose(model.impute(new, rule), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Nothing is observed in row")
@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_row_does_not_depend_on_its_company(method):
    model = mdi_xp.impute(OLD, 2, **quick(method)).model
    new = np.r_[NEW[:4], np.full((1, 8), np.nan), TRUTH[:1]]
    for call in (model.impute, model.standard_errors, lambda rows: model.diagnostics(rows).spe_limit):
        assert_allclose(np.concatenate([call(row[None]) for row in new]), call(new), atol=1e-7)


def test_bad_new_rows_are_named():
    model = mdi_xp.impute(OLD, 2).model
    with pytest.raises(ValueError, match=r"7 numeric columns.*fitted to 8"):
        model.impute(NEW[:, 1:])
    with pytest.raises(ValueError, match="row 0, column 0"):
        model.scores(np.full((1, 8), np.inf))
    with pytest.raises(ValueError, match="alpha"):
        model.diagnostics(NEW, alpha=5)


@pytest.mark.parametrize(
    "method", ["tsr", "kdr", "kdr-pls", "pmp", "ia", "nipals", "mlpca", "em", "ppca", "mean"]
)
def test_cell_intervals_cover(method):
    truth = mdi_xp.simulate(3000, 12, [6, 3]) * np.arange(1, 13)
    table = with_gaps(truth, 0.3)
    model, gaps = mdi_xp.impute(table[:1500], 2, method=method, tol=1e-6).model, np.isnan(table[1500:])
    errors = model.standard_errors(table[1500:])
    covered = np.abs(model.impute(table[1500:]) - truth[1500:]) <= 1.96 * errors
    assert 0.92 <= covered[gaps].mean() <= 0.98
    assert_array_equal(errors[~gaps], 0)


@pytest.mark.parametrize("method", ["tsr", "pmp", "em", "ppca"])
@pytest.mark.parametrize("shape", [(1500, 20), (150, 200)], ids=["tall", "wide"])
@pytest.mark.filterwarnings("ignore:What is observed in")  # some columns are positive by chance
def test_false_alarms_are_near_alpha(method, shape):
    n_rows, width = shape
    if method == "em" and width > n_rows:
        n_rows, width = 1000, 10
    table = with_gaps(complete(n_rows + 3000, width, 3, noise=1), 0.3)
    found = mdi_xp.impute(table[:n_rows], 3, method=method, tol=1e-6).model.diagnostics(table[n_rows:])
    assert 0.025 < np.mean(found.t2 > found.t2_limit) < 0.08
    assert 0.025 < np.mean(found.spe > found.spe_limit) < 0.08


def test_diagnostics_of_complete_rows_are_the_classic_ones(lib):
    result = mdi_xp.impute(TRUTH, 3)
    found = result.model.diagnostics(lib.put(TRUTH))
    residuals = ((TRUTH - result.reconstruction) / result.scale) ** 2
    assert_allclose(lib.get(found.t2), result.scores**2 @ (1 / result.explained_variance), atol=lib.tolerance)
    assert_allclose(lib.get(found.spe_contributions), residuals, atol=lib.tolerance)
    assert_allclose(lib.get(found.spe_limit), result.model.diagnostics(TRUTH).spe_limit, atol=lib.tolerance)


def test_contributions_add_up_and_point_at_a_fault():
    faulty = with_gaps(TRUTH[80:], 0.1)
    faulty[0] = TRUTH[80] + np.eye(8)[5] * 5 * TRUTH[:, 5].std()
    found = mdi_xp.impute(OLD, 3).model.diagnostics(faulty)
    assert_allclose(found.t2_contributions.sum(axis=1), found.t2)
    assert_allclose(found.spe_contributions.sum(axis=1), found.spe)
    assert found.spe[0] > found.spe_limit[0]
    assert found.spe_contributions[0].argmax() == 5
