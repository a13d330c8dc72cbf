"""groups= and categorical=."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tables import error, with_gaps

import mdi_xp

SITES = np.arange(240) % 12
WITHIN = mdi_xp.simulate(240, 6, [3.8, 2])
TRUTH = WITHIN + np.random.default_rng(0).normal(0, 5, (12, 6))[SITES]
X = with_gaps(TRUTH, 0.2)
FRAME = pd.DataFrame(X, columns=list("abcdef")).assign(site=[f"site {i}" for i in SITES])


def test_fills_are_nearly_those_of_knowing_the_groups_means():
    result = mdi_xp.impute(X, 2, groups=SITES)
    knowing = mdi_xp.impute(X - (TRUTH - WITHIN), 2).imputed + (TRUTH - WITHIN)
    assert error(result.imputed, TRUTH, X) < 1.12 * error(knowing, TRUTH, X)
    assert_allclose(result.mean, result.imputed.mean(axis=0))
    assert_allclose(result.model.mean, TRUTH.mean(axis=0), atol=0.03)
    assert np.std(result.reconstruction - TRUTH) < 0.25
    assert (
        0.91 < np.mean((np.abs(result.imputed - TRUTH) < 1.96 * result.standard_errors)[np.isnan(X)]) < 0.99
    )


def test_an_unknown_group_gets_the_overall_means():
    model = mdi_xp.impute(FRAME, 2, groups="site").model
    new = FRAME[:1].assign(site="new", **dict(zip("abcde", model.mean, strict=False)), f=np.nan)
    with pytest.warns(mdi_xp.DataWarning, match="no group 'new'"):
        assert model.impute(new).f[0] == pytest.approx(model.mean["f"], abs=0.05)
        assert model.standard_errors(new).f[0] > 2


def test_a_column_that_only_differs_between_groups():
    table = with_gaps(np.c_[TRUTH, 0.1 * SITES - 0.55], 0.2)
    assert_allclose(mdi_xp.impute(table, 2, groups=SITES).imputed[:, -1], 0.1 * SITES - 0.55, atol=1e-12)


def test_a_group_that_never_observes_a_column_is_named():
    with pytest.warns(mdi_xp.DataWarning, match="'site 3', 'b'"):
        mdi_xp.impute(FRAME.assign(b=FRAME.b.mask(SITES == 3)), 2, groups="site")


def test_bad_groups_are_named():
    with pytest.raises(ValueError, match="missing labels"):
        mdi_xp.impute(X, 2, groups=[None, *SITES[1:]])
    with pytest.raises(ValueError, match="for every row"):
        mdi_xp.impute(X, 2, groups=np.arange(240))
    with pytest.raises(ValueError, match="Pass groups="):
        mdi_xp.impute(X, 2, groups=SITES).model.impute(X)
    with pytest.raises(ValueError, match="without groups"):
        mdi_xp.impute(WITHIN, 2).model.impute(WITHIN, groups=SITES)


@pytest.mark.parametrize("method", ["tsr", "em", "ppca"])
def test_categories_help_and_get_levels(method):
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=400)
    truth = (
        0.4 * rng.standard_normal((400, 4)) + np.array([[2, 0, 1, 0], [0, 2, 0, 1], [-2, -1, -1, 0]])[kind]
    )
    whole = pd.DataFrame(truth, columns=list("abcd")).assign(
        kind=np.array(list("xyz"))[kind], first=kind == 0
    )
    frame = whole.astype({"first": "boolean"}).mask(np.isnan(with_gaps(np.zeros(whole.shape), 0.15)))
    result = mdi_xp.impute(frame, method=method, categorical=True)
    for name in ("kind", "first"):
        assert (result.imputed[name] == whole[name])[frame[name].isna()].mean() > 0.95
    assert result.imputed.dtypes.equals(frame.dtypes)
    assert list(result.loadings.index) == [*"abcd", "kind=x", "kind=y", "kind=z", "first=True"]
    assert_array_equal(result.missing, frame.isna())
    assert_array_equal(result.standard_errors > 0, frame.isna())
    check = result.model.diagnostics(frame)
    assert list(check.spe_contributions) == list(frame)
    assert_allclose(check.spe_contributions.sum(axis=1), check.spe)
    with pytest.warns(mdi_xp.DataWarning, match="'w'"):
        new = result.model.impute(whole[:5].assign(kind="w", a=np.nan))
    assert (new.kind == "w").all()
    assert_allclose(new.a, whole.a[:5], atol=1.3)


def test_auto_keeps_positive_columns_positive_behind_the_groups_means():
    table = with_gaps(np.maximum(WITHIN[:80, :4] + SITES[:80, None] % 2, 0), 0.2, keep=2)
    assert mdi_xp.impute(table, 2, method="auto", groups=SITES[:80] % 2).imputed.min() == 0
