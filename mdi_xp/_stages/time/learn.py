"""Learning the stage from a table, or from some windows of a long one."""

from dataclasses import dataclass, replace
from math import inf, nan

import numpy as np

from ..._core.arrays import Array, Place, at_least, cast, choose, eye, full, namespace, to_host, zero_gaps
from ..._sweep.rows import Rows
from ..base import Sheet
from . import holdout
from .estimate import Kind, Moments, by_columns, by_components, by_factors, choose_lags, estimate
from .hint import looks_ordered
from .neighbours import Neighbours
from .solve import Posterior, Process, random_shocks
from .stage import Dynamics, Time, gap_variance, narrowed, pick
from .timeline import Timeline

_KINDS: tuple[Kind | None, ...] = (by_factors, by_columns, by_components, None)
_WINDOW, _WINDOWS = 1024, 4  # slots, and how many such to learn from at least
_SAMPLE_CELLS, _MOST_WINDOWS = 2**17, 10
_WIDEST = 128  # columns modelled together
_FEWEST_STEPS, _FEWEST_CELLS = 8, 4  # in all, and observed in a column
_MOST_ROUNDS, _TOLERANCE = 15, 2e-2
_SETTLED = 0.08  # the relative change in a round of any gap's variance
_DRAWN_CELLS, _MOST_DRAWS = 2**14, 4
_ONE_PROCESS = 2**20  # cells from which the best candidate serves alone
_FAR, _SPARSE = 2, 0.02  # a column with this share of its cells this far from an observed one
_TALL = 0.1
_JUMP = 7.0
_PILE = 0.05  # this share of a column at its extreme makes that a floor or a ceiling


