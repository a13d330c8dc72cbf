"""New rows through a model's numbers."""

from collections.abc import Callable
from functools import partial

from .._core.arrays import Array, at_least, full
from .._core.block import Block
from .._methods import METHODS
from .._methods.run import footprint
from .._rules.base import Rule
from .._rules.choice import RULES
from .._rules.projection import Sequential
from .._sweep.rows import Piece, Rows
from .fitted import Fitted


class NewRows:
    """`rows`, with the model moved to where they are computed. `name` is a rule's; None is the model's own."""

    def __init__(self, fitted: Fitted, rows: Rows, name: str | None = None) -> None:
        self.rows, self.name = rows, name
        self.fitted = rows.place.move(fitted)
        self.width = int(fitted.scaling.centre.shape[0])
        with rows.place.current():
            self.rule = self.fitted.rule(name)

    def imputed(self) -> Array:
        return self.collect(partial(_impute, self.fitted, self.rule), self.width)

    def scores(self) -> Array:
        size = int(self.fitted.variances.shape[0])
        return self.collect(partial(_scores, self.fitted, self.rule, self.name == "scp"), size)

    def standard_errors(self) -> Array:
        return self.collect(partial(_standard_errors, self.fitted, self.rule), self.width, "keys")

    def collect(self, work: Callable[[Block, Piece], Array], width: int, least_work: str = "latent") -> Array:
        fitted = self.fitted
        factor = getattr(fitted.covariance, "factor", None)
        size = max(fitted.variances.shape[0], fitted.key_components)
        sizes = self.width, size, 0 if factor is None else factor.shape[0]
        own_work = RULES[self.name] if self.name else METHODS[fitted.method].work
        self.rows.plan(max(footprint(own_work, *sizes), footprint(least_work, *sizes)))
        return self.rows.collect(partial(_on_block, fitted, work), width, self.rows.values.dtype)


def reconstructed(fitted: Fitted, scores: Rows) -> Array:
    fitted = scores.place.move(fitted)
    return scores.collect(partial(_reconstruct, fitted), fitted.scaling.centre.shape[0], scores.values.dtype)


def _on_block(fitted: Fitted, work: Callable[[Block, Piece], Array], piece: Piece) -> Array:
    return work(fitted.scaling.checked_block(piece), piece)


def _impute(fitted: Fitted, rule: Rule, block: Block, piece: Piece) -> Array:
    rule.fill(block)
    return fitted.scaling.imputed(block, piece)


def _scores(fitted: Fitted, rule: Rule, sequential: bool, block: Block, piece: Piece) -> Array:
    if sequential and isinstance(rule, Sequential):
        return rule.latent(block, *block.centred(rule.mean))[0] * fitted.scaling.common
    rule.fill(block)
    return fitted.scores(block)


def _reconstruct(fitted: Fitted, piece: Piece) -> Array:
    return fitted.reconstruct(piece.values)


def _standard_errors(fitted: Fitted, rule: Rule, block: Block, piece: Piece) -> Array:
    xp, scaling = piece.place.xp, fitted.scaling
    variances = rule.error_variances(block, fitted.population())
    errors = scaling.expand(xp.sqrt(at_least(variances, 0))) * scaling.unit
    if scaling.domain.kinds is not None:
        rule.fill(block)
        errors = errors * scaling.domain.slope(scaling.original(block.values))
    return xp.where(xp.isnan(piece.raw), errors + 0 * scaling.centre, full((), 0, errors))
