"""Compiled twins of the hot row rules, for NumPy blocks. Each gives what its portable rule gives."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf
from typing import Any

import numpy as np

from ..._core.arrays import Array, Sums, dot
from ..._core.block import Block, Limits, column_sums, moments
from ..._core.linalg import pivot_floor
from ..._core.subsets import Solved
from ..base import MOST_DOUBT, Rule
from ..conditional import Conditional
from ..posterior import Posterior, determinant_logs
from ..projection import Projection
from ..regression import TrimmedScores
from .machine import aligned, lanes_for, padded
from .rows import TILE, Model, Room, cross_products, fill_rows
from .subsets import solve_rows

_OWN_PRODUCTS_UP_TO = 256  # columns; past this the sums leave the cache, and BLAS is faster
_TILE_BYTES = 2**15  # of rows that stay in the nearest cache while their cross-products are taken
_MOST_DOUBT_IN_DOUBLE = 1e6  # past this, S P less a row's gaps has cancelled too far


def fused_moments(values: np.ndarray) -> Sums:
    width, count = values.shape[1], lanes_for(values)
    if width > _OWN_PRODUCTS_UP_TO:
        return moments(values)
    stride = width + 1 + -(width + 1) % (2 * count)
    tile = aligned(values.dtype, max(_TILE_BYTES // values.itemsize // stride, 32), stride)
    products = aligned(np.float64, width + -width % TILE, stride)
    cross_products(values, tile, products, count=count)
    return {"total": products[:width, width], "gram": products[:width, :width]}


class _Filler:
    """`fill_rows` for a basis (A, K); with the covariance `matrix`, for the regression on its scores."""

    def __init__(self, mean: Array, basis: Array, scale: Any, noise: Any = 0, matrix: Array = None) -> None:
        self.mean, self.basis, self.scale, self.noise, self.matrix = mean, basis, scale, noise, matrix
        self._models: dict[Any, Model] = {}

    def __reduce__(self) -> tuple[Any, ...]:  # a copy of the models would not be aligned
        return _Filler, (self.mean, self.basis, self.scale, self.noise, self.matrix)

    def _model(self, like: np.ndarray) -> Model:
        dtype, wide, (rank, width) = like.dtype, 2 * lanes_for(like), self.basis.shape
        basis = padded(dtype, self.basis, TILE, wide)
        numbers = np.array([pivot_floor(rank, like), self.scale, self.noise], dtype)
        sizes, starts = np.zeros((2, len(basis)), dtype), aligned(dtype, 2, *basis.shape)
        panels = aligned(dtype, 0 if self.matrix is None else basis.shape[1] // wide, width, wide)
        if self.matrix is not None:
            starts[1, :rank, :width] = complete = self.basis @ self.matrix
            sizes[:, :rank] = self.basis**2 @ self.matrix.diagonal() / width, np.vecdot(complete, self.basis)
            panels[:] = padded(dtype, self.matrix, 1, wide).reshape(width, -1, wide).swapaxes(0, 1)
        keys = basis[:, :width].T
        return Model(None, basis, numbers, sizes, np.array([keys, -keys], order="C"), panels, starts)

    def run(
        self, values: np.ndarray, observed: np.ndarray, limits: Limits, limit: float, keep: bool = False
    ) -> tuple[np.ndarray, np.ndarray, Room]:
        """Refill in place. Gives the change and size, the rows whose doubt is over `limit`, and the room."""
        dtype, count, (n_rows, width) = values.dtype, lanes_for(values), values.shape
        model = self._models.get(dtype) or self._models.setdefault(dtype, self._model(values))
        (size, stride), batch = model.basis.shape, 2 * count
        columns = aligned(dtype, 4, stride)
        given = self.mean, limits.per_spread, limits.low, limits.high
        for row, part, default in zip(columns, given, (0, 1, -inf, inf), strict=True):
            row[:width] = default if part is None else part
        slots = ceil(n_rows / batch) if keep else 1
        room = Room(
            *aligned(dtype, 2, slots, batch, stride),
            aligned(dtype, slots, size + 3, size, batch),
            np.empty((batch, width + 3), np.int64),
            aligned(dtype, 2, batch),
            aligned(dtype, batch, size, stride),
        )
        left, totals, observed = np.empty(n_rows + batch, bool), np.zeros(2), np.ascontiguousarray(observed)
        arguments = model._replace(columns=columns), room, np.array([limit], dtype), left, totals
        regress = self.matrix is not None
        fill_rows(values, observed, *arguments, len(self.basis), limit < inf, count=count, regress=regress)
        return totals, np.flatnonzero(left[:n_rows]), room


@dataclass(frozen=True)
class FusedRule(Rule):
    """TSR or PMP."""

    portable: TrimmedScores | Projection

    @cached_property
    def _filler(self) -> _Filler:
        rule = self.portable
        if isinstance(rule, TrimmedScores):
            return _Filler(self.mean, rule.loadings, rule.variances[-1], matrix=rule.covariance.dense())
        return _Filler(self.mean, rule.basis, 1.0)

    def predict(self, block: Block, centred: Array, mask: Array) -> Array:
        return self.portable.predict(block, centred, mask)

    def fill(self, block: Block) -> Sums:
        values = block.values = np.ascontiguousarray(block.values)
        limit = MOST_DOUBT if values.dtype == np.float32 else _MOST_DOUBT_IN_DOUBLE
        totals, left, _ = self._filler.run(values, block.observed, block.limits, limit)
        if left.size:
            again = values[left].astype(np.float64)
            totals += self._filler.run(again, block.observed[left], block.limits, inf)[0]
            values[left] = again
        return {"change": totals[0], "size": totals[1]}

    def fill_and_sum(self, block: Block) -> Sums:
        return self.fill(block) | fused_moments(block.values)


@dataclass(frozen=True)
class FusedPosterior(Posterior):
    @cached_property
    def _filler(self) -> _Filler:
        return _Filler(self.mean, self.basis, 0.0, self.noise)

    def fill(self, block: Block) -> Sums:
        return self._run(block, keep=False)[0]

    def _run(self, block: Block, keep: bool) -> tuple[Sums, Room]:
        block.values = np.ascontiguousarray(block.values)
        totals, _, room = self._filler.run(block.values, block.observed, block.limits, inf, keep)
        return {"change": totals[0], "size": totals[1]}, room

    def expect(self, block: Block) -> Sums:
        (n_rows, width), rank = block.values.shape, len(self.basis)
        moved, room = self._run(block, keep=True)
        centred, mask = (part.reshape(-1, part.shape[-1])[:n_rows] for part in (room.centred, room.mask))
        size = room.systems.shape[2]
        systems = np.moveaxis(room.systems, 3, 1).reshape(-1, size + 3, size)[:n_rows, :, :rank]
        lower = np.tri(rank, dtype=bool)
        inverse = np.where(lower, systems[:, :rank], systems[:, :rank].mT)
        noise = float(self.noise)
        sums = column_sums(mask[:, :width], centred[:, :width], systems[:, size], noise * inverse)
        sums["logs"] = determinant_logs(systems[:, size + 1], noise)
        return sums | moved | {"squares": dot(centred, centred)}


@dataclass(frozen=True)
class FusedConditional(Conditional):
    def solve(self, matrix: Array, block: Block, gaps: bool, right: Array, invert: bool) -> Solved:
        inside, dtype, count = np.ascontiguousarray(block.observed != gaps), right.dtype, lanes_for(right)
        (n_rows, width), sizes = inside.shape, inside.sum(axis=1, dtype=np.int32)
        largest, extended = int(sizes.max()), np.zeros((width + 1, width + 1), dtype)
        extended[:-1, :-1] = matrix
        solution, lower = np.zeros(right.shape, dtype), np.zeros(extended.shape if invert else (0, 0))
        roots = np.ones((ceil(n_rows / count) * invert, largest, count), dtype)
        lists = np.empty((count, width + 1), np.int64), np.empty(count, np.int64)
        order, room = np.argsort(sizes, kind="stable"), aligned(dtype, (largest + 1) ** 2 * count)
        given = extended, inside, order.astype(np.int64), np.ascontiguousarray(right)
        solve_rows(*given, solution, lower, roots, *lists, room, count=count, invert=invert)
        if not invert:
            return Solved(solution)
        roots[-1, :, n_rows % count or count :] = 1  # lanes past the last row repeat it
        logs = -2 * np.sum(np.log(roots), dtype=np.float64)
        return Solved(solution, (lower + np.tril(lower, -1).T)[:-1, :-1], logs)
