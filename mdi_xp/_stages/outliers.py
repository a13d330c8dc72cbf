"""robust=True: cells that the rest of their row contradicts are hidden from the method.

A cell is judged by its residual from a factor model of the row's other cells. Skewed columns are
straightened first and heavy tails widen the cutoff, so that honest extremes stay.
"""

from dataclasses import dataclass, replace
from typing import Self

from .._core.arrays import Array, at_least, cast, choose, full, namespace, reciprocal
from .._core.parts import saved
from .base import Sheet, Stage
from .factors import Factors, quantiles, sample_of

_CUTOFF = 4.0  # standard deviations of a normal residual: one honest cell in 16000 passes it
_WIDEST = 2.5  # times the cutoff, for heavy tails
_GROSS = 6.0  # standard deviations of a column: such a cell does not help to judge the others
_TIE = 0.9  # cells that score this near the row's worst cannot be told from it
_DEPTH = 6  # rounds of hiding a row's worst cell
_MOST_ROUNDS, _EM_STEPS = 5, 8
_DECILE, _QUARTILE, _OUTER_TENTH = 1.2816, 0.6745, 1.6449  # quantiles of the normal: 90%, 75% and 95%
_SKEW_NOISE = 4.0  # times 1 / sqrt(rows): a smaller bend is taken for chance


