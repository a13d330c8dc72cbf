"""One fit, from a sheet to a result: stages, scaling, choices, the method, and back."""

from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._containers import Container
from .._core import checks
from .._core.arrays import Array, dot, to_host
from .._core.errors import ConvergenceWarning, listing, warn
from .._methods import METHODS
from .._methods.loop import SOUND_SIZE
from .._methods.run import run_method
from .._methods.settings import KEY_COMPONENTS, Fit, Plan, Settings
from .._model.fitted import Fitted
from .._model.model import Model, component_names
from .._model.outputs import describe, filled_values, is_streamed, outputs
from .._model.passage import reconstruction
from .._model.result import Result
from .._model.source import Deferred, Source, copied, gaps_of
from .._report import report_fit, summarise
from .._selection.auto import choose_method
from .._selection.components import choose_components
from .._stages.base import Sheet
from .._stages.categories import Categories
from .._stages.chain import Chain, Wanted, fills_empty_rows, find
from .._stages.domain import Domain
from .._stages.doubts import check_cells, warn_of_table
from .._stages.groups import Groups
from .._stages.intake import Intake, check_limits
from .._stages.scaling import Scaling
from .._stages.survey import Surveyed, survey
from .._stages.weights import cell_weights, without_untrusted
from .._sweep.table import Table


@dataclass(frozen=True)
class Request:
    """What the caller asked of a fit, checked."""

    settings: Settings
    n_components: int | str
    any_method: bool  # method="auto"
    scale: bool
    wanted: Wanted
    std: Array | None = None  # (N, K)


class _Outcome(NamedTuple):
    model: Model
    filled: Deferred
    scores: Deferred
    settings: Settings
    selection: Any
    fit: Fit


def fit_table(
    X: Any, container: Container, sheet: Sheet, intake: Intake, request: Request, began: float
) -> Result:
    wanted, trusted = request.wanted, sheet.holding(without_untrusted(sheet.values, request.std))
    model, filled, scores, settings, selection, fit = _fit(container, trusted, intake, request)
    missing = Deferred(lambda: gaps_of(sheet.values))
    imputed = Deferred(lambda: filled.value if trusted.values is X else container.restore(filled.value))
    # The model's own mean and covariance are not the table's if it works on other numbers.
    own = wanted.levels or (wanted.domain.kinds is None and not wanted.n_groups)
    completed = Deferred(
        lambda: model if own else Model(describe(filled.value)[1], model.columns, model._style)
    )
    sides = replace(sheet, device=None)  # a device cannot be pickled
    if not is_streamed(sheet.values):
        _ = imputed.value, missing.value, completed.value
        sides = sides.holding(None)
        if model._watch:
            model._watch.check_fills(container, filled.value)
    settled = replace(
        request, settings=replace(settings, plan=Plan()), n_components=settings.n_components, any_method=False
    )
    source = Source(model, container, sides, filled, missing, wanted.seed, partial(_refill, settled))
    rebuilt = Deferred(partial(_reconstruction, source, scores))
    labelled = Deferred(partial(_labelled_scores, source, scores))
    facts = fit.history, fit.status == "converged", perf_counter() - began, fit.objective, fit.log_likelihood
    return Result(
        model, *facts, selection, source, imputed, labelled, rebuilt, completed, summarise, report_fit
    )


def _fit(container: Container, sheet: Sheet, intake: Intake, request: Request) -> _Outcome:
    """The working copies of a table in memory end with this call."""
    wanted, engine = request.wanted, request.settings.engine
    table, scaling = survey(sheet.rows(), sheet.place.move(wanted.domain), request.scale, container, engine)
    check_limits(sheet, wanted.domain, container)
    watch = check_cells(container, sheet.values, wanted.domain, table, wanted.robust)
    if request.any_method and (wanted.n_groups or wanted.time) and sheet.limits is None:
        # "auto" keeps positive columns positive, but cannot see their zero behind these stages.
        wanted = replace(wanted, domain=wanted.domain.kept_positive(table.lowest))
    chain = Chain.learn(sheet, wanted).ends()
    timed, limited = fills_empty_rows(chain.stages, sheet), sheet.limits is not None
    warn_of_table(table, scaling, container, timed=timed, limited=limited)
    if groups := find(chain.stages, Groups):
        _warn_of_groups(groups, intake, container, find(chain.stages, Categories))
    if chain.stages:
        table, scaling = survey(chain.inner.rows(), Domain(), request.scale, None, engine)
    settings, selection, fit = _run(table, scaling, chain, request)
    _warn_of_outcome(table, settings, fit)

    fitted = Fitted.of(table, scaling, settings, fit)
    inner, inner_scores = outputs(table, fitted, fit, spare=chain.inner.values is not sheet.values)
    fitted, stages = table.rows.home.fetch((fitted, chain.stages))
    filled = Deferred(lambda: chain.imputed(inner.value))
    scores = Deferred(lambda: chain.in_own_type(inner_scores.value))
    if not is_streamed(sheet.values):
        _ = filled.value, scores.value
    model = Model(fitted, container.labels, container.style, stages, intake, watch)
    return _Outcome(model, filled, scores, settings, selection, fit)


