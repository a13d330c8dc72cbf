"""Multiple imputation."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import array_api_compat as compat
import numpy as np

from .._containers import Container, is_gap, open_table
from .._core import checks
from .._core.arrays import Array, to_host
from .._core.errors import ConvergenceWarning, listing, warn
from .._core.progress import reporting
from .._methods import check_runs_on_dask, method_options
from .._methods.chains import largest_r_hat, run_chains
from .._methods.da import CHAIN_LENGTH, DA
from .._methods.run import plan
from .._methods.settings import Settings
from .._model.multiple import Chains, MultipleImputation
from .._model.outputs import filled_values
from .._stages.domain import Domain, read_domain
from .._stages.doubts import warn_of_table
from .._stages.survey import naming_bad_cells, open_rows, survey
from .._sweep.resources import one_blas_thread
from .._sweep.rows import Rows

_POOR_MIXING = 1.5  # the largest of many R-hats from short chains is often above the usual 1.1


def multiple_impute(
    X: Any,
    n_imputations: int = 5,
    *,
    groups: Any = None,
    random_state: Any = 0,
    ridge: float | None = None,
    chain_length: int = 100,
    bounds: Any = None,
    transform: Any = None,
    engine: str = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MultipleImputation:
    """Draw several completed tables by data augmentation, so that `pool` can give honest intervals.

    `groups` is a label for each row, or the name of a frame's column; each group is imputed apart.
    Each imputation ends a chain of `chain_length` steps from EM's estimate. The other arguments are
    those of `impute`.
    """
    options = method_options(DA, ridge=ridge, chain_length=chain_length)
    options["n_chains"] = checks.whole("n_imputations", n_imputations)
    settings = Settings(DA, engine=checks.one_of("engine", engine, checks.ENGINES), options=options)
    seeds = np.random.default_rng(checks.seed(random_state))
    n_jobs = checks.jobs(n_jobs)
    container = open_table(X)
    if compat.is_dask_array(container.values):
        check_runs_on_dask(DA)
    if isinstance(groups, str | int):
        container, groups = _split_off(X, container, groups)
    rows = open_rows(container.values, device, n_jobs)
    domain = read_domain(bounds, transform, container.labels, rows.values.shape[1], rows.place)
    members = _members(groups, rows.values.shape[0])
    chains, parts = {}, []
    with (
        one_blas_thread(),
        rows.place.current(),
        reporting(progress, "da") as report,
        naming_bad_cells(rows, domain, container),
    ):
        for label, positions in members.items():
            group = rows if groups is None else Rows(rows.subset(positions), rows.place, n_jobs)
            own = replace(settings, random_state=int(seeds.integers(2**32))).with_plan(report=report)
            chains[label], filled = _impute_group(group, domain, container, own, label)
            parts.append(filled)
    order = np.argsort(np.concatenate(list(members.values())))
    with rows.home.current():
        tables = (Rows(rows.home.xp.concat(pieces)).subset(order) for pieces in zip(*parts, strict=True))
        return MultipleImputation(tuple(map(container.restore, tables)), chains, container.labels)


def _impute_group(
    rows: Rows, domain: Domain, container: Container, settings: Settings, label: Hashable
) -> tuple[Chains, list[Array]]:
    where = "" if label is None else f"In group {label!r}: "
    table, scaling = survey(rows, domain, True, None)
    warn_of_table(table, scaling, container, where)
    filled: list[Array] = []
    with np.errstate(all="ignore"):
        traces = run_chains(
            table, plan(table, settings), lambda: filled.append(filled_values(table, scaling))
        )
    r_hat = largest_r_hat(traces)
    if r_hat > _POOR_MIXING and settings[CHAIN_LENGTH] >= 20:
        warn(
            f"{where}The chains have not mixed: R-hat is {r_hat:.2f}. Raise chain_length or ridge.",
            ConvergenceWarning,
        )
    mean = scaling.expand(traces.mean) * scaling.unit + scaling.centre
    series = mean, scaling.expand(traces.variance) * scaling.unit**2, traces.worst
    mean, variance, worst = map(rows.home.put, series)
    return Chains(mean, variance, worst, r_hat, container.labels), filled


def _split_off(X: Any, container: Container, name: Hashable) -> tuple[Container, Any]:
    """A frame without its column of group labels, and that column."""
    if container.labels is None:
        raise TypeError(f"groups={name!r} names a column, but X is an array. Give one label for each row.")
    import narwhals

    frame = narwhals.from_native(X)
    if name not in frame.columns:
        raise ValueError(
            f"groups names column {name!r}, which X does not have. Use one of {listing(frame.columns)}."
        )
    modelled = tuple(label for label in container.labels if label != name)
    return container if modelled == container.labels else open_table(X, modelled), frame.get_column(
        name
    ).to_list()


def _members(groups: Any, n_rows: int) -> dict[Hashable, np.ndarray]:
    if groups is None:
        return {None: np.arange(n_rows)}
    labels = to_host(groups) if compat.is_array_api_obj(groups) else np.asarray(groups, dtype=object)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {labels.shape}, but X has {n_rows} rows. Give one label for each row."
        )
    distinct = dict.fromkeys(labels.tolist())
    if any(is_gap(label) or label != label for label in distinct):
        raise ValueError(
            "groups has missing labels. Give every row a group, or drop the rows that have none."
        )
    members = {label: np.flatnonzero(labels == label) for label in distinct}
    if lone := [label for label, positions in members.items() if positions.size < 2]:
        raise ValueError(
            f"groups {listing(lone)} have one row each, and a model needs two. Merge them with others."
        )
    return members
