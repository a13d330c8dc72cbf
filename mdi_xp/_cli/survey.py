"""The work of `inspect`."""

from pathlib import Path
from typing import Any

import numpy as np

import mdi_xp

from .._containers import numbers
from .._files import Table
from .console import Console, count
from .summary import describe, read, shorten

_MOST_COLUMNS, _MOST_PATTERNS = 60, 8


def survey(console: Console, source: Path, scale: bool, seed: int, **reading: Any) -> None:
    table = read(console, source, reading)
    gaps = np.isnan(table.values)
    packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
    _, examples, sizes = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    overview = (
        f"{gaps.sum():,} of {count(gaps.size, 'cell')} ({gaps.mean():.1%}), "
        f"in {count(int(gaps.any(1).sum()), 'row')}; {count(len(sizes), 'pattern')}"
    )
    console.facts([*describe(source, table), ("Gaps", overview)])
    _show_columns(console, table, gaps)

    names, commonest = np.array(table.names, object), np.argsort(-sizes, kind="stable")[:_MOST_PATTERNS]
    patterns = [(f"{sizes[i]:,}", shorten(list(names[gaps[examples[i]]]), 8) or "nothing") for i in commonest]
    if len(sizes) > _MOST_PATTERNS:
        rest = len(gaps) - sizes[commonest].sum()
        patterns.append((f"{rest:,}", f"({count(len(sizes) - _MOST_PATTERNS, 'other pattern')})"))
    console.table([("Rows", "Missing"), *patterns], "><")

    with console.step("Comparing numbers of components"):
        selection = mdi_xp.select_components(table.frame(), scale=scale, random_state=seed)
    _show_scree(console, selection)


def _show_columns(console: Console, table: Table, gaps: np.ndarray) -> None:
    missing, names = gaps.sum(0), table.names
    shown = np.sort(np.argsort(-missing, kind="stable")[:_MOST_COLUMNS])
    heading = "Column" if len(shown) == len(names) else f"Column (the {len(shown)} with most gaps)"
    rows = [(heading, "Gaps", "Share", "Min", "Median", "Max")]
    for j in shown:
        observed = table.values[~gaps[:, j], j]
        low, middle, high = np.percentile(observed, [0, 50, 100]) if len(observed) else [np.nan] * 3
        share = missing[j] / len(gaps)
        rows.append((names[j], f"{missing[j]:,}", f"{share:.1%}", f"{low:g}", f"{middle:g}", f"{high:g}"))
    console.table(rows, "<>>>>>")


def _show_scree(console: Console, selection: Any) -> None:
    press, eigenvalues = numbers(selection.press), numbers(selection.eigenvalues)
    cumulative = numbers(selection.cumulative_variance)
    rows = [("Components", "Eigenvalue", "Variance", "PRESS", ""), ("0", "", "", f"{press[0]:.4g}", "")]
    for a, (error, eigenvalue, share) in enumerate(zip(press[1:], eigenvalues, cumulative, strict=False), 1):
        bar = "#" * round(30 * eigenvalue / eigenvalues[0]) if eigenvalue > 0 else ""
        rows.append((str(a), f"{eigenvalue:.4g}", f"{share:.1%}", f"{error:.4g}", bar))
    console.table(rows, ">>>><")
    doubt = "" if selection.best else ", though the column means predict held-out cells as well"
    print(f"\nSuggested: --components {max(selection.best, 1)}{doubt}")
