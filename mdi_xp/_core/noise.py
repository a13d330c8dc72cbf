"""Random numbers by row, which do not depend on how rows are cut into blocks."""

from dataclasses import dataclass
from math import ceil, pi

import numpy as np

from .arrays import Array, Place

_TILE = 128  # rows that share one stream on the host
_BITS = 23  # of a uniform number, so that float32 holds it exactly
_ROUNDS = ((16, 0x7FEB352D), (15, 0x846CA68B - 2**32))  # shifts and factors of Wellons's lowbias32 hash


@dataclass(frozen=True)
class Noise:
    """One stream for each seed. Draws are (seeds, rows, width), and a stream serves one kind of draw."""

    seeds: tuple[tuple[int, ...], ...]
    quick: bool = False  # in float32; and on a GPU made there, from each cell's position

    def branch(self, index: int) -> "Noise":
        """Other streams, independent of these."""
        return Noise(tuple((*seed, 0, index) for seed in self.seeds), self.quick)

    def uniform(self, place: Place, rows: slice, width: int) -> Array:
        """Strictly between 0 and 1, in float32."""
        if self.quick and place.is_gpu:
            return self._hashes(place, rows, width)
        return place.put(np.maximum(self._tiles("random", np.float32, rows, width), 2.0 ** -(_BITS + 2)))

    def normal(self, place: Place, rows: slice, width: int) -> Array:
        if not self.quick:
            return place.put(self._tiles("standard_normal", np.float64, rows, width))
        xp, half = place.xp, ceil(width / 2)  # Box and Muller's pairs
        drawn = self.uniform(place, rows, 2 * half)
        radius, angle = xp.sqrt(-2 * xp.log(drawn[..., :half])), 2 * pi * drawn[..., half:]
        return xp.concat([radius * xp.cos(angle), radius * xp.sin(angle)], axis=-1)[..., :width]

    def _tiles(self, kind: str, dtype: type, rows: slice, width: int) -> np.ndarray:
        first = rows.start - rows.start % _TILE
        drawn = np.empty((len(self.seeds), rows.stop - first, width), dtype)
        for seed, own in zip(self.seeds, drawn, strict=True):
            for start in range(first, rows.stop, _TILE):
                generator = np.random.default_rng([*seed, start // _TILE + 1])
                getattr(generator, kind)(dtype=dtype, out=own[start - first : start - first + _TILE])
        return drawn[:, rows.start - first :]

    def _hashes(self, place: Place, rows: slice, width: int) -> Array:
        xp = place.xp
        drawn = [
            np.random.default_rng([*seed, 1]).integers(-(2**31), 2**31, width + 1) for seed in self.seeds
        ]
        keys = place.put(np.array(drawn, np.int32))[:, None, :]
        positions = xp.arange(rows.start, rows.stop, dtype=xp.int32, device=place.device)[:, None]
        bits = _mixed(_mixed(positions ^ keys[..., :1]) ^ keys[..., 1:])
        return (xp.astype(_shifted(bits, 32 - _BITS), xp.float32) + 0.5) * 2.0**-_BITS


def _mixed(bits: Array) -> Array:
    for shift, factor in _ROUNDS:
        bits = (bits ^ _shifted(bits, shift)) * factor
    return bits ^ _shifted(bits, 16)


def _shifted(bits: Array, count: int) -> Array:
    """As if unsigned, a type that not every library computes in."""
    return (bits >> count) & (2 ** (32 - count) - 1)
