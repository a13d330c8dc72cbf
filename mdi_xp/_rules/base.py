"""What all row rules share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

from .._core.arrays import Array, Sums, cast, full, namespace
from .._core.block import Block, moments
from .._core.covariance import Covariance
from .._core.linalg import apply, combine

MOST_DOUBT = 1e3  # a row whose system magnifies rounding more than this is not solved in float32


@dataclass(frozen=True)
class Rule(ABC):
    """Predicts a row's gaps from its observed cells, with everything else fixed."""

    mean: Array  # (K,)
    compiled: ClassVar[bool] = False

    @abstractmethod
    def predict(self, block: Block, centred: Array, mask: Array) -> Array:
        """A new (n, K) array of centred values, of which only the gaps count."""

    def fill(self, block: Block) -> Sums:
        """Refill the block's gaps; return their squared change and size."""
        rule = self.like(block)
        centred, mask = block.centred(rule.mean)
        return rule.write(block, rule.predict(block, centred, mask), mask)

    def like(self, block: Block) -> Self:
        """This rule in the block's float type."""
        return self if block.values.dtype == self.mean.dtype else self._narrow

    @cached_property
    def _narrow(self) -> Any:
        return _narrowed(self)

    def write(self, block: Block, prediction: Array, mask: Array) -> Sums:
        prediction += self.mean
        return block.refill(prediction, mask)

    def fill_and_sum(self, block: Block) -> Sums:
        """A block's part of one sweep of the regression loop."""
        return self.fill(block) | moments(block.values)

    def error_variances(self, block: Block, covariance: Covariance) -> Array:
        """The variance of each prediction's error (n, K), if rows have this covariance."""
        raise NotImplementedError


def _narrowed(part: Any) -> Any:
    if is_dataclass(type(part)):
        return replace(part, **{field.name: _narrowed(getattr(part, field.name)) for field in fields(part)})
    return namespace(part).astype(part, namespace(part).float32) if hasattr(part, "dtype") else part


class Terms(NamedTuple):
    """prediction = responses' inverse keys z. A term is a stack by pattern, or one matrix for all."""

    keys: Array  # (p, A, K) or (A, K)
    inverse: Array  # (p, A, A)
    responses: Array  # (p, A, K) or (A, K)
    gram: Array  # (p, A, A) what was inverted


@dataclass(frozen=True)
class LowRankRule(Rule):
    """A rule that passes each row through a few latent numbers."""

    @abstractmethod
    def terms(self, masks: Array) -> Terms:
        """The terms for each row of `masks` (p, K)."""

    def latent(self, block: Block, centred: Array, mask: Array) -> tuple[Array, Terms]:
        """Each row's latent numbers (n, A), and the terms by row. A pattern is solved only once."""
        patterns = block.patterns
        shared = self.terms(patterns.distinct(mask))
        terms = Terms(*(term if term.ndim == 2 else patterns.spread(term) for term in shared))
        return apply(terms.inverse, apply(terms.keys, centred)), terms

    def predict(self, block: Block, centred: Array, mask: Array) -> Array:
        latent, terms = self.latent(block, centred, mask)
        return combine(latent, terms.responses)

    def fill(self, block: Block) -> Sums:
        xp, rule = namespace(block.values), self.like(block)
        centred, mask = block.centred(rule.mean)
        latent, terms = rule.latent(block, centred, mask)
        prediction = combine(latent, terms.responses)
        if rule is not self and (count := int(xp.count_nonzero(doubtful := rule._doubtful(terms, mask)))):
            flags = xp.astype(doubtful, xp.int32)
            part = block.take(xp.argsort(1 - flags, stable=True)[:count], self.mean)
            again = cast(self.predict(part, *part.centred(self.mean)), mask)
            places = (xp.cumulative_sum(flags) - 1) * flags
            prediction = xp.where(doubtful[:, None], xp.take(again, places, axis=0), prediction)
        return rule.write(block, prediction, mask)

    def _doubtful(self, terms: Terms, mask: Array) -> Array:
        """The rows that float32 cannot solve: their systems magnify rounding, or lost a pivot to it."""
        xp = namespace(mask)
        diagonal, seen = xp.linalg.diagonal(terms.inverse), mask @ full(mask.shape[1:], 1, mask)
        sizes = xp.linalg.diagonal(terms.gram) + seen[:, None] * self.size_by_cell
        ones = full(diagonal.shape[1:], 1, mask)
        kept = cast(diagonal > 0, mask) @ ones
        return ((diagonal * sizes) @ ones > MOST_DOUBT) | ((kept < seen) & (kept < ones.shape[0]))

    @cached_property
    def size_by_cell(self) -> Array:
        """What rounding in the gram's diagonal is relative to, besides itself, for each observed cell."""
        return 0.0

    def error_variances(self, block: Block, covariance: Covariance) -> Array:
        xp = namespace(block.values)
        masks = xp.astype(block.patterns.distinct(block.observed), block.values.dtype)
        keys, inverse, responses, _ = self.terms(masks)
        keys = keys * masks[:, None, :]
        gains, shared = inverse.mT @ responses, covariance.times(keys)
        excess = xp.sum(gains * ((shared @ keys.mT) @ gains - 2 * shared), axis=1)
        return block.patterns.spread(covariance.diagonal() + excess)
