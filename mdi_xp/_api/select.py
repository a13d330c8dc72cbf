"""Compare numbers of components."""

from typing import Any

from .._containers import open_table
from .._core import checks
from .._methods.regression import TSR
from .._methods.settings import Settings
from .._selection.components import Selection, choose_by_ckf, choose_components
from .._stages.domain import Domain
from .._stages.doubts import warn_of_table
from .._stages.survey import open_rows, survey
from .._sweep.resources import one_blas_thread


def select_components(
    X: Any, max_components: int = 10, *, criterion: str = "cv", scale: bool = True, random_state: Any = 0
) -> Selection:
    """Compare models with 0 to `max_components` components, or as many as the table allows.

    "cv" holds out observed cells and predicts them by TSR; a big table is sampled. Its `best` is the
    smallest A that no larger one clearly beats. "ckf" is column-wise k-fold on the mean-filled table
    (Saccenti and Camacho, 2015), and its `best` has the lowest PRESS.
    """
    most = checks.whole("max_components", max_components)
    criterion = checks.one_of("criterion", criterion, ("cv", "ckf"))
    settings = Settings(TSR, random_state=checks.seed(random_state))
    container = open_table(X)
    rows = open_rows(container.values)
    with one_blas_thread(), rows.place.current():
        table, scaling = survey(rows, Domain(), checks.flag("scale", scale), container)
        warn_of_table(table, scaling, container)
        if criterion == "cv":
            return choose_components(table, scaling, settings, most)
        return choose_by_ckf(table, scaling, settings, most)
