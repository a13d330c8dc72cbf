"""Fit a PCA model to a table with gaps, and fill them."""

from dataclasses import replace
from time import perf_counter
from typing import Any

from .._containers import open_table
from .._core import checks
from .._core.arrays import dot
from .._core.errors import ConvergenceWarning, warn
from .._core.progress import reporting
from .._methods import METHODS, check_runs_on_dask, method_options
from .._methods.loop import SOUND_SIZE
from .._methods.regression import TSR
from .._methods.run import run_method
from .._methods.settings import Fit, Settings
from .._model.fitted import Fitted
from .._model.outputs import outputs
from .._model.result import Result
from .._selection.auto import Comparison, choose_method
from .._selection.components import Selection, choose_components
from .._stages.domain import read_domain
from .._stages.doubts import warn_of_table
from .._stages.scaling import Scaling
from .._stages.survey import open_rows, survey
from .._stages.weights import cell_weights, read_std, without_untrusted
from .._sweep.resources import one_blas_thread
from .._sweep.table import Table


def impute(
    X: Any,
    n_components: int | str = "auto",
    *,
    method: str = "tsr",
    scale: bool = True,
    tol: float = 1e-10,
    max_iter: int = 5000,
    accelerate: bool = True,
    precision: str = "auto",
    engine: str = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    bounds: Any = None,
    transform: Any = None,
    progress: bool | None = None,
    random_state: Any = 0,
    ridge: float | None = None,
    prior: bool | None = None,
    n_chains: int | None = None,
    chain_length: int | None = None,
    std: Any = None,
    key_components: int | None = None,
) -> Result:
    """Fit a PCA model to a table with missing values, and fill the gaps.

    Parameters
    ----------
    X
        N rows by K columns: any Array API array, masked array, nested list, pandas or Polars frame,
        Arrow table, or Dask array or frame. Gaps are NaN, null or masked. Never modified.
    n_components
        From 1 to min(N - 1, K), or "auto" to choose by held-out observed cells.
    method
        tsr, kdr, kdr-pcr, kdr-pls, pmp, ia, nipals, nlp, mlpca, ml-tsr, ml-kdr, ml-kdr-pcr,
        ml-kdr-pls, em, ppca, da or mean; or "auto" for the one that best predicts held-out cells.
    scale
        Divide each column by the standard deviation of its observed values. False only centres.
    tol
        Stop when the mean squared change of the imputed cells, each over its column's observed
        variance, is at most this. 0 runs `max_iter` sweeps.
    accelerate
        False gives the papers' iterates, sweep for sweep. True reaches the same answer sooner.
    engine
        "portable" for the Array API code, "compiled" for the CPU kernels, or "auto" for the faster.
    device
        Where to compute: None for where `X` lives, "cpu", "cuda", "cuda:1", or "auto".
    n_jobs
        CPU threads; None is every core. The result does not depend on it.
    bounds
        (low, high) on imputed cells, or a mapping from column to such a pair; an end may be None.
    transform
        "log", "logit" (between the column's bounds, by default 0 and 1), or a mapping from column to these.
    progress
        None shows a count of sweeps on a terminal or in a notebook after two seconds.
    random_state
        Seeds the held-out cells of "auto" and the draws of da.
    ridge
        For em and da: the weight, in rows, of a prior of uncorrelated columns. 1 by default.
    prior
        For ppca: True puts an estimated prior on the loadings, so that spare components do less harm.
    n_chains, chain_length
        For da: 10 chains of 100 steps by default.
    std
        For the MLPCA family: measurement errors in the caller's units, by cell, by column or one for all.
        A cell whose error is 0 is not fitted.
    key_components
        For the kdr-pcr and kdr-pls kinds: the components of each row's regression. By default A.
    """
    began = perf_counter()
    name = checks.one_of("method", method, (*METHODS, "auto"))
    chosen = METHODS.get(name)
    own = {"ridge": ridge, "prior": prior, "n_chains": n_chains, "chain_length": chain_length}
    settings = Settings(
        chosen or TSR,
        tol=checks.not_negative("tol", tol),
        max_iter=checks.whole("max_iter", max_iter),
        accelerate=checks.flag("accelerate", accelerate),
        precision=checks.one_of("precision", precision, checks.PRECISIONS),
        engine=checks.one_of("engine", engine, checks.ENGINES),
        random_state=checks.seed(random_state),
        options=method_options(chosen, **own, std=std, key_components=key_components),
    )
    container = open_table(X)
    errors = None if std is None else read_std(std, container)
    rows = open_rows(without_untrusted(container.values, errors), device, checks.jobs(n_jobs))
    if rows.lazy:
        check_runs_on_dask(settings.method)
    width = rows.values.shape[1]
    domain = read_domain(bounds, transform, container.labels, width, rows.place)

    with one_blas_thread(), rows.place.current(), reporting(progress, name) as report:
        table, scaling = survey(rows, domain, checks.flag("scale", scale), container)
        warn_of_table(table, scaling, container)
        if key_components is not None:
            keys = checks.whole("key_components", key_components, 1, min(table.n_rows - 1, width))
            settings = settings.with_options(key_components=min(keys, table.n_columns))
        settings, selection = _settle(
            table, scaling, settings.with_plan(report=report), n_components, not chosen
        )
        weight_unit = scaling.common**2
        if errors is not None:
            weights, weight_unit = cell_weights(errors, rows, scaling)
            settings = settings.with_options(std=weights)
        fit = run_method(table, settings)
        _warn_of_outcome(table, settings, fit)
        model, fields = outputs(X, container, table, Fitted.of(table, scaling, settings, fit), fit)
        objective = None if fit.objective is None else fit.objective * weight_unit
        likelihood = fit.log_likelihood
        if likelihood is not None:
            likelihood -= float(dot(table.counts, rows.place.xp.log(scaling.select(scaling.unit))))
    converged = fit.status == "converged"
    return Result(
        model, fit.history, converged, perf_counter() - began, objective, likelihood, selection, *fields
    )


