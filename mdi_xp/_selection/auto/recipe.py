"""Fit to the whole table what method="auto" chose."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from ..._core.arrays import Array, full, namespace
from ..._methods import METHODS
from ..._methods.clusters import Ladder, Prior, as_block
from ..._methods.kernel import fit_kernel
from ..._methods.run import kernel_obstacle, run_method
from ..._methods.settings import Fit, Settings
from ..._rules.blend import Blend, Linear, Mixtures
from ..._rules.guards import Guarded
from ..._rules.kernel import Kernel
from ..._rules.warp import Warp
from ..._stages.survey import Surveyed
from ..._sweep.table import Table
from .comparison import Candidate
from .evidence import find_floor, find_twins

_SAMPLE_CELLS, _LEAST_ROWS, _MOST_ROWS = 1_000_000, 2000, 20_000  # that the mixtures are fitted to
_MORE_STEPS = 2
_PART_TOL, _PART_SWEEPS = 1e-5, 50  # for the linear part of a blend


@dataclass(frozen=True)
class Recipe:
    linear: Candidate | None
    # For a blend: each set of mixtures' numbers of clusters, and whether its columns are warped.
    families: tuple[tuple[tuple[int, ...], bool], ...] = ()
    kernel: bool = False
    weights: Array | None = None  # as in `Blend`
    widening: Array | None = None


def settings_for(table: Table, settings: Settings, recipe: Recipe, start: Fit | None) -> Settings:
    """Settings whose method has a public name, and follows the recipe."""
    named = METHODS[recipe.linear.method if recipe.linear and not recipe.families else "mixture"]
    method = replace(named, fit=partial(_fit, recipe), linear=False)
    settings = replace(settings, method=method, options={} if recipe.families else recipe.linear.options)
    if settings.engine == "compiled" and kernel_obstacle(table, settings):
        settings = replace(settings, engine="auto")
    return settings.with_plan(start=start)


def _fit(recipe: Recipe, table: Table, settings: Settings) -> Fit:
    place, seed, zeros = table.place, settings.random_state, table.place.xp.zeros_like(table.variance)
    floor = find_floor(cast(Surveyed, table))
    twins = table.on_sample(partial(find_twins, settings.sources), _LEAST_ROWS, seed)
    guarded = partial(
        Guarded,
        zeros,
        floor=zeros - place.xp.inf if floor is None else floor,
        twins=twins and place.move(twins),
    )
    if not recipe.families:
        fit, linear = _fit_linear(recipe.linear, table, settings)
        if floor is None and twins is None:
            return fit
        rule, table.narrow = guarded(linear), False  # rounding would spoil both guards
        table.sweep(rule, rule.mend)
        if not settings.method.estimates:
            fit = replace(fit, **dict(zip(("mean", "covariance"), table.moments(), strict=True)))
        return replace(fit, filler=rule)

    linear = None
    if recipe.linear:
        rough = replace(settings, tol=max(settings.tol, _PART_TOL), max_iter=_PART_SWEEPS)
        linear = _fit_linear(recipe.linear, table, rough.with_plan(start=None))[1]
    start = cast(Blend | None, settings.plan.start and settings.plan.start.filler)
    n_rows = min(max(_SAMPLE_CELLS // table.n_columns, _LEAST_ROWS), _MOST_ROWS)
    fit_parts = partial(_fit_parts, recipe, start, table.variance, settings.sources, seed)
    mixtures, kernel = place.move(table.on_sample(fit_parts, n_rows, seed))
    weights, widening = place.move((recipe.weights, recipe.widening))
    if widening.shape != zeros.shape:  # the same recipe on some of the rows, where fewer columns vary
        weights, widening = (
            place.xp.mean(weights, axis=1, keepdims=True) + zeros,
            place.xp.mean(widening) + zeros,
        )
    rule = guarded(Blend(zeros, mixtures, linear, kernel, weights, widening))
    table.plan(0)
    if table.n_gaps:
        table.sweep(rule, rule.fill)
    return Fit(*table.moments(), filler=rule)


def _fit_linear(choice: Candidate, table: Table, settings: Settings) -> tuple[Fit, Linear]:
    method = METHODS[choice.method]
    size = min(choice.n_components or settings.n_components, table.n_rows - 1, table.n_columns)
    fit = run_method(table, replace(settings, method=method, n_components=size, options=choice.options))
    return fit, Linear(fit.mean, cast(str, method.rule), fit.covariance, size)


def _fit_parts(
    recipe: Recipe, start: Blend | None, variance: Array, sources: Array | None, seed: int, sample: Array
) -> tuple[tuple[Mixtures, ...], Kernel | None]:
    """With the trial's fit as a `start`, a few more steps do."""
    xp, mixtures = namespace(sample), []
    for index, (counts, warped) in enumerate(recipe.families):
        warp = start.mixtures[index].warp if start else Warp.of(sample, variance)[0] if warped else None
        rows, spread = (
            (warp.forward(sample), full(variance.shape, 1, variance)) if warp else (sample, variance)
        )
        if start:
            block = as_block(rows)
            members = [
                Prior.around(one, rows, spread).settle(one, block, _MORE_STEPS)
                for one in start.mixtures[index].members
            ]
        else:
            members = list(map(Ladder.of(rows, spread).fit, counts))
        mixtures.append(Mixtures(tuple(members), warp))
    if not recipe.kernel:
        return tuple(mixtures), None
    block, earlier = as_block(sample), start.kernel if start else None
    guide = sum(part.forecast(block, False)[0] for part in mixtures) / len(mixtures)
    warp = earlier.warp if earlier else Warp.of(sample, variance)[0]
    return tuple(mixtures), fit_kernel(
        sample, xp.where(block.observed, sample, guide), warp, sources, seed, earlier
    )
