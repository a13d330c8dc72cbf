from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.formula.api import ols

import mdi_xp
from mdi_xp.study import _compare, compare

X = mdi_xp.simulate(50, 6, [3, 2])
DESIGN = {"methods": ["tsr", "pmp", "mean"], "fractions": [0.1, 0.2], "n_masks": 5}


@pytest.fixture(scope="module")
def study():
    return compare(X, 2, **DESIGN)


def rank_two(x):
    u, s, vt = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    return x.mean(axis=0) + u[:, :2] * s[:2] @ vt[:2], vt[:2]


def test_measurements_follow_their_definitions(monkeypatch):
    gappy = mdi_xp.ampute(3 * X, 0.2)
    monkeypatch.setattr(_compare, "ampute", lambda *args, **options: gappy)
    study = compare(3 * X, 2, methods="tsr", fractions=0.2, n_masks=1, scale=False)
    truth, loadings = rank_two(3 * X)
    estimate, estimated = rank_two(mdi_xp.impute(gappy, 2, scale=False).imputed)
    squares, missing = (truth - estimate) ** 2, np.isnan(gappy)
    found = np.ravel([study.mspe, study.mspe_observed, study.mspe_missing])
    assert_allclose(found, [squares.mean(), squares[~missing].mean(), squares[missing].mean()], rtol=1e-4)
    assert_allclose(study.cosines.ravel(), np.abs(np.vecdot(loadings, estimated)), rtol=1e-6)


def test_masks_are_shared_and_units_do_not_matter(study):
    frame = pd.DataFrame(X * 10.0 ** np.arange(6)).assign(site="north")
    again = compare(frame, 2, methods={"ours": {"method": "tsr"}}, fractions=[0.2], n_masks=2)
    assert again.methods == ("ours",)
    assert_allclose(again.mspe[0, 0], study.mspe[0, 1, :2], rtol=1e-6)
    assert np.unique(study.mspe).size == study.mspe.size
    assert (study.mspe[0] < study.mspe[2]).all()


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # tables are nested in fractions
@pytest.mark.parametrize("lost", [[], [0, 3, 11, 12, 22], [10, 11, 12, 13, 14, 5, 15, 25]])
def test_anova_matches_statsmodels(study, lost):
    mspe = study.mspe.copy()
    mspe.flat[lost] = np.nan
    study = replace(study, mspe=mspe)
    runs = pd.DataFrame(study.to_dict()).dropna(subset="mspe")
    runs["table"] = runs["fraction"].astype(str) + "/" + runs["mask"].astype(str)
    runs["cell"] = runs["fraction"].astype(str) + "/" + runs["method"]
    terms = ["1", "C(fraction)", "table", "table + method", "table + cell"]
    fits = [ols(f"np.log10(mspe) ~ {term}", runs).fit() for term in terms]
    anova = study.anova()
    df, squares = (-np.diff([*(getattr(fit, name) for fit in fits), 0]) for name in ("df_resid", "ssr"))
    assert_array_equal([effect.df for effect in anova.effects.values()], df)
    assert_allclose([effect.sum_of_squares for effect in anova.effects.values()], squares)
    assert_allclose(anova.effects["interaction"][2:], fits[4].compare_f_test(fits[3])[:2])
    assert_allclose(anova.effects["method"].f, squares[2] / df[2] / fits[4].scale)
    assert_allclose(anova.effects["fraction"].f, squares[0] / df[0] / (squares[1] / df[1]))

    # At 10%, "mean" is the reference level, so the coefficient of tsr is their difference.
    term = "cell[T.0.1/tsr]"
    assert_allclose(anova.means[0, 0] - anova.means[2, 0], fits[4].params[term])
    if not lost:
        low, high = fits[4].conf_int().loc[term]
        assert_allclose(2 * anova.half_widths, (high - low) / 2)
        assert_allclose(anova.means, np.log10(mspe).mean(axis=2))


@pytest.mark.parametrize("keep", [False, True])
def test_failures_are_counted_and_shown(keep):
    methods = {"tsr": {}, "hasty": {"method": "ia", "max_iter": 1}}
    study = compare(X, 2, methods=methods, fractions=[0.2], n_masks=3, keep_unconverged=keep)
    assert study.failed.sum(axis=2).tolist() == [[0], [3]]
    assert np.isfinite(study.mspe[1]).all() == np.isfinite(study.anova().means[1]).all() == keep
    assert "max_iter" in study.messages[1, 0, 0]
    assert repr(study).endswith("(3)")
    ax = study.plot_mspe(ax=plt.Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["tsr", "hasty (3 failed)"]


def test_a_mask_that_ruins_the_table_is_a_failure():
    study = compare(X[:3, :3], 1, methods=["mean"], fractions=[0.8, 0.99], n_masks=2)
    assert study.failed.all()
    assert study.messages[0, 1, 0].startswith("ValueError")
    with pytest.raises(ValueError, match="No fit"):
        study.anova()


def test_figures(study):
    plt.switch_backend("agg")
    assert len(study.figure().axes) == 2
    panels = study.figure(split=True).axes
    plt.close("all")
    logs = np.log10([study.mspe, study.mspe_observed, study.mspe_missing])
    for ax, values in zip(panels, [logs[0], study.cosines[..., 0], *logs[1:]], strict=True):
        assert_allclose([line.get_ydata() for line in ax.get_legend_handles_labels()[0]], values.mean(axis=2))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (mdi_xp.ampute(X, 0.1), {}, "complete table"),
        (X, {"methods": ["tsr", "tsrr"]}, "tsrr"),
        (X, {"methods": []}, "at least one"),
        (X, {"ridge": 1}, "ridge"),
        (X, {"fractions": [10, 20]}, "fractions"),
        (X, {"mechanism": "mnar"}, "mechanism"),
        (X, {"n_masks": 0}, "n_masks"),
    ],
)
def test_a_bad_design_is_refused_and_not_counted_as_failure(x, options, message):
    with pytest.raises(ValueError, match=message):
        compare(x, 2, **options)
