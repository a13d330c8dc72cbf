"""What stages work on, and what each must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import nan
from typing import Any, ClassVar, Self

import array_api_compat as compat
import numpy as np

from .._core.arrays import Array, Place, Sums, full, namespace, to_host
from .._sweep.rows import Piece, Rows
from .scaling import BadCell
from .survey import open_rows

_SIDES = ("groups", "limits", "floors")


@dataclass(frozen=True)
class Sheet:
    """A table's numbers, with what else is known of its rows and gaps.

    A side with one row holds for every row. The blocks that `map` and `total` hand out are sheets too,
    with all their arrays on the computing device.
    """

    values: Array  # (N, K), NaN in the gaps
    groups: Array | None = None  # (N, 1) codes from 0, and negative for groups that the model does not know
    limits: Array | None = None  # (N or 1, K) a gap lies under its limit, unless that is NaN
    floors: Array | None = None  # (N or 1, K) and such a gap lies over this
    stamps: np.ndarray | None = None  # (N,) on the host; None for rows in time order as they stand
    device: Place | None = None  # None is where the values live
    n_jobs: int | None = None

    @property
    def lazy(self) -> bool:
        return bool(compat.is_dask_array(self.values))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @property
    def place(self) -> Place:
        """Where the work is done."""
        return self.rows().place

    def rows(self) -> Rows:
        return open_rows(self.values, self.device, self.n_jobs)

    def on(self, device: str | None, n_jobs: int | None) -> Self:
        """With the caller's `device` settled once, since finding a GPU tries it out."""
        return replace(
            self, device=None if device is None else open_rows(self.values, device).place, n_jobs=n_jobs
        )

    def holding(self, values: Array, **sides: Any) -> Self:
        return replace(self, values=values, **sides)

    def map(
        self, work: Callable[..., Array], width: int, *others: Array, footprint: int = 0, dtype: Any = None
    ) -> Array:
        """Stack `work(block, *the same rows of others)` into (N, width), where the table lives.

        For Dask the result is lazy, and `work` must be picklable. It holds `footprint` numbers for a row.
        """
        rows, visit = self._opened(work, others, footprint)
        return rows.collect(visit, width, dtype or rows.home.real)

    def total(self, work: Callable[..., Sums], *others: Array, footprint: int = 0) -> Sums:
        """Add up what `work` gives for each block."""
        rows, visit = self._opened(work, others, footprint)
        return rows.total(visit)

    def sample(self, n_rows: int, seed: int) -> "Sheet":
        """About `n_rows` random rows, or all if there are no more, as one block."""
        count = self.values.shape[0]
        if count != count:  # Dask does not know
            count = int(self.total(_count)["rows"])
        pick = partial(_picked, n_rows / count, seed)
        if self.lazy:
            found = self._opened(_itself, (), 0)[0].on_sample(_itself, partial(_sampled, pick))
            return _checked(_split(self.place.put(found), self._layout(()))[0])
        chosen = self.take(pick(count))
        piece = Piece(chosen.values, slice(0, chosen.values.shape[0]), self.place)
        return _visit(_itself, chosen._arrays(())[1:], piece)

    def take(self, positions: np.ndarray) -> Self:
        """These rows of a table that is in memory."""
        sides = {name: _taken(getattr(self, name), positions) for name in _SIDES}
        stamps = None if self.stamps is None else self.stamps[positions]
        return replace(self, values=Rows(self.values).subset(positions), stamps=stamps, **sides)

    def hide(self, cells: Array) -> Self:
        """A block with ordinary gaps where `cells` is true."""
        xp, gap = namespace(self.values), full((), nan, self.values)
        limits = None if self.limits is None else xp.where(cells, gap, self.limits)
        return replace(self, values=xp.where(cells, gap, self.values), limits=limits)

    def _arrays(self, others: tuple[Array, ...]) -> list[Array | None]:
        return [self.values, *(getattr(self, name) for name in _SIDES), *others]

    def _layout(self, others: tuple[Array, ...]) -> list[int]:
        return [0 if array is None else int(array.shape[1]) for array in self._arrays(others)]

    def _opened(
        self, work: Callable[..., Any], others: tuple[Array, ...], footprint: int
    ) -> tuple[Rows, Callable[[Piece], Any]]:
        arrays = self._arrays(others)
        if self.lazy:  # side by side in one array, so that each chunk brings its own part of all
            joined = _joined([array for array in arrays if array is not None])
            rows = open_rows(joined, self.device)
            visit = partial(_visit_joined, work, self._layout(others))
        else:
            rows, visit = self.rows(), partial(_visit, work, arrays[1:])
        rows.plan(footprint)
        return rows, visit


