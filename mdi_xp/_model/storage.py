"""Models on disk: a NumPy .npz archive of plain arrays and one JSON header. See docs/model-format.md."""

import json
import os
import zipfile
import zlib
from collections.abc import Hashable
from datetime import date, datetime
from typing import Any

import numpy as np

from .._containers import Labels
from .._core.arrays import HOST
from .._core.atomic import replacing
from .._core.covariance import Dense, Factored
from .._methods import METHODS
from .._stages.domain import Domain
from .._stages.scaling import Scaling
from .fitted import Fitted

FORMAT, VERSION = "mdi-xp model", 1
_FITTED = ("mean", "lost_variance", "origin", "variances", "loadings", "own_mean", "own_basis")
# Each array's axes: K columns, V of them that vary, A components, and R for any length.
_SHAPES = {
    **dict.fromkeys(("centre", "spread", "low", "high", "kinds"), "K"),
    **dict.fromkeys(("mean", "lost_variance", "origin", "own_mean", "noise"), "V"),
    **dict.fromkeys(("loadings", "own_basis"), "AV"),
    "variances": "A",
    "matrix": "VV",
    "factor": "RV",
}


def write(path: str | os.PathLike[str], fitted: Fitted, columns: Labels | None, style: str) -> None:
    fitted = HOST.move(fitted)
    scaling = fitted.scaling
    header = {
        "format": FORMAT,
        "version": VERSION,
        "method": fitted.method,
        "n_rows": fitted.n_rows,
        "key_components": fitted.key_components,
        "scaled": scaling.scaled,
        "style": style,
        "columns": None if columns is None else [_encode(label) for label in columns],
    }
    arrays = (
        {name: getattr(fitted, name) for name in _FITTED} | vars(fitted.covariance) | vars(scaling.domain)
    )
    arrays |= {"centre": scaling.centre, "spread": scaling.spread, "header": np.array(json.dumps(header))}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def read(path: str | os.PathLike[str]) -> tuple[Fitted, Labels | None, str]:
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                if header["format"] != FORMAT:
                    raise ValueError("its header names another format")
                if header["version"] <= VERSION:
                    return _assemble(header, {name: archive[name] for name in _SHAPES if name in archive})
        except (
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            OSError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{os.fspath(path)} is not an mdi-xp model, or it is truncated or damaged ({error}). "
                "Copy the file again, or fit and save the model again."
            ) from error
    raise ValueError(
        f"{os.fspath(path)} has model format version {header['version']}, which is newer than the "
        f"version {VERSION} that this release reads. Upgrade mdi-xp."
    )


def _assemble(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[Fitted, Labels | None, str]:
    sizes = {
        "K": arrays["centre"].size,
        "V": int((arrays["spread"] > 0).sum()),
        "A": arrays["variances"].size,
    }
    for name, array in arrays.items():
        if array.shape != tuple(sizes.get(axis, len(array)) for axis in _SHAPES[name]):
            raise ValueError(f"its {name} has the wrong shape")
    columns = None if header["columns"] is None else tuple(map(_decode, header["columns"]))
    if header["method"] not in METHODS or (columns is not None and len(columns) != sizes["K"]):
        raise ValueError("its header does not match its arrays")
    own = callable(METHODS[header["method"]].rule)
    domain = Domain(arrays.get("low"), arrays.get("high"), arrays.get("kinds"))
    fitted = Fitted(
        method=header["method"],
        n_rows=header["n_rows"],
        key_components=header["key_components"],
        scaling=Scaling(domain, arrays["centre"], arrays["spread"], header["scaled"]),
        covariance=Dense(arrays["matrix"])
        if "matrix" in arrays
        else Factored(arrays["factor"], arrays.get("noise")),
        **{name: arrays[name] if own or not name.startswith("own") else None for name in _FITTED},
    )
    return fitted, columns, header["style"]


def _encode(label: Hashable) -> Any:
    if isinstance(label, np.number | np.bool_ | np.str_):
        return label.item()
    if isinstance(label, str | int | float | None):
        return label
    if isinstance(label, tuple):
        return [_encode(part) for part in label]
    if isinstance(label, date):
        return {"datetime" if isinstance(label, datetime) else "date": label.isoformat()}
    raise TypeError(
        f"The column label {label!r} cannot be saved. Labels may be text, numbers, dates or tuples of these; "
        "rename the columns, as with frame.rename(columns=str), and fit again."
    )


def _decode(label: Any) -> Hashable:
    if isinstance(label, dict):
        return (
            datetime.fromisoformat(label["datetime"])
            if "datetime" in label
            else date.fromisoformat(label["date"])
        )
    return tuple(map(_decode, label)) if isinstance(label, list) else label
