"""Rules that fit a row's observed cells to a fixed basis and read the gaps off the fit."""

from dataclasses import dataclass

from .._core.arrays import Array, cast, epsilon, eye, namespace, reciprocal, totals
from .._core.block import Block
from .._core.covariance import Covariance
from .._core.linalg import generalised_inverse, pseudo_inverse, weighted_grams, whitener
from .base import LowRankRule, Rule, Terms


@dataclass(frozen=True)
class MeanFill(Rule):
    """TRI, and the `mean` method: gaps take the mean."""

    def predict(self, block: Block, centred: Array, mask: Array) -> Array:
        return namespace(centred).zeros_like(centred)

    def error_variances(self, block: Block, covariance: Covariance) -> Array:
        return namespace(block.values).zeros_like(block.values) + covariance.diagonal()


@dataclass(frozen=True)
class Projection(LowRankRule):
    """PMP: least squares on the first min(A, observed) loadings."""

    basis: Array  # (A, K)

    def terms(self, masks: Array) -> Terms:
        gram = weighted_grams(masks, self.basis)
        counts = totals(cast(masks > 0, masks), -1)
        return Terms(self.basis, self.inverse(gram, counts), self.basis, gram)

    def inverse(self, gram: Array, counts: Array) -> Array:
        """From basis_O basis_O' (p, A, A), and the number of cells in each O."""
        return generalised_inverse(gram, 1.0, rank=counts)


@dataclass(frozen=True)
class Sequential(Projection):
    """SCP, and NIPALS: project on one loading at a time, deflating in between."""

    def inverse(self, gram: Array, counts: Array) -> Array:
        xp = namespace(gram)
        lengths = xp.linalg.diagonal(gram)
        scales = reciprocal(lengths * cast(lengths > epsilon(gram), gram))
        identity = eye(gram.shape[1], gram)
        inverse = scales[:, :1, None] * identity[:1, :]
        for a in range(1, gram.shape[1]):  # forward substitution in the lower triangle
            row = (identity[a, :] - gram[:, a : a + 1, :a] @ inverse) * scales[:, a : a + 1, None]
            inverse = xp.concat([inverse, row], axis=1)
        return inverse


@dataclass(frozen=True)
class Shortest(Projection):
    """Least squares on the whole basis; the shortest solution where there are many.

    On orthonormal loadings this is MLPCA's step. On a factor of the covariance it is KDR.
    """

    def inverse(self, gram: Array, counts: Array) -> Array:
        return pseudo_inverse(gram, counts)


@dataclass(frozen=True)
class Keyed(Shortest):
    """KDR-PCR or KDR-PLS with `count` keys under the covariance basis' basis, in A by A terms.

    Either is KDR's solution projected on the latent directions of the keys' scores.
    """

    count: int
    whole: Array | None  # for PLS: the Gram matrix of a complete row

    def inverse(self, gram: Array, counts: Array) -> Array:
        xp = namespace(gram)
        if self.whole is None:
            directions = xp.linalg.eigh(gram)[1][:, :, -self.count :].mT
        else:
            # Once the gaps have nothing more to explain, the rest of the row takes over.
            response = self.whole * (1 + epsilon(gram) ** 0.5) - gram
            trace = xp.linalg.trace(gram)[:, None]
            root, found = whitener(gram, trace, counts) @ gram, []
            for _ in range(self.count):
                score = xp.linalg.eigh(root @ response @ root.mT)[1][:, :, -1:].mT @ root
                squared = xp.sum(score**2, axis=2)
                squared = squared * cast(squared > 100 * epsilon(gram) * trace, gram)
                found.append(score * xp.sqrt(reciprocal(squared))[:, :, None])
                root = root - (root @ found[-1].mT) @ found[-1]
            directions = xp.concat(found, axis=1)
        return directions.mT @ (directions @ pseudo_inverse(gram, counts))
