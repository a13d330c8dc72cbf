"""Bounds and transforms as a stage, for when others follow. Alone, they are part of the scaling."""

from dataclasses import dataclass

from .._core.arrays import Array, Place
from .._core.parts import saved
from .base import Sheet, Stage
from .domain import Domain


@saved("transform")
@dataclass(frozen=True)
class Transform(Stage):
    domain: Domain

    def forward(self, sheet: Sheet) -> Sheet:
        here = sheet.place.move(self)
        domain, values, limits, floors = here.domain, sheet.values, sheet.limits, None
        if domain.kinds is not None:
            values = sheet.map(here._values, sheet.width)
        if limits is not None:
            limits = (
                domain.forward(domain.clip(sheet.place.put(limits)))
                if limits.shape[0] == 1
                else sheet.map(here._limits, sheet.width)
            )
            floors = domain.forward(domain.low)[None, :]
            if not bool(Place.of(floors).xp.any(floors > -float("inf"))):
                floors = None
        return sheet.holding(values, limits=limits, floors=floors)

    def backward(self, block: Sheet, filled: Array) -> Array:
        return self.domain.clip(self.domain.backward(filled))

    def errors(self, errors: Array, filled: Array, sheet: Sheet) -> Array:
        if self.domain.kinds is None:
            return errors
        return sheet.map(sheet.place.move(self)._errors, sheet.width, errors, filled)

    def unbounded(self, block: Sheet) -> Array:
        return self.domain.backward(block.values)

    def _values(self, block: Sheet) -> Array:
        return self.domain.forward(block.values)

    def _limits(self, block: Sheet) -> Array:
        return self.domain.forward(self.domain.clip(block.limits))

    def _errors(self, block: Sheet, errors: Array, filled: Array) -> Array:
        return errors * self.domain.slope(self.domain.backward(filled))
