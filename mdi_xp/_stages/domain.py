"""Each column's bounds and transform."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import inf, isnan
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._containers import Labels
from .._core.arrays import Array, Place, full, namespace
from .._core.errors import listing

PLAIN, LOG, LOGIT = 0, 1, 2
_KINDS = {None: PLAIN, "log": LOG, "logit": LOGIT}


@dataclass(frozen=True)
class Domain:
    low: Array | None = None  # (K,) in the caller's units; None when no column is bounded
    high: Array | None = None
    kinds: Array | None = None  # (K,) None when no column is transformed

    def _ends(self) -> tuple[Array, Array]:
        """The open interval that each transform maps onto the whole line."""
        assert self.low is not None
        xp, logit = namespace(self.low), self.kinds == LOGIT
        zeros = xp.zeros_like(self.low)
        return xp.where(logit, self.low, zeros), xp.where(logit, self.high, zeros + 1)

    def _choose(self, plain: Array, log: Array, logit: Array) -> Array:
        xp = namespace(plain)
        return xp.where(self.kinds == PLAIN, plain, xp.where(self.kinds == LOG, log, logit))

    def forward(self, values: Array) -> Array:
        """Transformed values. Gaps stay NaN, and a value outside its transform's domain becomes infinite."""
        if self.kinds is None:
            return values
        xp, (start, end), zero = namespace(values), self._ends(), full((), 0, values)
        with np.errstate(all="ignore"):  # every column goes through every transform
            logged = xp.log(xp.maximum(values - start, zero))
            logit = xp.where(xp.isinf(values), values, logged - xp.log(xp.maximum(end - values, zero)))
        return self._choose(values, logged, logit)

    def backward(self, values: Array) -> Array:
        if self.kinds is None:
            return values
        xp, (start, end) = namespace(values), self._ends()
        return self._choose(values, xp.exp(values), start + (end - start) / (1 + xp.exp(-values)))

    def slope(self, values: Array) -> Array:
        """The derivative of `backward`, at values in the caller's units."""
        start, end = self._ends()
        return self._choose(
            namespace(values).ones_like(values), values, (values - start) * (end - values) / (end - start)
        )

    def clip(self, values: Array) -> Array:
        xp = namespace(values)
        return values if self.low is None else xp.minimum(xp.maximum(values, self.low), self.high)


def read_domain(bounds: Any, transform: Any, labels: Labels | None, width: int, place: Place) -> Domain:
    """Check the `bounds` and `transform` arguments against a table's columns."""
    if bounds is None and transform is None:
        return Domain()
    low, high, kinds = np.full(width, -inf), np.full(width, inf), np.full(width, PLAIN)
    for columns, name in _by_column("transform", transform, labels, width):
        if not isinstance(name, str | None) or name not in _KINDS:
            raise ValueError(
                f'transform={name!r} is not known. Use "log", "logit", or a mapping from column to these.'
            )
        kinds[columns] = _KINDS[name]
    for columns, pair in _by_column("bounds", bounds, labels, width):
        low[columns], high[columns] = _pair(pair)
    low[(kinds == LOGIT) & (low == -inf)], high[(kinds == LOGIT) & (high == inf)] = 0, 1
    for wrong in np.flatnonzero(((kinds == LOGIT) & (low >= high)) | ((kinds == LOG) & (high <= 0))):
        raise ValueError(
            f"The bounds ({low[wrong]:g}, {high[wrong]:g}) of column "
            f"{labels[wrong] if labels else int(wrong)!r} leave its transform no room. Give logit both ends, "
            "and log an upper end above 0."
        )
    return Domain(place.put(low), place.put(high), place.put(kinds.astype(np.int8)) if kinds.any() else None)


def _by_column(argument: str, value: Any, labels: Labels | None, width: int) -> list[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return [(_position(argument, key, labels, width), entry) for key, entry in value.items()]
    return [(slice(None), value)]


def _position(argument: str, key: Hashable, labels: Labels | None, width: int) -> int:
    if labels is not None and key in labels:
        return labels.index(key)
    if labels is None and isinstance(key, Integral) and -width <= int(key) < width:
        return int(key)
    known = f"positions from 0 to {width - 1}" if labels is None else f"the numeric columns {listing(labels)}"
    raise ValueError(f"{argument} names column {key!r}, which X does not have. Use {known}.")


def _pair(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -inf, inf
    ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or (isinstance(end, Real) and not isnan(end)) for end in ends):
        raise TypeError(
            f"bounds has {pair!r}. Give (low, high), each a number or None, or a mapping from column to such "
            "a pair."
        )
    low, high = -inf if ends[0] is None else float(ends[0]), inf if ends[1] is None else float(ends[1])
    if low > high or low == inf or high == -inf:
        raise ValueError(f"bounds has {pair!r}, which leaves no value between its ends. Give (low, high).")
    return low, high
