"""The work of `impute` and `apply`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import mdi_xp

from .. import _files
from .._containers import Named, numbers
from .._core.errors import require
from .._files.columns import Finder
from .console import Console, count
from .options import Bounds
from .summary import describe, read, rows_of

if TYPE_CHECKING:
    from mdi_xp import Result


def impute(
    console: Console,
    source: Path,
    output: Path,
    method: str,
    components: int | str,
    model: Path | None,
    report: Path | None,
    imputations: int | None,
    scale: bool,
    bounds: Sequence[tuple[str, Bounds]],
    transform: Sequence[tuple[str, str]],
    device: str,
    tol: float,
    max_iter: int,
    seed: int,
    **reading: Any,
) -> bool:
    """Returns whether the fit converged."""
    draws = [output.with_stem(f"{output.stem}_{i + 1}") for i in range(imputations or 0)]
    targets = [path for path in (output, *draws, model, report) if path]
    _check_targets([source], targets)
    if report:
        require("matplotlib", "cli")
    table = read(console, source, reading)
    frame = Named(table.values, table.names)
    shared: dict[str, Any] = {
        "bounds": _by_column(table, bounds),
        "transform": _by_column(table, transform),
        "device": device,
        "random_state": seed,
    }
    settings: dict[str, Any] = shared | {"scale": scale, "tol": tol, "max_iter": max_iter}
    with console.step("Fitting"), rows_of(table):
        result = mdi_xp.impute(frame, components, method=method, progress=console.progress, **settings)
    filled = _write(console, table, result.imputed, output, lambda: _toolbox_fields(result))
    if model:
        result.model.save(model)
    multiple = None
    if draws:
        multiple = mdi_xp.multiple_impute(frame, len(draws), progress=console.progress, **shared)
        for path, imputation in zip(draws, multiple.imputations, strict=True):
            _write(console, table, imputation, path)

    facts = [*describe(source, table), ("Model", _describe_fit(result, components)), _outcome(table, filled)]
    if report:
        from .report import write_report

        with console.step(f"Writing {report}"):
            write_report(report, source.name, table, result, multiple, settings, facts, console.warnings)
    console.facts([*facts, ("Wrote", ", ".join(map(str, targets)))])
    return result.converged


def apply(
    console: Console, saved: Path, source: Path, output: Path, method: str | None, **reading: Any
) -> None:
    _check_targets([saved, source], [output])
    model = mdi_xp.load(saved)
    wanted = None if model.columns is None else [str(label) for label in model.columns]
    table = read(console, source, reading, wanted)
    width = len(numbers(model.loadings))
    if len(table.columns) != width:
        raise ValueError(
            f"The model has {count(width, 'column')}, but {len(table.columns)} were found in {source}. "
            "List them in the model's order with --columns."
        )
    with console.step("Filling"), rows_of(table):
        imputed = model.impute(table.values, method=method)
    filled = _write(console, table, imputed, output)
    fit = f"{model.method}, {count(model.n_components, 'component')}, fitted to {count(model.n_rows, 'row')}"
    console.facts([*describe(source, table), ("Model", fit), _outcome(table, filled), ("Wrote", str(output))])


def _check_targets(sources: list[Path], targets: list[Path]) -> None:
    """Fail before a long fit, and never write over the only record of which cells were observed."""
    try:
        _files.check_output(targets[0], sources[-1])
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    for i, target in enumerate(targets):
        if not target.parent.is_dir():
            raise click.UsageError(f"The folder of {target} does not exist. Create it first.")
        if target.exists() and any(map(target.samefile, sources)):
            raise click.UsageError(f"{target} is an input, and would be lost. Write to another name.")
        if os.path.realpath(target) in map(os.path.realpath, targets[:i]):
            raise click.UsageError(f"{target} is given for two outputs. Give each its own name.")


def _by_column(table: _files.Table, settings: Sequence[tuple[str, Any]]) -> dict[str, Any] | None:
    """Options given as [COLUMNS=]VALUE, by name. One that names columns overrides one that does not."""
    finder, modelled = Finder(table.all_names), set(table.columns)
    chosen: dict[str, Any] = {}
    for spec, value in sorted(settings, key=lambda setting: bool(setting[0])):
        columns = modelled.intersection(finder.select(spec)) if spec else modelled
        if not columns:
            raise ValueError(f"Column {spec!r} is not modelled, so it takes no bounds or transform.")
        chosen |= {table.all_names[column]: value for column in columns}
    return chosen or None


def _write(console: Console, table: _files.Table, imputed: Any, path: Path, fields: Any = dict) -> np.ndarray:
    with console.step(f"Writing {path}"):
        filled = numbers(imputed)
        _files.write(table, filled, path, fields)
    return filled


def _toolbox_fields(result: "Result") -> dict[str, Any]:
    """The results under the names that the MATLAB toolbox gives them."""
    loadings = numbers(result.loadings)
    fields = {
        "Mean": numbers(result.mean).reshape(1, -1),
        "Scale": numbers(result.scale).reshape(1, -1),
        "Iterations": float(result.n_iter),
        "X_reconstructed": numbers(result.reconstruction),
        "Loadings": loadings,
        "Scores": numbers(result.scores),
        "Method": result.method.upper(),
        "Computation_time": result.elapsed,
    }
    if len(loadings) ** 2 <= _files.MAX_CELLS:
        fields["Covariances"] = numbers(result.covariance)
    return fields


def _describe_fit(result: "Result", asked: int | str) -> str:
    explained = numbers(result.explained_variance_ratio).sum()
    chosen = " (chosen on held-out cells)" if asked == "auto" else ""
    ending = "converged in" if result.converged else "NOT converged after"
    return (
        f"{result.method}, {count(result.n_components, 'component')}{chosen}, {explained:.1%} of the "
        f"variance; {ending} {count(result.n_iter, 'sweep')}, {result.elapsed:.2f} s"
    )


def _outcome(table: _files.Table, filled: np.ndarray) -> tuple[str, str]:
    left = np.count_nonzero(np.isnan(filled))
    done = np.count_nonzero(np.isnan(table.values)) - left
    text = f"{done:,} of {count(filled.size, 'cell')} ({done / filled.size:.1%})"
    return "Filled", text + (f"; {left:,} stay missing" if left else "")
