"""What all row rules share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from .._core.arrays import Array, Sums, namespace
from .._core.block import Block, moments
from .._core.covariance import Covariance
from .._core.linalg import apply

MOST_DOUBT = 1e3  # a row whose system magnifies rounding more than this is not solved in float32


@dataclass(frozen=True)
class Rule(ABC):
    """Predicts a row's gaps from its observed cells, with everything else fixed."""

    mean: Array  # (K,)

    @abstractmethod
    def predict(self, block: Block, centred: Array, mask: Array) -> Array:
        """A new (n, K) array of centred values, of which only the gaps count."""

    def fill(self, block: Block) -> Sums:
        """Refill the block's gaps; return their squared change and size."""
        centred, mask = block.centred(self.mean)
        return self.write(block, self.predict(block, centred, mask), mask)

    def write(self, block: Block, prediction: Array, mask: Array) -> Sums:
        prediction += self.mean
        return block.refill(prediction, mask)

    def fill_and_sum(self, block: Block) -> Sums:
        """A block's part of one sweep of the regression loop."""
        return self.fill(block) | moments(block.values)

    def error_variances(self, block: Block, covariance: Covariance) -> Array:
        """The variance of each prediction's error (n, K), if rows have this covariance."""
        raise NotImplementedError


class Terms(NamedTuple):
    """prediction = responses' inverse keys z. A term is a stack by pattern, or one matrix for all."""

    keys: Array  # (p, A, K) or (A, K)
    inverse: Array  # (p, A, A)
    responses: Array  # (p, A, K) or (A, K)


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
        return apply(terms.responses.mT, latent)

    def error_variances(self, block: Block, covariance: Covariance) -> Array:
        xp = namespace(block.values)
        masks = xp.astype(block.patterns.distinct(block.observed), block.values.dtype)
        keys, inverse, responses = self.terms(masks)
        keys = keys * masks[:, None, :]
        gains, shared = inverse.mT @ responses, covariance.times(keys)
        excess = xp.sum(gains * ((shared @ keys.mT) @ gains - 2 * shared), axis=1)
        return block.patterns.spread(covariance.diagonal() + excess)
