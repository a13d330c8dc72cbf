"""method="auto": one linear model if rows look normal, and otherwise a blend weighed on held-out cells."""

from dataclasses import replace
from functools import partial

from ..._methods.settings import Fit, Settings
from ..._stages.scaling import Scaling
from ..._sweep.table import Table
from ..holdout import Trial, on_trial
from .comparison import Candidate, Comparison
from .evidence import looks_normal
from .linear import LinearSearch
from .local import Scope, search_blend
from .recipe import Recipe, settings_for

__all__ = ["Comparison", "choose_method"]

# Close linear models take many held-out cells to tell apart. A blend's weights take few, and cost more.
_CELLS_IF_NORMAL, _CELLS_IF_NOT, _FOLDS_IF_NOT = 3000, 100, 2
_GLANCE_CELLS, _GLANCE_ROWS = 200_000, 500
_LARGE_CELLS = 1_000_000


def choose_method(
    table: Table, scaling: Scaling, settings: Settings, size: int | None
) -> tuple[Settings, Comparison]:
    """The settings to run, and how they were chosen. A given `size` fixes the number of components."""
    n_rows = max(_GLANCE_CELLS // table.n_columns, _GLANCE_ROWS)
    normal = table.on_sample(looks_normal, n_rows, settings.random_state)
    large = table.n_rows * table.n_columns > _LARGE_CELLS
    scope = Scope(table.variance, settings.sources, settings.random_state, large, table.n_gaps > 0)
    amount = (_CELLS_IF_NORMAL, None) if normal else (_CELLS_IF_NOT, _FOLDS_IF_NOT)
    compare = partial(_compare, size, normal, scope)
    found, recipe, start = on_trial(compare, table, scaling, settings, *amount)
    return settings_for(table, replace(settings, n_components=found.n_components), recipe, start), found


def _compare(
    size: int | None, normal: bool, scope: Scope, trial: Trial
) -> tuple[Comparison, Candidate | Recipe, Fit | None]:
    width = scope.variance.shape[0]
    if not trial.most_components:
        only = Candidate("em" if width < 1000 else "ppca", size or 1, None, 0.0)
        reason = "Too few cells are observed to hold any out."
        return Comparison(only.method, size or 1, None, (), reason), only, None
    search = LinearSearch(trial, size, normal, scope.large)
    if normal or trial.sample.shape[1] < width:
        search.widen()
        why = "Every column looks normal" if normal else "There are very many columns"
        blend, reason = None, f"{why}, so only linear models were tried."
    else:
        blend = search_blend(trial, scope, search)
        reason = "Mixtures of local models were tried too, and gained too little to be worth their time."
    candidates = tuple(candidate for candidate, _ in search.ranked())
    if blend is None:
        best = candidates[0]
        found = Comparison(best.method, best.n_components or search.count, best.ridge, candidates, reason)
        return found, best, None
    candidates = (Candidate("mixture", None, None, blend.error), *candidates)
    reason = "Some columns are not normal, so models were blended by their errors on held-out cells."
    return (
        Comparison("mixture", search.count, None, candidates, reason, blend.parts),
        blend.recipe,
        blend.start,
    )
