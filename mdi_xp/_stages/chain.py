"""The stages in their order, and a table's way through them and back."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, TypeVar

from .._core.arrays import Array, choose, full, namespace
from .base import Sheet, Stage
from .categories import Categories
from .domain import Domain
from .groups import Groups
from .limits import Limits
from .outliers import Outliers
from .time import Time, learn_time
from .transform import Transform

S = TypeVar("S", bound=Stage)


@dataclass(frozen=True)
class Wanted:
    """Which stages a fit is to learn. Limits come with the sheet."""

    domain: Domain = field(default_factory=Domain)
    levels: tuple[int, ...] = ()  # how many each column has; empty without categories
    n_groups: int = 0
    robust: bool = False
    time: bool = False
    seed: int = 0
    may_narrow: bool = False  # to float32

    def staged(self, sheet: Sheet) -> bool:
        """If not, the table goes straight to the scaling, which then applies `domain` without a copy."""
        return bool(self.levels or self.n_groups or self.robust or self.time or sheet.limits is not None)


@dataclass(frozen=True)
class Chain:
    """Some stages, the sheet that each was given, and last the one that the method gets."""

    sheets: tuple[Sheet, ...]
    stages: tuple[Stage, ...] = ()

    @classmethod
    def through(cls, stages: tuple[Stage, ...], sheet: Sheet) -> Self:
        chain = cls((sheet,))
        for stage in stages:
            chain = chain.then(stage)
        return chain

    @classmethod
    def learn(cls, sheet: Sheet, wanted: Wanted) -> Self:
        chain = cls((sheet,))
        if not wanted.staged(sheet):
            return chain
        if wanted.domain.low is not None:
            chain = chain.then(Transform(wanted.domain))
        if wanted.levels:
            chain = chain.then(Categories(wanted.levels))
        if wanted.n_groups:
            clean = partial(_cleaned, wanted)
            chain = chain.then(Groups.learn(chain.inner, wanted.n_groups, clean, wanted.robust, wanted.seed))
        chain = chain._cleaned(wanted)
        if wanted.time:
            chain = chain.then(learn_time(chain.inner, wanted.seed))
        return chain

    @property
    def inner(self) -> Sheet:
        return self.sheets[-1]

    def then(self, stage: Stage | None) -> Self:
        if stage is None:
            return self
        return replace(self, sheets=(*self.sheets, stage.forward(self.inner)), stages=(*self.stages, stage))

    def _cleaned(self, wanted: Wanted) -> Self:
        chain = self.then(Outliers.learn(self.inner, wanted.seed)) if wanted.robust else self
        return (
            chain
            if chain.inner.limits is None
            else chain.then(Limits.learn(chain.inner, wanted.seed, wanted.may_narrow))
        )

    def ends(self) -> Self:
        """Without the sheets in between, which `errors` alone needs."""
        return replace(self, sheets=(self.sheets[0], self.inner))

    def imputed(self, filled: Array) -> Array:
        """The caller's table, with the method's `filled` one in its gaps."""
        if not self.stages:
            return filled
        sheet = self.sheets[0]
        stages = sheet.place.move(tuple(stage for stage in self.stages if stage.undone))
        work = partial(_in_gaps, stages, _is_narrow(sheet))
        return sheet.map(work, sheet.width, filled, dtype=sheet.values.dtype)

    def errors(self, errors: Array, filled: Array) -> Array:
        """As `imputed`, for standard errors."""
        for stage, sheet in zip(self.stages[::-1], self.sheets[-2::-1], strict=True):
            errors, filled = stage.errors(errors, filled, sheet), undo(stage, filled, sheet)
        return sheet.map(_of_gaps, sheet.width, errors, dtype=sheet.values.dtype)

    def in_own_type(self, array: Array) -> Array:
        """Stages work in the widest floats, and results go back in the caller's."""
        dtype = self.sheets[0].values.dtype
        if array.dtype == dtype:
            return array
        return array.astype(dtype) if self.inner.lazy else namespace(array).astype(array, dtype)


def find(stages: tuple[Stage, ...], kind: type[S]) -> S | None:
    return next((stage for stage in stages if isinstance(stage, kind)), None)


def undo(stage: Stage, filled: Array, sheet: Sheet) -> Array:
    """`backward`, for the whole of the `sheet` that the stage got."""
    return sheet.map(sheet.place.move(stage).backward, sheet.width, filled) if stage.undone else filled


def fills_empty_rows(stages: tuple[Stage, ...], sheet: Sheet) -> bool:
    """Whether a row with nothing observed may get more than the means."""
    return sheet.limits is not None or find(stages, Time) is not None


def _cleaned(wanted: Wanted, sheet: Sheet) -> Sheet:
    return Chain((sheet,))._cleaned(wanted).inner


def _is_narrow(sheet: Sheet) -> bool:
    return "32" in str(sheet.values.dtype)


def _in_gaps(stages: tuple[Stage, ...], narrow: bool, block: Sheet, filled: Array) -> Array:
    xp = namespace(filled)
    for stage in stages[::-1]:
        filled = stage.backward(block, filled)
    if narrow and (transform := find(stages, Transform)):
        like = xp.astype(filled[:1, :1], xp.float32)
        filled = xp.astype(transform.domain.narrowed(filled, like), filled.dtype)
    return choose(block.values == block.values, block.values, filled)


def _of_gaps(block: Sheet, errors: Array) -> Array:
    return namespace(errors).where(block.values == block.values, full((), 0, errors), errors)
