"""Rules by name, and the one place where a compiled twin is chosen."""

from importlib import import_module
from typing import Literal, TypeAlias

from .._core.arrays import Array
from .._core.covariance import Covariance, Dense, Factored
from .base import Rule
from .conditional import Conditional
from .posterior import Posterior
from .projection import MeanFill, Projection, Sequential, Shortest
from .regression import PartialLeastSquares, PrincipalComponents, TrimmedScores

# What a row's work holds: A by A systems, keys of A by K, a search for keys, or up to K by K systems.
Work: TypeAlias = Literal["latent", "keys", "search", "subsets"]
RULES: dict[str, Work] = {
    "tsr": "keys",
    "kdr": "subsets",
    "kdr-pcr": "search",
    "kdr-pls": "search",
    "pmp": "latent",
    "scp": "latent",
    "tri": "latent",
}
ALIASES = {"cmr": "kdr", "ia": "pmp"}  # with a fixed model, IA's limit is PMP
PROJECTIONS = ("pmp", "scp")  # these work around the point where scores are 0, which need not be the mean


def has_compiler() -> bool:
    try:
        import_module("llvmlite.binding")
    except (ImportError, OSError):
        return False
    return True


def make_rule(
    name: str,
    mean: Array,
    covariance: Covariance,
    leading: tuple[Array, Array],
    key_components: int,
    compiled: bool = False,
) -> Rule:
    """The rule `name` for a mean, a covariance and its `leading` eigenvalues and loadings."""
    variances, loadings = leading
    if compiled and name in ("tsr", "pmp") and isinstance(covariance, Dense):
        from .compiled.twins import FusedRule

        trimmed = TrimmedScores(mean, covariance, variances, loadings)
        return FusedRule(mean, trimmed if name == "tsr" else Projection(mean, loadings))
    match name:
        case "tsr":
            return TrimmedScores(mean, covariance, variances, loadings)
        case "kdr":
            return known_data(mean, covariance, compiled)
        case "kdr-pcr":
            return PrincipalComponents(mean, covariance, variances, loadings, key_components)
        case "kdr-pls":
            return PartialLeastSquares(mean, covariance, variances, loadings, key_components)
        case "pmp":
            return Projection(mean, loadings)
        case "scp":
            return Sequential(mean, loadings)
    return MeanFill(mean)


def known_data(mean: Array, covariance: Covariance, compiled: bool = False) -> Rule:
    """KDR, in the form that suits the covariance."""
    if isinstance(covariance, Factored):
        if covariance.noise is None:
            return Shortest(mean, covariance.factor)
        return posterior(mean, covariance.factor, covariance.noise[0], compiled)
    return conditional(mean, covariance.matrix, compiled)


def conditional(mean: Array, matrix: Array, compiled: bool) -> Conditional:
    if compiled:
        from .compiled.twins import FusedConditional

        return FusedConditional.of(mean, matrix)
    return Conditional.of(mean, matrix)


def posterior(mean: Array, factor: Array, noise: Array, compiled: bool) -> Posterior:
    if compiled:
        from .compiled.twins import FusedPosterior

        return FusedPosterior(mean, factor, noise)
    return Posterior(mean, factor, noise)
