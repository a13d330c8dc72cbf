"""The `std` argument of the MLPCA family: measurement errors, and the weights that follow from them."""

from typing import Any

import array_api_compat as compat
import numpy as np

from .._containers import Container
from .._core.arrays import Array, full, namespace, on_device, reciprocal, to_host, zero_gaps
from .._sweep.rows import Piece, Rows
from .scaling import Scaling


def read_std(std: Any, container: Container) -> Array | None:
    """Checked errors (N, K), beside the table's values."""
    if compat.is_dask_array(container.values):
        return None  # refused with the method
    return _checked(container.cell_argument("std", std), container)


@on_device
def _checked(errors: Array, container: Container) -> Array:
    values, xp = container.values, namespace(errors)
    errors = xp.broadcast_to(errors, values.shape)
    wrong = ~xp.isnan(values) & ~(errors >= 0)
    if bool(xp.any(wrong)):
        row, column = np.argwhere(to_host(wrong))[0]
        raise ValueError(
            f"std is {float(errors[int(row), int(column)]):g} in row {container.row_name(row)!r}, column "
            f"{container.column_name(column)!r}. Give each observed cell an error above 0, or 0 to ignore it."
        )
    return errors


@on_device
def without_untrusted(values: Array, errors: Array | None) -> Array:
    """Cells of weight 0 as gaps, so that they do not sway the centre or the scale either."""
    if errors is None:
        return values
    xp = namespace(values)
    return xp.where((errors > 0) & xp.isfinite(errors) | xp.isinf(values), values, full((), xp.nan, values))


def cell_weights(errors: Array, rows: Rows, scaling: Scaling) -> tuple[Array, float]:
    """Weights (N, K) in working units, scaled to at most 1, and the largest before that."""

    def weigh(piece: Piece) -> Array:
        values, part = piece.values, piece.place.put(errors[piece.rows, :])
        if scaling.domain.kinds is not None:
            part = part / scaling.domain.slope(values)
        return scaling.select(zero_gaps((scaling.unit * reciprocal(part)) ** 2 + 0 * values))

    weights = rows.collect(weigh, int(scaling.select(scaling.unit).shape[0]), rows.home.real)
    largest = float(namespace(weights).max(weights))
    return weights / largest, largest
