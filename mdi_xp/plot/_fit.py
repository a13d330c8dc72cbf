"""Plots of a fit and of its model."""

from collections.abc import Hashable

import numpy as np

from .._containers import numbers
from .._core.checks import whole
from .._core.errors import listing
from .._model.multiple import MultipleImputation
from .._model.result import Result
from .._selection.components import Selection
from ._axes import (
    BLUE,
    GREY,
    MANY_ROWS,
    ORANGE,
    Axes,
    blues,
    canvas,
    column_bars,
    legend,
    name_outliers,
    position,
    short,
    title,
    whole_ticks,
)


def scree(selection: Selection, ax: Axes | None = None) -> Axes:
    """Plot what `select_components` found: eigenvalues, cumulative variance, PRESS and the choice."""
    press = numbers(selection.press)
    count = max(press.size - 1, 10)
    eigenvalues, cumulative = (
        numbers(selection.eigenvalues)[:count],
        numbers(selection.cumulative_variance)[:count],
    )
    total, sizes = eigenvalues[0] / cumulative[0], np.arange(1, eigenvalues.size + 1)
    ax = canvas(ax)
    ax.bar(sizes, eigenvalues / total, color=BLUE, alpha=0.45, label="Eigenvalue")
    ax.plot(sizes, cumulative, "o-", color=BLUE, markersize=4, label="Cumulative variance")
    ax.plot(press / press[0], "s-", color=ORANGE, markersize=4, label=f"PRESS ({selection.criterion})")
    ax.axvline(selection.best, color=GREY, linestyle="--", linewidth=1, label=f"Chosen: {selection.best}")
    # PRESS can soar past its minimum, and would flatten everything else.
    ax.set(
        xlabel="Components",
        ylabel="Share of total variance, or of PRESS at 0",
        ylim=(0, min(ax.get_ylim()[1], 1.5)),
    )
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.secondary_yaxis("right", functions=(lambda y: y * total, lambda y: y / total)).set_ylabel("Eigenvalue")
    whole_ticks(ax.xaxis)
    title(ax, "Number of components")
    legend(ax)
    return ax


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the mean squared change of the imputed cells, sweep by sweep."""
    history = np.asarray(result.history, dtype=np.float64)
    ax = canvas(ax)
    ax.plot(
        np.arange(1, history.size + 1),
        history,
        color=BLUE,
        marker="o" if history.size <= 60 else "",
        markersize=4,
    )
    if (history > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="Sweep", ylabel="Mean squared change")
    whole_ticks(ax.xaxis)
    state = "converged" if result.converged else "not converged"
    title(ax, f"{result.method}: {state} after {history.size:,} sweep{'' if history.size == 1 else 's'}")
    return ax


def scores(result: Result, components: tuple[int, int] = (1, 2), *, ax: Axes | None = None) -> Axes:
    """Plot two components' scores with their 95% Hotelling T2 ellipse, and name the furthest rows.

    A model of one component is plotted against the row. Over 5000 rows, shade shows their density.
    """
    from scipy.special import fdtri

    if np.shape(components) != (2,) or components[0] == components[1]:
        raise ValueError(f"components must be two different numbers, such as (1, 2), not {components!r}.")
    alone = result.n_components == 1 and tuple(components) == (1, 2)
    chosen = [0] if alone else [_component(result, "components", a) for a in components]
    points = numbers(result.scores)[:, chosen]
    n, size = points.shape
    limit = size * (n * n - 1) / (n * (n - size)) * fdtri(size, n - size, 0.95)
    radii = np.sqrt(limit * numbers(result.explained_variance)[chosen])
    x, y = (np.arange(n), points[:, 0]) if alone else points.T
    ax = canvas(ax)
    if n > MANY_ROWS:
        cells = ax.hexbin(
            x, y, gridsize=90, bins="log", mincnt=1, cmap=blues(), linewidths=0.2, rasterized=True
        )
        ax.figure.colorbar(cells, ax=ax, label="Rows")
    else:
        ax.scatter(x, y, s=16 if n < 500 else 6, color=BLUE, alpha=0.7, linewidths=0)
    if alone:
        ax.hlines([-radii[0], radii[0]], 0, n - 1, color=ORANGE, label="95% T² limit")
        whole_ticks(ax.xaxis)
    else:
        angle = np.linspace(0, 2 * np.pi, 200)
        ax.plot(radii[0] * np.cos(angle), radii[1] * np.sin(angle), color=ORANGE, label="95% T² limit")
    name_outliers(ax, result.scores, x, y, ((points / np.where(radii > 0, radii, np.inf)) ** 2).sum(axis=1))
    ax.set(xlabel="Row" if alone else _name(result, chosen[0]), ylabel=_name(result, chosen[-1]))
    title(ax, "Scores")
    legend(ax)
    return ax


def loadings(result: Result, component: int = 1, *, ax: Axes | None = None) -> Axes:
    """Plot one component's loadings by column."""
    a = _component(result, "component", component)
    ax = canvas(ax)
    column_bars(ax, numbers(result.loadings)[:, a], result.model.columns)
    ax.set_ylabel("Loading")
    title(ax, f"Loadings of {_name(result, a)}")
    return ax


def chains(
    multiple: MultipleImputation, ax: Axes | None = None, *, column: Hashable = None, group: Hashable = None
) -> Axes:
    """Trace the chains of `multiple_impute`. Chains that have mixed overlap and show no trend.

    Parameters
    ----------
    column
        Trace this column's mean. By default the worst linear function, the slowest to mix, is traced.
    group
        The group to show. By default the one with the largest R-hat.
    """
    groups = multiple.chains
    if group is None:
        group = max(groups, key=lambda label: groups[label].r_hat)
    elif group not in groups:
        raise ValueError(f"group must be one of {listing(groups)}, not {group!r}.")
    record, labels = groups[group], groups[group].columns
    if column is None:
        series, name = numbers(record.worst), "Worst linear function"
    else:
        j = position("column", column, labels, record.mean.shape[-1])
        series, name = (
            numbers(record.mean[..., j]),
            f"Mean of {f'column {j}' if labels is None else short(labels[j])}",
        )
    ax = canvas(ax)
    ax.plot(np.arange(1, series.shape[1] + 1), series.T, linewidth=0.8, alpha=0.8)
    ax.set_xlabel("Step")
    ax.set_ylabel(name, parse_math=False)
    whole_ticks(ax.xaxis)
    whose = "" if group is None else f" of group {short(group)}"
    title(ax, f"{len(series)} chains{whose}: largest R-hat {record.r_hat:.2f}")
    return ax


def _component(result: Result, name: str, value: int) -> int:
    return whole(name, value, 1, result.n_components, ", the model's components") - 1


def _name(result: Result, a: int) -> str:
    return f"PC{a + 1} ({numbers(result.explained_variance_ratio)[a]:.1%})"