def learn_time(sheet: Sheet, seed: int) -> Time | None:
    """The stage for this table, or None if its order in time does not help to fill gaps like its own."""
    table, line, rng = sheet.rows(), Timeline.of(sheet), np.random.default_rng(seed)
    with table.computing():
        sample = line.cut(_windows(table, line))
        if np.count_nonzero(sample.ages) < _FEWEST_STEPS:
            return None
        values, xp = sample.values(table), table.place.xp
        low, high = _range(values)
        usable = np.flatnonzero(
            to_host((high > low) & (xp.count_nonzero(values == values, axis=0) >= _FEWEST_CELLS))
        )
        if not usable.size:
            return None
        alone = line.rows.size * sheet.width >= _ONE_PROCESS
        panels = np.array_split(usable, -(-usable.size // _WIDEST))
        parts = tuple(part for columns in panels if (part := _learn(values, columns, sample, alone, rng)))
    return Time(line.clock, parts) if parts else None


def _windows(table: Rows, line: Timeline) -> np.ndarray:
    """The slots to learn from: evenly spread windows, and more where a seldom observed column is."""
    xp, slots = table.place.xp, np.arange(line.rows.size)
    count = min(max(_SAMPLE_CELLS // (_WINDOW * table.values.shape[1]), _WINDOWS), _MOST_WINDOWS)
    if slots.size <= count * _WINDOW:
        return slots
    windows = np.array_split(slots, -(-slots.size // _WINDOW))
    blocks = (line.cut(window).values(table) for window in windows)
    seen = to_host(xp.stack([xp.count_nonzero(values == values, axis=0) for values in blocks]))
    chosen = set(((np.arange(count) + 0.5) * len(windows) / count).astype(int).tolist())
    for _ in range(count):
        lacking = seen[list(chosen)].sum(axis=0) < seen.max(axis=0) / 2
        if not lacking.any():
            break
        chosen.add(int(np.argmax((seen[:, lacking] / seen[:, lacking].max(axis=0)).sum(axis=1))))
    return np.concatenate([windows[i] for i in sorted(chosen)])


def _learn(
    values: Array, columns: np.ndarray, line: Timeline, alone: bool, rng: np.random.Generator
) -> Dynamics | None:
    values, place = pick(values, columns, 1), Place.of(values)
    xp, observed = place.xp, values == values
    counts = xp.sum(cast(observed, values), axis=0)
    low, high = _range(values)
    centre = xp.sum(zero_gaps(values), axis=0) / counts
    spread = (high - low) * xp.sqrt(xp.sum(zero_gaps((values - centre) / (high - low)) ** 2, axis=0) / counts)
    scaled = (values - centre) / spread
    hidden = holdout.hide(observed, ~observed & place.put(line.rows[:, None] >= 0), rng)
    if not bool(xp.any(hidden)):
        return None

    trial = _Fit.start(xp.where(hidden, full((), nan, values), scaled), line.ages, rng).improve()
    candidates = [estimate(kind, trial.moments) for kind in _KINDS]
    fills = [trial.solve(process, 1, _TOLERANCE / 4)[0, ...] + trial.mean for process in candidates]
    errors = xp.stack([choose(hidden, fill - scaled) for fill in fills])
    shares = holdout.blend(errors, hidden)
    if alone:
        best = int(xp.argmin(xp.sum(errors[:-1, ...] ** 2, axis=(1, 2))))
        shares = eye(len(_KINDS), shares)[:, best : best + 1] * xp.ones_like(shares)
    blended = xp.sum(errors * shares[:, None, :], axis=0)
    if not holdout.gains(blended, errors[-1, ...], looks_ordered(values)):
        return None

    weights = to_host(xp.sum(shares, axis=1))
    lead = int(np.argmax(weights[:-1]))
    kept = [lead, *(i for i in np.flatnonzero(weights).tolist() if i != lead)]
    variance = gap_variance(candidates[lead], narrowed(trial.gaps, (candidates[lead],)), line.ages, most=4)
    fit = trial.given(scaled).improve()
    return Dynamics(
        tuple(columns.tolist()),
        centre + fit.mean * spread,
        spread,
        _floor(values, low, high, counts),
        -_floor(-values, -high, -low, counts),
        _JUMP
        * xp.sqrt(
            xp.sum(xp.mean((fit.tables[:, 1:, :] - fit.tables[:, :-1, :]) ** 2, axis=1)[:2, :], axis=0)
        ),
        tuple(estimate(_KINDS[i], fit.moments) for i in kept),
        pick(shares, kept, 0),
        holdout.widening(blended, cast(variance, values), hidden),
    )


@dataclass(frozen=True)
class _Fit:
    """Expectation maximisation, in which a few draws stand in for the covariance of the gaps."""

    tables: Array  # (1 + draws, n, K): the centred table with its gaps' means, then draws of their errors
    shocks: Array  # behind each of them, the same in every round
    gaps: Array
    mean: Array
    ages: np.ndarray
    moments: list[Moments]

    @staticmethod
    def start(values: Array, ages: np.ndarray, rng: np.random.Generator) -> "_Fit":
        xp, guess = namespace(values), _first_guess(values)
        draws = min(max(_DRAWN_CELLS // (values.shape[0] * values.shape[1]), 1), _MOST_DRAWS)
        shocks = xp.concat([xp.zeros_like(guess)[None, ...], random_shocks(rng, draws, guess)])
        tables = xp.concat([guess[None, ...], xp.zeros_like(shocks[1:, ...])])
        moments = [Moments.of(tables[:1, ...], ages, lags) for lags in choose_lags(guess, ages)]
        return _Fit(tables, shocks, cast(values != values, values), xp.zeros_like(guess[0, :]), ages, moments)

    def given(self, values: Array) -> "_Fit":
        """The same fit, to go on with when more cells are observed."""
        gaps = cast(values != values, values)
        tables = self.tables * gaps
        tables[0, ...] += zero_gaps(values - self.mean)
        return replace(self, tables=tables, gaps=gaps)

    def solve(self, process: Process, count: int, tolerance: float) -> Array:
        gaps = narrowed(self.gaps, (process,))
        start, shocks = (cast(array[:count, ...], gaps) for array in (self.tables, self.shocks))
        return cast(Posterior(process, gaps, self.ages).solve(start, tolerance, shocks), self.tables)

    def improve(self) -> "_Fit":
        xp, fit, before = namespace(self.tables), self, None
        for _ in range(_MOST_ROUNDS):
            process = estimate(
                by_components if fit.moments[-1].width > _TALL * fit.moments[-1].count else by_factors,
                fit.moments,
            )
            sharpness = xp.log(xp.sum(process[-1].weights ** 2, axis=(0, 2)))
            if before is not None and float(xp.max(xp.abs(sharpness - before))) < _SETTLED:
                break
            tables, before = fit.solve(process, fit.tables.shape[0], _TOLERANCE), sharpness
            shift = xp.mean(tables[0, ...], axis=0)
            tables = xp.concat([tables[:1, ...] - shift, tables[1:, ...]])
            moments = [Moments.of(tables, fit.ages, part.lags, part.weights) for part in process]
            fit = replace(fit, tables=tables, mean=fit.mean + shift, moments=moments)
        return fit


def _first_guess(values: Array) -> Array:
    """Interpolation; but of what the other columns leave, in a column with long gaps.

    Rounds of EM would take long to unlearn a straight line through most of a column.
    """
    xp, width = namespace(values), values.shape[1]
    near = Neighbours.of(values)
    guess, distance = near.line(), near.distance
    identity = eye(width, values)
    for column in np.flatnonzero(to_host(xp.mean(cast(distance > _FAR, values), axis=0) > _SPARSE)).tolist():
        own = values[:, column : column + 1]
        others = guess * (1 - identity[column, :]) + identity[column, :]  # its own place holds the intercept
        seen = others * cast(own == own, values)
        fitted = others @ xp.linalg.solve(seen.mT @ seen + width**0.5 * identity, seen.mT @ zero_gaps(own))
        guess[:, column : column + 1] = fitted + Neighbours.of(own - fitted).line()
    return guess


def _range(values: Array) -> tuple[Array, Array]:
    xp, observed, never = namespace(values), values == values, full((), inf, values)
    return xp.min(xp.where(observed, values, never), axis=0), xp.max(
        xp.where(observed, values, -never), axis=0
    )


def _floor(values: Array, low: Array, high: Array, counts: Array) -> Array:
    """The least fill: the least value if many sit there, else half the range lower, but keeping the sign."""
    xp = namespace(values)
    piled = xp.sum(cast(values == low, values), axis=0) > at_least(_PILE * counts, 2)
    below = low - (high - low) / 2
    return xp.where(piled, low, xp.where(low >= 0, xp.maximum(below, low / 2), below))