@saved("margins")
@dataclass(frozen=True)
class Margins:
    """Each column as a shifted log-normal, fitted to its median and outer deciles."""

    centre: Array  # (K,)
    spread: Array  # NaN for a column that is not judged
    bend: Array | None  # the sigma of the log-normal, signed; None if no column is skewed
    slack: Array  # the least residual that counts, in spreads: above 0 where many cells are tied

    @classmethod
    def of(cls, values: Array) -> Self:
        xp = namespace(values)
        count, zeros = xp.sum(cast(values == values, values), axis=0), full(values.shape[1:], 0, values)
        found = quantiles(values, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
        least, low, lower, centre, upper, high, most = (xp.where(count > 0, q, zeros) for q in found)
        smooth = (lower < centre) & (centre < upper)
        bend = xp.log(xp.where(smooth, (high - centre) * reciprocal(centre - low), zeros + 1)) / _DECILE
        bend = bend * at_least(1 - _SKEW_NOISE**2 * reciprocal(count * bend**2), 0)
        is_bent = bool(xp.any(bend != 0))
        bend = xp.where(xp.abs(bend) > 1e-3, bend, zeros + 1e-3)
        spread = xp.where(smooth, (high - low) * bend / (2 * xp.sinh(_DECILE * bend)), (most - least) / 2)
        spread = xp.where(spread > 0, spread, zeros + xp.nan)
        return cls(centre, spread, bend if is_bent else None, 2 * _CUTOFF * cast(~smooth, values))

    def standard(self, values: Array) -> Array:
        values = (values - self.centre) / self.spread
        if self.bend is None:
            return values
        xp = namespace(values)
        knee = xp.exp(-2 * xp.abs(self.bend))  # the logarithm goes on as a line, two deviations down
        values = 1 + self.bend * values
        above = xp.maximum(values, knee)
        return (xp.log(above) + (values - above) / knee) / self.bend


@saved("outliers")
@dataclass(frozen=True)
class Outliers(Stage):
    margins: Margins
    factors: Factors
    cutoff: Array  # (K,) of a residual over its standard deviation under the model

    monitored = False  # an alarm must see them

    @classmethod
    def learn(cls, sheet: Sheet, seed: int) -> Self:
        sample = sample_of(sheet, seed)
        xp, values = namespace(sample.values), sample.values
        hidden = xp.abs(Margins.of(values).standard(values)) > _GROSS
        for _ in range(_MOST_ROUNDS):
            stage = cls._of_clean(sample.hide(hidden).values)
            before, hidden = hidden, stage._flags(sample) > 0
            if float(xp.sum(cast(hidden != before, values))) <= values.shape[0] * values.shape[1] / 2000:
                break
        return stage

    @classmethod
    def _of_clean(cls, values: Array) -> Self:
        xp, margins = namespace(values), Margins.of(values)
        values = margins.standard(values)
        mask = cast(values == values, values)
        clean = choose(mask > 0, values)
        factors = Factors.learn(clean, mask, _EM_STEPS)
        sizes = cls(margins, factors, xp.ones_like(factors.noise))._sizes(clean, mask, slack=False)
        count = xp.sum(mask, axis=0)
        middle, outer = (
            xp.where(count > 0, q, xp.ones_like(q)) for q in quantiles(sizes + 0 * values, 0.5, 0.9)
        )
        scale = outer / _OUTER_TENTH
        tails = xp.minimum(
            at_least(scale * _QUARTILE / at_least(middle, 1e-9), 1) ** 3, full((), _WIDEST, scale)
        )
        few_rows = 1 + 3 * _CUTOFF / at_least(count - factors.loadings.shape[0] - 1, 1)  # as Student's t
        return cls(margins, factors, _CUTOFF * at_least(scale, 0.1) * tails * few_rows)

    def flags(self, sheet: Sheet) -> Array:
        """1 in the outlying cells, else 0."""
        return sheet.map(sheet.place.move(self)._flags, sheet.width, footprint=self.factors.footprint)

    def forward(self, sheet: Sheet) -> Sheet:
        values = sheet.map(sheet.place.move(self)._hidden, sheet.width, footprint=self.factors.footprint)
        limits = None if sheet.limits is None else sheet.map(_limits_of_gaps, sheet.width)
        return sheet.holding(values, limits=limits)

    def _hidden(self, block: Sheet) -> Array:
        return replace(block, limits=None).hide(self._flags(block) > 0).values

    def _flags(self, block: Sheet) -> Array:
        xp, values = namespace(block.values), self.margins.standard(block.values)
        observed = values == values
        values, mask = choose(observed, values), cast(observed, values)
        usable = mask * cast(xp.abs(values) < _GROSS + self.margins.slack, values)
        sizes = self._screened(values, usable, _DEPTH) * mask
        flags, across = cast(sizes > 1, values), full(values.shape[1:], 1, values)
        # A wrong row has many wrong cells, or residuals that are all too large.
        count, wrong, sizes = mask @ across, flags @ across, sizes * (1 - flags)
        squares = _CUTOFF**2 * xp.vecdot(sizes, sizes)
        whole = ((wrong >= 3) & (3 * wrong >= count)) | (squares > 4 * count + 12 * xp.sqrt(count))
        return xp.maximum(flags, cast(whole, values)[:, None] * mask)

    def _sizes(self, values: Array, usable: Array, slack: bool = True) -> Array:
        """Each cell's residual from the `usable` others, as a share of its cutoff."""
        xp, factors = namespace(values), self.factors
        centred, weights = values - factors.mean, usable / factors.noise
        residuals, variance = factors.left_out(centred, weights, factors.posterior(centred, weights))
        allowed = xp.sqrt(variance) * self.cutoff
        return xp.abs(residuals) / (xp.maximum(allowed, self.margins.slack) if slack else allowed)

    def _screened(self, values: Array, usable: Array, depth: int) -> Array:
        """`_sizes`, with each row's worst cell set aside in turn, since it makes the others look wrong."""
        xp, sizes = namespace(values), self._sizes(values, usable)
        worst = xp.max(sizes * usable, axis=1, keepdims=True)
        count = int(xp.sum(cast(worst > 1, values))) if depth else 0
        if not count:
            return sizes
        order = xp.argsort(cast(worst[:, 0] <= 1, values), stable=True)
        values, usable, first, worst = (
            xp.take(a, order[:count], axis=0) for a in (values, usable, sizes, worst)
        )
        aside = usable * cast(first > at_least(_TIE * worst, 1), values)
        again = xp.maximum(self._screened(values, usable - aside, depth - 1), aside * first)
        place = xp.argsort(order)
        redone = xp.take(again, xp.minimum(place, full((), count - 1, place)), axis=0)
        return xp.where((place < count)[:, None], redone, sizes)


def _limits_of_gaps(block: Sheet) -> Array:
    """A hidden cell is an ordinary gap, and not one under a limit."""
    return block.hide(block.values == block.values).limits
