"""Warnings about a table that can be fitted, but whose answer a user should know the limits of."""

from functools import partial

import numpy as np

from .._containers import Container
from .._core.arrays import Sums, to_host
from .._core.errors import listing, warn
from .._sweep.rows import Piece
from .scaling import Scaling
from .survey import Surveyed

_MOST_COLUMNS = 4096  # for the K by K count of pairs


def warn_of_table(table: Surveyed, scaling: Scaling, container: Container, prefix: str = "") -> None:
    counts, spread = to_host(table.all_counts), to_host(scaling.spread)
    for found, what in (
        (counts == 0, "Nothing is observed in {}, so the gaps there stay missing."),
        (counts == 1, "Only one value is observed in {}, so the gaps there take that value."),
        (
            (counts > 1) & (spread == 0),
            "Only a constant is observed in {}, so any gaps there take that constant.",
        ),
    ):
        if found.any():
            columns = [container.column_name(j) for j in np.flatnonzero(found).tolist()]
            names = f"column{'s' * (len(columns) > 1)} {listing(columns)}"
            warn(f"{prefix}{what.format(names)} The model is built from the other columns.")
    if table.empty_rows:
        warn(
            f"{prefix}Nothing is observed in {table.empty_rows} of the rows, so they are filled from the "
            "means alone."
        )
    if pairs := [tuple(map(container.column_name, pair)) for pair in _strangers(table, scaling)]:
        warn(
            f"{prefix}No row observes both columns of {listing(pairs, 4)}. Their covariance, and fills that "
            "lean on it, rest on the model alone. Add rows that observe both."
        )


def _strangers(table: Surveyed, scaling: Scaling) -> np.ndarray:
    """Pairs of columns that are never observed together."""
    counts = np.sort(to_host(table.counts))
    if not 1 < table.n_columns <= min(table.n_rows, _MOST_COLUMNS) or counts[0] + counts[1] > table.n_rows:
        return np.empty((0, 2), int)
    rows = table.rows
    if not rows.lazy:  # a few rows usually show every pair already
        first = _together(scaling, Piece(rows.values, slice(0, min(table.n_rows, 2048)), rows.place))
        if to_host(first["pairs"]).all():
            return np.empty((0, 2), int)
    together = to_host(rows.total(partial(_together, scaling))["pairs"])
    positions = np.arange(table.n_columns) if scaling.active is None else to_host(scaling.active)
    return positions[np.argwhere(np.triu(together == 0))]


def _together(scaling: Scaling, piece: Piece) -> Sums:
    mask = piece.place.put(scaling.select(piece.raw == piece.raw), piece.place.xp.float32)
    return {"pairs": mask.mT @ mask}
