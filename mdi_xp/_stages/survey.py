"""The first look at a table: check its cells and measure its columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import array_api_compat as compat
import numpy as np

from .._containers import Container, numbers
from .._core.arrays import Array, Place, Sums, cast, choose, epsilon, full, namespace, reciprocal, to_host
from .._sweep.devices import find_place
from .._sweep.rows import Piece, Rows
from .._sweep.table import Table
from .domain import LOG, Domain
from .scaling import BadCell, Scaling


class Surveyed(Table):
    """A table that remembers what the survey saw, for `warn_of_table`."""

    def __init__(
        self, rows: Rows, scaling: Scaling, n_rows: int, counts: Array, variance: Array, empty: int
    ) -> None:
        super().__init__(rows, scaling.block, n_rows, scaling.select(counts), variance, scaling.limits)
        self.all_counts, self.empty_rows = counts, empty


def open_rows(values: Array, device: str | None = None, n_jobs: int | None = None) -> Rows:
    if compat.is_dask_array(values):
        from .._sweep.cluster import ClusterRows

        return ClusterRows(values, find_place(device, Place.of(values._meta)))
    return Rows(values, find_place(device, Place.of(values)), n_jobs)


def survey(rows: Rows, domain: Domain, scale: bool, container: Container | None) -> tuple[Surveyed, Scaling]:
    """Open `rows` for a fit. A `container` names rows and columns in errors."""
    xp = rows.place.xp
    with naming_bad_cells(rows, domain, container):
        sums = rows.total(partial(_measure, domain), _merge)
    n_rows, counts = int(sums["rows"]), sums["count"]
    if n_rows < 2:
        raise ValueError(
            "X has one row. A model needs at least two; to fill one row, use a fitted model's impute."
        )
    if not bool(xp.any(counts > 0)):
        raise ValueError("X has no observed value. Check how it was read, and what marks its gaps.")
    spread = xp.sqrt(sums["squares"] * reciprocal(counts - 1))
    _check_range(sums["mean"], spread, container)
    spread = spread * cast(spread > epsilon(spread) * xp.abs(sums["mean"]) / 4, spread)
    centre = xp.where(counts > 0, sums["mean"], full((), xp.nan, spread))
    if not bool(xp.any(spread > 0)):  # nothing varies, so the constants themselves stand in as the model
        spread = cast(counts > 0, spread)
    scaling = Scaling(domain, centre, spread, scale)
    variance = scaling.select(spread / scaling.unit) ** 2
    return Surveyed(rows, scaling, n_rows, counts, variance, int(sums["empty"])), scaling


def _measure(domain: Domain, piece: Piece) -> Sums:
    xp = piece.place.xp
    values = domain.forward(piece.values)
    observed = values == values
    mask, values = cast(observed, values), choose(observed, values)
    down, across = full(values.shape[:1], 1, values), full(values.shape[1:], 1, values)
    count = down @ mask
    mean = down @ values * reciprocal(count)
    if not bool(xp.all(xp.isfinite(mean))) and bool(xp.any(xp.isinf(values))):
        raise BadCell
    values -= mean
    values *= mask
    correction = down @ values * reciprocal(count)  # a second pass recovers what the first sum rounded off
    values *= values
    squares = xp.maximum(down @ values - count * correction**2, xp.zeros_like(count))
    empty = xp.sum(cast(mask @ across == 0, mask))
    rows = piece.place.put([values.shape[0]])[0]
    return {"count": count, "mean": mean + correction, "squares": squares, "empty": empty, "rows": rows}


def _merge(left: Sums, right: Sums) -> Sums:
    """Chan, Golub and LeVeque's update: no sum of squares is ever taken around a far-off point."""
    count, shift = left["count"] + right["count"], right["mean"] - left["mean"]
    xp = namespace(count)
    share = right["count"] / xp.maximum(count, xp.ones_like(count))
    return {
        "count": count,
        "mean": left["mean"] + shift * share,
        "squares": left["squares"] + right["squares"] + (shift * left["count"]) * (shift * share),
        "empty": left["empty"] + right["empty"],
        "rows": left["rows"] + right["rows"],
    }


@contextmanager
def naming_bad_cells(rows: Rows, domain: Domain, container: Container | None) -> Iterator[None]:
    try:
        yield
    except BadCell:
        if container is None:
            raise
        found = numbers(rows.collect(partial(_first_bad, domain), 3))
        row = int(np.argmax(found[:, 0]))
        column, value = int(found[row, 1]), found[row, 2]
        cell = (
            f"X holds {value:g} in row {container.row_name(row)!r}, column {container.column_name(column)!r}"
        )
        if np.isinf(value):
            raise ValueError(f"{cell}. Replace infinite values with NaN to have them imputed.") from None
        need = "log needs values above 0"
        if int(to_host(domain.kinds)[column]) != LOG:
            need = (
                f"logit needs values strictly between {to_host(domain.low)[column]:g} and "
                f"{to_host(domain.high)[column]:g}"
            )
        raise ValueError(
            f"{cell}, but the transform {need}. Change that column's transform or bounds."
        ) from None


def _first_bad(domain: Domain, piece: Piece) -> Array:
    xp, values = piece.place.xp, piece.values
    bad = cast(xp.isinf(domain.forward(values)), values)
    column = xp.argmax(bad, axis=1, keepdims=True)
    parts = (
        xp.max(bad, axis=1, keepdims=True),
        cast(column, values),
        xp.take_along_axis(values, column, axis=1),
    )
    return xp.concat(parts, axis=1)


def _check_range(mean: Array, spread: Array, container: Container | None) -> None:
    limits = namespace(mean).finfo(mean.dtype)
    size = np.maximum(np.abs(to_host(mean)), to_host(spread))
    beyond = ~(size < float(limits.max) ** 0.5) | (
        (size > 0) & (size < float(limits.smallest_normal) ** 0.48)
    )
    for column in np.flatnonzero(beyond).tolist():
        raise ValueError(
            f"The values of column {container.column_name(column) if container else column!r} are too large "
            "or too small for their variance to be held in a float. Change its units, or replace "
            "missing-value codes with NaN."
        )
