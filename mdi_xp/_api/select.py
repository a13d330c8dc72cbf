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


def select_components(
    X: Any, max_components: int = 10, *, criterion: str = "cv", scale: bool = True, random_state: Any = 0
) -> Selection:
    """Compare models with 0 to `max_components` components, or as many as the table allows.

    Parameters
    ----------
    criterion
        "cv" (cross-validation) hides observed cells and predicts them by trimmed score regression, in a
        sample if the table is big. Its `best` is the smallest number that no larger one clearly beats.
        "ckf" is the column-wise k-fold rule on the mean-filled table (Saccenti and Camacho, 2015). Its
        `best` has the lowest error.
    scale, random_state
        As in `impute`.

    Returns
    -------
    Selection
        `best`; `press`, the prediction error sum of squares for 0, 1, ... components; and `eigenvalues`.

    Examples
    --------
    >>> import mdi_xp
    >>> mdi_xp.select_components(mdi_xp.simulate(200, 8, [4.5, 2.5]), 4).best
    2
    """
    most = checks.whole("max_components", max_components)
    criterion = checks.one_of("criterion", criterion, ("cv", "ckf"))
    settings = Settings(TSR, random_state=checks.seed(random_state))
    container = open_table(X)
    rows = open_rows(container.values)
    with rows.computing():
        table, scaling = survey(rows, Domain(), checks.flag("scale", scale), container)
        warn_of_table(table, scaling, container)
        if criterion == "cv":
            return choose_components(table, scaling, settings, most)
        return choose_by_ckf(table, scaling, settings, most)
