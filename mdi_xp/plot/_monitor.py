"""Plots of `Model.diagnostics`."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._containers import numbers, open_table
from .._core.checks import one_of
from .._model.diagnostics import Diagnostics
from ._axes import (
    BLUE,
    GREY,
    MANY_ROWS,
    ORANGE,
    Axes,
    canvas,
    column_bars,
    legend,
    name_outliers,
    position,
    row_labels,
    short,
    title,
    whole_ticks,
)

_NAMES = {"spe": "SPE", "t2": "T²"}
_MOST_STEPS = 200  # of a limit that varies by row, before its line becomes a smear


def t2(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """Chart Hotelling's T2 by row. If over 200 rows have differing limits, each is divided by its own."""
    return _chart(canvas(ax), _NAMES["t2"], diagnostics.t2, diagnostics.t2_limit, diagnostics.alpha)


def spe(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """Chart the squared prediction error by row, as `t2` does."""
    return _chart(canvas(ax), _NAMES["spe"], diagnostics.spe, diagnostics.spe_limit, diagnostics.alpha)


def contributions(
    diagnostics: Diagnostics, row: Hashable, *, statistic: str = "spe", ax: Axes | None = None
) -> Axes:
    """Plot each column's part of one row's `statistic`, "spe" or "t2".

    An integer `row` is a position, as on the charts; anything else is a label of a pandas index.
    """
    statistic = one_of("statistic", statistic, _NAMES)
    field = getattr(diagnostics, f"{statistic}_contributions")
    table = open_table(field)
    values, labels = numbers(table.values), row_labels(field)
    i = position("row", row, labels, len(values))
    ax = canvas(ax)
    column_bars(ax, values[i], table.labels)
    ax.set_ylabel("Contribution")
    title(ax, f"Contributions to the {_NAMES[statistic]} of row {short(i if labels is None else labels[i])}")
    return ax


def _chart(ax: Axes, name: str, field: Any, limit: Any, alpha: float) -> Axes:
    values, limits = numbers(field), numbers(limit)
    rows, above = np.arange(values.size), values > limits
    ratios = values / np.where(limits > 0, limits, np.inf)
    if np.allclose(limits, limits[0], atol=0):
        limits = limits[:1]
    if relative := limits.size > _MOST_STEPS:
        values, limits = ratios, np.ones(1)
    many = values.size > MANY_ROWS
    dots: dict[str, Any] = {"marker": "o", "linestyle": "", "markeredgewidth": 0, "rasterized": many}
    ax.plot(
        rows[~above],
        values[~above],
        color=BLUE,
        markersize=1 if many else 3.5,
        alpha=0.5 if many else 1,
        **dots,
    )
    label = f"Above it: {above.sum():,} of {above.size:,} ({above.mean():.1%})"
    edges = np.linspace(-0.5, rows.size - 0.5, limits.size + 1)
    ax.stairs(limits, edges, baseline=None, color=GREY, zorder=3, label=f"{100 * (1 - alpha):g}% limit")
    ax.plot(rows[above], values[above], color=ORANGE, markersize=2.5 if many else 4.5, label=label, **dots)
    ax.set(xlabel="Row", ylabel=f"{name} over the row's limit" if relative else name)
    ax.set_ylim(bottom=0)
    name_outliers(ax, field, rows, values, ratios)
    whole_ticks(ax.xaxis)
    title(ax, f"{name} by row")
    legend(ax)
    return ax
