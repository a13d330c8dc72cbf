"""One self-contained HTML page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

import mdi_xp
from mdi_xp import plot

from .._containers import numbers
from .._core.atomic import replacing
from .._files import Table
from .._selection.auto import Comparison, tried_options
from .._selection.components import Selection
from .._selection.holdout import hide
from .console import Facts

if TYPE_CHECKING:
    from mdi_xp import Result

_SHARE = 0.1
_MOST_ROUNDS, _CELLS_PER_COLUMN = 10, 100
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .3rem 1.5rem } dt { font-weight: 600 }
dd, figure { margin: 0 } img { width: 100% } figcaption, footer, p { color: #535e6d }
.scroll { overflow: auto; max-height: 48rem } table { border-collapse: collapse; overflow-wrap: normal }
th, td { padding: .25rem .8rem; text-align: right; font-variant-numeric: tabular-nums }
th { position: sticky; top: 0; background: #fff } tr > :first-child { text-align: left }
tbody tr:nth-child(odd) { background: #f3f5f8 } meter { width: 5rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); gap: 2rem }
li { background: #fff5dc; margin: .3rem 0; padding: .3rem .6rem } ul { list-style: none; padding: 0 }
footer { margin-top: 2rem }
"""


def write_report(
    path: Path,
    title: str,
    table: Table,
    result: "Result",
    multiple: Any,
    settings: dict[str, Any],
    facts: Facts,
    cautions: Sequence[str],
) -> None:
    with warnings.catch_warnings(action="ignore"):  # refits would repeat the fit's warnings
        errors = _error_table(table, *held_out_errors(table, result, settings))
        figures = "".join(_figure(*entry) for entry in _plots(table, result, multiple, settings))
    summary = "".join(f"<dt>{escape(label)}<dd>{escape(text)}" for label, text in facts)
    items = "".join(f"<li>{escape(caution)}" for caution in cautions)
    page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Imputation of {escape(title)}</title>
<style>{_STYLE}</style>
<h1>Imputation of {escape(title)}</h1>
<dl>{summary}</dl>
{f"<h2>Warnings</h2><ul>{items}</ul>" if items else ""}
<h2>Expected error</h2>
<p>A tenth of the observed cells were hidden at random, the model was fitted again, and its values were
compared with the hidden ones; small tables repeat this. Errors are root mean squares in the column's units.
A ratio near 0 is good; at 1 the model does no better than the column's mean. The real errors are larger if
cells are missing because of their values, as below a detection limit.</p>
<div class="scroll">{errors}</div>
<h2>Plots</h2>
<p>The plots count data rows from 0, which is {table.grid.row_name(table.rows[0])} of the file.</p>
<div class="plots">{figures}</div>
<footer>mdi-xp {mdi_xp.__version__}</footer>
</html>
"""
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def held_out_errors(table: Table, result: "Result", settings: dict[str, Any]) -> tuple[np.ndarray, ...]:
    """For each column: the cells held out, the model's RMSE on them, and the RMSE of the column's mean."""
    values = table.values
    rng = np.random.default_rng([settings["random_state"], 1])  # not the cells of "auto"
    if isinstance(result.selection, Comparison):
        settings = settings | tried_options(result.method, result.selection.ridge)
    per_round = _SHARE * np.mean((~np.isnan(values)).sum(0))
    held, model, mean = np.zeros((3, values.shape[1]))
    for _ in range(int(np.clip(_CELLS_PER_COLUMN / per_round, 1, _MOST_ROUNDS))):
        hidden = hide(values, _SHARE, rng)
        rest = np.where(hidden, np.nan, values)
        refit = mdi_xp.impute(
            table.frame(rest), result.n_components, method=result.method, progress=False, **settings
        )
        held += hidden.sum(0)
        model += np.square(numbers(refit.imputed) - values).sum(0, where=hidden)
        mean += np.square(np.nanmean(rest, 0) - values).sum(0, where=hidden)
    return held, np.sqrt(model / held), np.sqrt(mean / held)


def _error_table(table: Table, held: np.ndarray, model: np.ndarray, mean: np.ndarray) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{cell}" for cell in cells)

    def number(value: float) -> str:
        return f"{value:.4g}" if np.isfinite(value) else "&ndash;"

    def gauge(ratio: float) -> str:
        meter = f'<meter value="{ratio:.2f}" low="0.5" high="0.9" optimum="0"></meter>'
        return f"{ratio:.2f} {meter}" if np.isfinite(ratio) else "&ndash;"

    gaps, ratios = np.isnan(table.values).sum(0), model / mean
    heading = row(
        "th", ["Column", "Gaps", "Cells held out", "Error of the model", "Error of the mean", "Ratio"]
    )
    body = "\n".join(
        row(
            "td",
            [
                escape(name),
                f"{gaps[j]:,}",
                f"{held[j]:,.0f}",
                number(model[j]),
                number(mean[j]),
                gauge(ratios[j]),
            ],
        )
        for j, name in enumerate(table.names)
    )
    return f"<table><thead>{heading}</thead><tbody>{body}</tbody></table>"


def _plots(
    table: Table, result: "Result", multiple: Any, settings: dict[str, Any]
) -> Iterator[tuple[str, Callable[..., object]]]:
    frame, shown = table.frame(), min(result.n_components, 2)
    choice = {name: settings[name] for name in ("scale", "random_state")}
    known = result.selection if isinstance(result.selection, Selection) else None
    yield "Where the gaps are.", partial(plot.gaps, frame)
    yield (
        "Variance and held-out error (PRESS) by number of components.",
        lambda ax: plot.scree(known or mdi_xp.select_components(frame, **choice), ax=ax),
    )
    if shown == 2:
        yield "Scores. Rows outside the ellipse are unusual.", partial(plot.scores, result)
    for component in range(1, shown + 1):
        yield f"Loadings of component {component}.", partial(plot.loadings, result, component=component)
    diagnostics = result.model.diagnostics(frame)
    yield "Hotelling's T\u00b2: distance from the centre within the model.", partial(plot.t2, diagnostics)
    yield "Squared prediction error (SPE): distance from the model.", partial(plot.spe, diagnostics)
    worst = int(np.argmax(np.nan_to_num(numbers(diagnostics.spe))))
    yield (
        f"What sets apart {table.grid.row_name(table.rows[worst])} of the file, which has the largest SPE.",
        partial(plot.contributions, diagnostics, worst),
    )
    gaps = np.isnan(table.values).sum(0) % len(table.rows)  # an empty column has nothing to show
    for j in np.argsort(-gaps, kind="stable")[: min(4, np.count_nonzero(gaps))]:
        name = table.names[j]
        yield f"Observed and filled values of {name}.", partial(plot.observed_vs_imputed, result, frame, name)
    if gaps.any() and result.history:
        yield "Change in the filled cells at each sweep.", partial(plot.convergence, result)
    if multiple:
        yield "The chains behind the multiple imputations.", partial(plot.chains, multiple)


def _figure(caption: str, draw: Callable[..., object]) -> str:
    figure, image = Figure(figsize=(6.4, 4.2), layout="constrained"), io.BytesIO()
    try:
        draw(ax=figure.add_subplot())
    except ValueError as error:  # a table too small for one plot still gets the others
        return f"<figure><figcaption>{escape(caption)} Not drawn: {escape(str(error))}</figcaption></figure>"
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption = escape(caption)
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>\n'
