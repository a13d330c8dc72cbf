"""Rows grouped by missing pattern, planned once for each block."""

from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .arrays import Array, Place, arange, namespace

# Sizes bunch around their mean and thin out towards the ends, so the cuts crowd there.
_BUCKET_CUTS = (0.0, 0.05, 0.5, 0.9, 0.99, 1.0)
_ONE_BUCKET_BELOW = 2**20  # rows times K^2


class Bucket(NamedTuple):
    """Patterns of about the same size, whose systems are padded alike and solved as one stack."""

    first: Array  # (p,) a row of each pattern
    rows: Array  # (r,) all their rows
    pattern: Array | None  # (r,) each row's place in `first`; None when each row is its own pattern
    repeats: Array | None  # (p,) rows per pattern
    fewest: int  # observed cells in a row
    most: int


@cache
def _weights(width: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**52 // width, size=width).astype(np.float64)


def pattern_keys(mask: Array) -> Array:
    """Each row's 0/1 mask packed into one number, by one product. Two masks rarely share a key."""
    return mask @ Place.of(mask).put(_weights(mask.shape[1]))


class Patterns:
    def __init__(self, observed: Array) -> None:
        xp, n_rows = namespace(observed), observed.shape[0]
        self._observed, self.shared = observed, False
        if n_rows == 1:
            return
        keys = xp.sort(self._keys, stable=False)
        if 2 * (int(xp.count_nonzero(keys[1:] != keys[:-1])) + 1) > n_rows:
            return
        # Neighbours are compared cell by cell, so a clash of keys can split a group but never join two.
        ranked = xp.take(observed, self._order, axis=0)
        differs = xp.any(ranked[1:, :] != ranked[:-1, :], axis=1)
        fresh = xp.astype(xp.concat([Place.of(observed).put([True]), differs]), self._order.dtype)
        self._starts = xp.argsort(1 - fresh, stable=True)[: int(xp.sum(fresh))]
        self._ranks = xp.cumulative_sum(fresh) - 1
        self._first = xp.take(self._order, self._starts)
        self._pattern, self.shared = xp.take(self._ranks, self.unsort), True

    @cached_property
    def _keys(self) -> Array:
        return pattern_keys(Place.of(self._observed).put(self._observed, Place.of(self._observed).real))

    @cached_property
    def _sizes(self) -> Array:
        return namespace(self._observed).count_nonzero(self._observed, axis=1)

    @cached_property
    def _order(self) -> Array:
        xp = namespace(self._observed)
        order = xp.argsort(self._keys, stable=True)
        return xp.take(order, xp.argsort(xp.take(self._sizes, order), stable=True))

    def distinct(self, rows: Array) -> Array:
        """One row for each pattern; all rows when too few are shared for grouping to pay."""
        return namespace(rows).take(rows, self._first, axis=0) if self.shared else rows

    def spread(self, per_pattern: Array) -> Array:
        """Undo `distinct`: one entry for each row."""
        return namespace(per_pattern).take(per_pattern, self._pattern, axis=0) if self.shared else per_pattern

    @cached_property
    def unsort(self) -> Array:
        """Where each row stands among the buckets' rows."""
        return namespace(self._order).argsort(self._order)

    @cached_property
    def buckets(self) -> list[Bucket]:
        xp = namespace(self._order)
        n_rows, width = self._observed.shape
        edges = arange(n_rows + 1, self._order)
        if self.shared:
            edges = xp.concat([xp.astype(self._starts, edges.dtype), edges[-1:]])
        shares = _BUCKET_CUTS if n_rows * width**2 >= _ONE_BUCKET_BELOW else (0.0, 1.0)
        cuts = sorted({int(share * (edges.shape[0] - 1)) for share in shares})
        buckets = []
        for low, high in pairwise(cuts):
            start, stop = (int(edges[low]), int(edges[high])) if self.shared else (low, high)
            rows = self._order[start:stop]
            sizes = xp.take(self._sizes, rows)
            span = int(sizes[0]), int(sizes[-1])
            if self.shared:
                repeats = edges[low + 1 : high + 1] - edges[low:high]
                buckets.append(
                    Bucket(self._first[low:high], rows, self._ranks[start:stop] - low, repeats, *span)
                )
            else:
                buckets.append(Bucket(rows, rows, None, None, *span))
        return buckets
