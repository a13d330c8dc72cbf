"""Plots of a table's cells."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._containers import numbers, open_table
from .._core.errors import DataWarning
from .._model.result import Result
from ._axes import (
    BLUE,
    ORANGE,
    Axes,
    blues,
    canvas,
    legend,
    name_columns,
    position,
    short,
    title,
    whole_ticks,
)

# Fewer than the pixels of a default figure, so that drawing drops no band.
_MOST_ROW_BANDS, _MOST_COLUMN_BANDS = 250, 450


def gaps(X: Any, ax: Axes | None = None) -> Axes:
    """Map the gaps of a table's numeric columns. On a big table, shade shows the share missing."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they concern a fit
        table = open_table(X)
    missing = numbers(table.values != table.values)
    n_rows, n_columns = missing.shape
    height, width = -(-n_rows // _MOST_ROW_BANDS), -(-n_columns // _MOST_COLUMN_BANDS)
    shares = _band(_band(missing, height).T, width).T
    ax = canvas(ax)
    image = ax.imshow(
        np.ma.masked_equal(shares, 0),
        cmap=blues(),
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, shares.shape[1] * width - 0.5, shares.shape[0] * height - 0.5, -0.5),
    )
    if shares.shape != missing.shape:
        ax.figure.colorbar(image, ax=ax, label="Share missing (white: none)", format="{x:.0%}")
    title(ax, f"Gaps: {missing.sum():,} of {missing.size:,} cells ({missing.mean():.1%})")
    ax.set(ylabel="Row", ylim=(n_rows - 0.5, -0.5))
    whole_ticks(ax.yaxis)
    name_columns(ax, table.labels, n_columns)
    return ax


def _band(cells: np.ndarray, size: int) -> np.ndarray:
    return np.stack([cells[start : start + size].mean(axis=0) for start in range(0, len(cells), size)])


def observed_vs_imputed(result: Result, X: Any, column: Hashable, *, ax: Axes | None = None) -> Axes:
    """Compare the distributions of a column's observed and imputed values.

    `X` is the table that was fitted, and `column` a label or else a position among the modelled columns.
    Imputed values are conditional means, so expect them to spread less.
    """
    labels = result.model.columns
    given, filled = open_table(X, labels).values, open_table(result.imputed, labels).values
    j = position("column", column, labels, filled.shape[1])
    before, after = numbers(given[:, j : j + 1]).ravel(), numbers(filled[:, j])
    if (before.size, given.shape[1]) != (after.size, filled.shape[1]):
        raise ValueError(
            f"X has shape {given.shape}, but the result has {filled.shape}. Pass the table that was fitted."
        )
    missing = np.isnan(before)
    parts = {"Observed": before[~missing], "Imputed": after[missing & ~np.isnan(after)]}
    values = np.concatenate(list(parts.values()), dtype=np.float64)
    edges = np.histogram_bin_edges(values, int(np.clip(np.sqrt(values.size), 5, 60)))
    ax = canvas(ax)
    for (name, part), colour in zip(parts.items(), (BLUE, ORANGE), strict=True):
        shares = np.histogram(part, edges)[0] / max(part.size, 1)
        ax.stairs(
            shares,
            edges,
            fill=True,
            facecolor=(colour, 0.3),
            edgecolor=colour,
            linewidth=1.2,
            label=f"{name} ({part.size:,})",
        )
    ax.set_xlabel(f"Column {j}" if labels is None else short(labels[j]), parse_math=False)
    ax.set_ylabel("Share of the values")
    title(ax, "Observed and imputed values")
    legend(ax)
    return ax
