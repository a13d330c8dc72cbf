"""Dataclasses that a saved model may hold, and their form as JSON beside plain arrays."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import date, datetime, time
from typing import Any

import numpy as np

from .arrays import T

_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_MOMENTS: dict[str, Any] = {"datetime": datetime, "date": date, "time": time}


def saved(name: str) -> Callable[[type[T]], type[T]]:
    """Let model files hold this dataclass. Its `name` and its fields' names are then part of the format."""

    def register(kind: type[T]) -> type[T]:
        _CLASSES[name], _NAMES[kind] = kind, name
        return kind

    return register


def encode(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as JSON. Its arrays, which must be NumPy's, go into `arrays`, named after `path`."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"array": path}
    if isinstance(value, tuple):
        return [encode(item, f"{path}.{i}", arrays) for i, item in enumerate(value)]
    if isinstance(value, Mapping):
        return {"pairs": encode(tuple(value.items()), path, arrays)}
    if type(value) in _NAMES:
        held = {f.name: encode(getattr(value, f.name), f"{path}.{f.name}", arrays) for f in fields(value)}
        return {"part": _NAMES[type(value)], "fields": held}
    for name, kind in _MOMENTS.items():
        if isinstance(value, kind):
            return {name: value.isoformat()}
    raise TypeError(
        f"The label {value!r} cannot be saved. Labels of columns, groups and levels may be text, numbers, "
        "dates or tuples of these. Make them text, as with frame.rename(columns=str), and fit again."
    )


def decode(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return tuple(decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "part" in value:
        return _CLASSES[value["part"]](**{name: decode(v, arrays) for name, v in value["fields"].items()})
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    return dict(decode(content, arrays)) if kind == "pairs" else _MOMENTS[kind].fromisoformat(content)