def _labelled_scores(source: Source, scores: Deferred) -> Any:
    return source.container.by_row(copied(scores.value), component_names(source.model.n_components))


def _reconstruction(source: Source, scores: Deferred) -> Any:
    sheet, model = Sheet(scores.value, source.sides.groups), source.model
    with sheet.rows().computing():
        return source.container.by_row(reconstruction(model._fitted, model._stages, sheet))


def _refill(
    request: Request, sheet: Sheet, time: bool = False, method: str | None = None, **changes: Any
) -> Array:
    """See `Source.refill`. Measurement errors apply only if the sheet has all the rows."""
    settings, wanted = replace(request.settings, **changes), request.wanted
    if method:
        settings = replace(settings, method=METHODS.get(method, settings.method), options={})
    std = (
        request.std
        if not method and request.std is not None and request.std.shape == sheet.values.shape
        else None
    )
    with sheet.rows().computing():
        sheet = sheet.holding(without_untrusted(sheet.values, std))
        chain = Chain.learn(sheet, replace(wanted, time=wanted.time or time))
        domain = Domain() if chain.stages else sheet.place.move(wanted.domain)
        table, scaling = survey(chain.inner.rows(), domain, request.scale, None)
        size = min(settings.n_components, table.n_rows - 1, table.n_columns)
        _run(table, scaling, chain, Request(settings, size, method == "auto", request.scale, wanted, std))
        return chain.imputed(filled_values(table, scaling))


def _run(table: Surveyed, scaling: Scaling, chain: Chain, request: Request) -> tuple[Settings, Any, Fit]:
    """The settings with every choice made, how they were made, and the fit, which fills `table`."""
    settings, place = request.settings, table.place
    if categories := find(chain.stages, Categories):
        marks = categories.sources(place), categories.indicators(place)
        settings = replace(settings, sources=scaling.select(marks[0]), indicators=scaling.select(marks[1]))
    if settings[KEY_COMPONENTS] is not None:
        most = min(table.n_rows - 1, scaling.centre.shape[0])
        keys = checks.whole(KEY_COMPONENTS.name, settings[KEY_COMPONENTS], 1, most)
        settings = settings.with_options(key_components=min(keys, table.n_columns))
    settings, selection = _settle(table, scaling, settings, request.n_components, request.any_method)
    weighted, weight_unit = settings, scaling.common**2
    if request.std is not None:
        weights, weight_unit = cell_weights(request.std, table.rows, scaling)
        weighted = settings.with_options(std=weights)
    fit = run_method(table, weighted)
    if fit.objective is not None:
        fit = replace(fit, objective=fit.objective * weight_unit)
    if fit.log_likelihood is not None:
        units = float(dot(table.counts, place.xp.log(scaling.select(scaling.unit))))
        fit = replace(fit, log_likelihood=fit.log_likelihood - units)
    return settings, selection, fit


def _settle(
    table: Table, scaling: Scaling, settings: Settings, n_components: int | str, any_method: bool
) -> tuple[Settings, Any]:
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


def _warn_of_groups(
    groups: Groups, intake: Intake, container: Container, categories: Categories | None
) -> None:
    counts = groups.counts if categories is None else categories.folded(groups.counts)
    seen = to_host(counts)[:-1] > 0
    unseen = np.argwhere(~seen & seen.any(axis=0)).tolist()
    if pairs := [(intake.group_labels[g], container.column_name(j)) for g, j in unseen]:
        warn(
            f"Some groups never observe a column, as (group, column): {listing(pairs, 4)}. Those gaps are "
            "filled around the overall mean, which may be far from the group's. Merge small groups."
        )
