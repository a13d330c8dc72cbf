"""What filling the gaps took from a covariance."""

from .._core.arrays import Array, at_least, namespace
from .._core.covariance import Dense, Factored
from .._methods.settings import Settings
from .._sweep.table import Table


def lost_variance(
    table: Table, settings: Settings, covariance: Dense | Factored, variances: Array, loadings: Array
) -> Array:
    """Fills lie near the model, so a completed table's residuals are those of its observed cells alone.

    They are scaled up by the degrees of freedom that the gaps took: a row with m observed
    cells leaves m - A of K - A.
    """
    xp, size, width = namespace(variances), settings.n_components, table.n_columns
    if settings.method.estimates or not table.n_gaps:
        return xp.zeros_like(table.variance)
    residual = at_least(covariance.diagonal() - variances @ loadings**2, 0)
    observed = width - table.n_gaps / table.n_rows
    by_rows = max(width - size, 1) / max(observed - size, 0.5) * observed / width
    by_columns = max(table.n_rows - 1 - size, 1) / at_least(table.counts - 1 - size, 0.5)
    return xp.minimum(residual * at_least(by_rows * by_columns - 1, 0), table.variance)
