"""The methods, one file for each family, and the one table of what each can do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from .._sweep.table import Table
from .da import fit_da
from .em import fit_em
from .ia import fit_ia
from .least_squares import fit_mlpca, fit_nlp
from .nipals import fit_nipals
from .ppca import fit_ppca
from .regression import fit_mean, fit_regression
from .settings import Fit, Settings


@dataclass(frozen=True)
class Method:
    fit: Callable[[Table, Settings], Fit]
    rule: str  # for new rows; "own" is the basis that the method fitted
    # What a row's work holds: A by A systems, keys of A by K, a search for keys, or up to K by K systems.
    work: Literal["latent", "keys", "search", "subsets"]
    options: tuple[str, ...] = ()
    sums_only: bool = False  # a sweep needs only sums over rows, so it runs on Dask and on a condensed table
    compiled: bool = False
    estimates: bool = False  # its covariance is an estimate of the population's, not the completed table's


_KEYS = ("key_components",)
METHODS = {
    "tsr": Method(fit_regression, "tsr", "keys", sums_only=True, compiled=True),
    "kdr": Method(fit_regression, "kdr", "subsets", sums_only=True, compiled=True),
    "kdr-pcr": Method(fit_regression, "kdr-pcr", "search", _KEYS, sums_only=True),
    "kdr-pls": Method(fit_regression, "kdr-pls", "search", _KEYS, sums_only=True),
    "pmp": Method(fit_regression, "pmp", "latent", sums_only=True, compiled=True),
    "ia": Method(fit_ia, "pmp", "latent"),
    "nipals": Method(fit_nipals, "own", "latent"),
    "nlp": Method(fit_nlp, "own", "latent"),
    "mlpca": Method(fit_mlpca, "own", "latent", ("std",)),
    "ml-tsr": Method(fit_mlpca, "own", "keys", ("std",)),
    "ml-kdr": Method(fit_mlpca, "own", "subsets", ("std",)),
    "ml-kdr-pcr": Method(fit_mlpca, "own", "search", ("std", *_KEYS)),
    "ml-kdr-pls": Method(fit_mlpca, "own", "search", ("std", *_KEYS)),
    "em": Method(fit_em, "kdr", "subsets", ("ridge",), sums_only=True, compiled=True, estimates=True),
    "ppca": Method(fit_ppca, "kdr", "latent", ("prior",), sums_only=True, compiled=True, estimates=True),
    "da": Method(
        fit_da, "kdr", "subsets", ("ridge", "n_chains", "chain_length"), compiled=True, estimates=True
    ),
    "mean": Method(fit_mean, "tri", "latent", sums_only=True),
}


def check_method_options(method: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None and (method == "auto" or name not in METHODS[method].options):
            takers = ", ".join(other for other, entry in METHODS.items() if name in entry.options)
            raise ValueError(
                f"{name} does not apply to method={method!r}. Leave it out, or use one of: {takers}."
            )


def check_runs_on_dask(method: str) -> None:
    if method != "auto" and not METHODS[method].sums_only:
        able = ", ".join(name for name, entry in METHODS.items() if entry.sums_only)
        raise ValueError(
            f"method={method!r} cannot run on a Dask table. Call X.compute() first, or use one of: {able}."
        )