class Stage(ABC):
    """A pair of maps between two kinds of table, with what it learned in the fit. A frozen dataclass."""

    monitored: ClassVar[bool] = True  # whether rows pass through it on the way to T2 and SPE

    @property
    def undone(self) -> bool:
        """Whether it has a `backward` of its own."""
        return type(self).backward is not Stage.backward

    @abstractmethod
    def forward(self, sheet: Sheet) -> Sheet:
        """The table as the next stage, or the method, should see it."""

    def backward(self, block: Sheet, filled: Array) -> Array:
        """The next stage's `filled` rows, in the terms that `forward` got. `block` has their groups."""
        return filled

    def errors(self, errors: Array, filled: Array, sheet: Sheet) -> Array:
        """As `backward`, for a whole table's standard errors. The next stage gives 0 where it saw no gap."""
        return errors

    def mean(self, mean: Array) -> Array:
        """The model's mean, with what this stage took out of it."""
        return mean

    def covariance(self, matrix: Array) -> Array:
        return matrix


def _checked(block: Sheet) -> Sheet:
    xp = namespace(block.values)
    if bool(xp.any(xp.isinf(block.values))):
        raise BadCell
    return block


def _visit(work: Callable[..., Any], arrays: list[Array | None], piece: Piece) -> Any:
    def part(array: Array) -> Array:
        return piece.place.put(array if array.shape[0] == 1 else array[piece.rows, :], piece.place.real)

    parts = [None if array is None else part(array) for array in arrays]
    return work(_checked(Sheet(piece.values, *parts[: len(_SIDES)])), *parts[len(_SIDES) :])


def _visit_joined(work: Callable[..., Any], layout: list[int], piece: Piece) -> Any:
    block, others = _split(piece.values, layout)
    return work(_checked(block), *others)


def _split(joined: Array, layout: list[int]) -> tuple[Sheet, list[Array]]:
    ends = np.cumsum(layout).tolist()
    parts = [joined[:, end - width : end] if width else None for end, width in zip(ends, layout, strict=True)]
    return Sheet(*parts[: len(_SIDES) + 1]), parts[len(_SIDES) + 1 :]


def _beside(*arrays: Array) -> Array:
    place, n_rows = Place.of(arrays[0]), arrays[0].shape[0]
    parts = [place.xp.broadcast_to(place.put(a, place.real), (n_rows, a.shape[1])) for a in arrays]
    return place.xp.concat(parts, axis=1)


def _joined(arrays: list[Array]) -> Array:
    import dask.array as da

    values, operands = arrays[0], []
    for i, array in enumerate(arrays):
        if not compat.is_dask_array(array) and array.shape[0] > 1:
            array = da.from_array(to_host(array), (values.chunks[0], -1))
        operands += [array, ("row", f"own{i}") if compat.is_dask_array(array) else None]
    width, meta = sum(array.shape[1] for array in arrays), values._meta.astype(np.float64)
    options = {"new_axes": {"cell": width}, "concatenate": True, "align_arrays": False, "meta": meta}
    return da.blockwise(_beside, ("row", "cell"), *operands, **options)


def _itself(value: Any) -> Any:
    return value


def _count(block: Sheet) -> Sums:
    return {"rows": Place.of(block.values).put([block.values.shape[0]])[0]}


def _picked(share: float, seed: int, n_rows: int) -> np.ndarray:
    return np.flatnonzero(np.random.default_rng(seed).random(n_rows) < share)


def _sampled(pick: Callable[[int], np.ndarray], rows: Rows) -> Array:
    return rows.subset(pick(rows.values.shape[0]))


def _taken(array: Array | None, positions: np.ndarray) -> Array | None:
    return array if array is None or array.shape[0] == 1 else Rows(array).subset(positions)
