"""Columns, cells and options as the warnings name them, in Python and on the command line."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._containers import Container
from ..._core.errors import Terms, listing

_MOST_CELLS, _MOST_COLUMNS = 4, 8

Message = list[str | Terms]


def columns_named(container: Container, positions: Iterable[int]) -> str:
    names = [container.column_name(int(j)) for j in positions]
    return f"column{'s' * (len(names) > 1)} {listing(names)}"


def columns_list(container: Container, positions: Iterable[int], entry: str = "") -> str:
    """Columns as Python takes them: a list, or a mapping to `entry`."""
    names = [repr(container.column_name(int(j))) + f": {entry}" * bool(entry) for j in positions]
    items = ", ".join(names[:_MOST_COLUMNS] + ["..."] * (len(names) > _MOST_COLUMNS))
    return f"{{{items}}}" if entry else f"[{items}]"


def remedy(
    python: str, flag: str, container: Container, positions: Iterable[int], suffix: str = ""
) -> Message:
    """What to do in Python, or else a flag with these columns."""
    names = tuple(str(container.column_name(int(j))) for j in positions)
    return [Terms(python, flag), Terms("", names), Terms("", suffix)]


def row_named(container: Container, i: int) -> Terms:
    name = container.row_name(i)
    return Terms(f"row {name!r}" if isinstance(name, str) else f"row {name}", int(i))


def cells_named(
    container: Container, positions: Sequence[int], values: np.ndarray, marked: np.ndarray
) -> Message:
    """A few marked cells, of as many columns as may be. Both arrays hold the columns at `positions`."""
    shown = np.flatnonzero(marked.any(axis=0))[:_MOST_CELLS]
    cells = [(int(np.argmax(marked[:, k])), k) for k in shown]
    others = zip(*np.unravel_index(np.flatnonzero(marked)[: 2 * _MOST_CELLS], marked.shape), strict=True)
    cells = sorted([*cells, *(cell for cell in others if cell not in cells)][:_MOST_CELLS])
    message: Message = []
    for i, k in cells:
        column = container.column_name(int(positions[k]))
        message += [
            "; " * bool(message),
            f"{values[i, k]:.7g} in ",
            row_named(container, i),
            f", column {column!r}",
        ]
    more = int(marked.sum()) - len(cells)
    return [*message, f"; and {more} more" * (more > 0)]