def _settle(
    table: Table, scaling: Scaling, settings: Settings, n_components: int | str, any_method: bool
) -> tuple[Settings, Selection | Comparison | None]:
    """Check `n_components`, and make the choices that were left to "auto"."""
    size = None
    if not (isinstance(n_components, str) and n_components.lower() == "auto"):
        width = scaling.centre.shape[0]
        why = f' for {table.n_rows} rows and {width} columns, or "auto"'
        size = checks.whole("n_components", n_components, 1, min(table.n_rows - 1, width), why)
        if size > table.n_columns:
            warn(
                f"Only {table.n_columns} columns vary, so the model has that many components and not {size}."
            )
            size = table.n_columns
    if any_method:
        return choose_method(table, scaling, settings, size)
    if size is None:
        selection = choose_components(table, scaling, settings)
        return replace(settings, n_components=selection.best), selection
    return replace(settings, n_components=size), None


def _warn_of_outcome(table: Table, settings: Settings, fit: Fit) -> None:
    method, sweeps = settings.method.name, len(fit.history)
    others = " or ".join(f'"{name}"' for name in ("tsr", "ppca", "em") if name != method)
    remedy = f"Use fewer components, or method={others}."
    if fit.status == "diverged":
        warn(
            f"{method} diverged: its fills ran far outside the observed values within {sweeps} sweeps. "
            f"The last sound iterate is returned. {remedy}",
            ConvergenceWarning,
        )
    elif fit.status == "stopped":
        warn(
            f"{method} stopped at max_iter={settings.max_iter} with a change of {fit.history[-1]:.2g}, above "
            f"tol={settings.tol:g}. Raise max_iter or tol. If it is still slow, the gaps are poorly "
            f"determined. {remedy}",
            ConvergenceWarning,
        )
    elif table.n_gaps and not settings.method.estimates:
        xp = table.place.xp
        squares = (table.n_rows - 1) * fit.covariance.diagonal() + table.n_rows * fit.mean**2
        size = float(xp.sum(squares / table.variance - (table.counts - 1))) / table.n_gaps
        if size > SOUND_SIZE:
            warn(
                f"{method} converged, but to fills that lie {size**0.5:.0f} standard deviations from the "
                f"column means on average. Check those rows for outliers. {remedy}"
            )
