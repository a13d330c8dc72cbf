"""The one loop behind every iterative method: stopping, acceleration, divergence and progress."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import inf, isfinite, prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import Array, Sums, dot, namespace, to_host
from .._rules.base import Rule
from .._sweep.table import Table
from .anderson import Anderson
from .settings import Settings

State: TypeAlias = tuple[Array, ...]
# From a sweep's flat residual and image: a better image, and how much it will change the gaps.
Guide: TypeAlias = Callable[[Array, Array], tuple[Array, float] | None]
Status: TypeAlias = Literal["converged", "stopped", "diverged"]

# Mean squares, in units of each column's observed variance.
_MIX_BELOW = 1e-3  # of the change; mixing any earlier can end at another fixed point
SOUND_SIZE = 25.0  # of the imputed cells
_RUNAWAY_SIZE = 1e10
_SWIFT = 1e-3  # of the squared residual, left by a plain sweep that no leap would better
_GUIDED_FALL = 0.1  # of the squared residual in each sweep, or mixing does better
_FORESEEN_SHARE = 0.3  # of `tol`, for a change that was measured on a sample
_FAR_FROM_TOL = 10  # times it: such a change need not be measured again on all rows
_PATIENCE = 20  # sweeps without progress, at the level of rounding


class Step(NamedTuple):
    """One sweep: `rule`, made from the old state, refilled the table and gave `sums` and a new `state`.

    Besides "change" and "size", `sums` may hold an "objective" that plain sweeps never raise, and the
    "drift" of a model that can move while the gaps stand still.
    """

    state: State
    rule: Rule
    sums: Sums


@dataclass(frozen=True)
class Run:
    last: Step
    history: tuple[float, ...]
    status: Status


class NoSoundIterate(Exception):
    """Even the first sweep filled the gaps with absurd values."""

    def __init__(self, history: tuple[float, ...]) -> None:
        self.history = history


def iterate(
    table: Table, step: Callable[[State], Step], state: State, settings: Settings, guide: Guide | None = None
) -> Run:
    """Repeat `step` from `state`. The table is left as the returned step filled it."""
    history: list[float] = []
    pace = _Pace(table, state, settings.tol, guide) if settings.accelerate else None
    last = sound = None
    status: Status = "stopped"
    while len(history) < settings.max_iter:
        known = pace.foreseen if pace and not table.resident else inf
        if blind := _FAR_FROM_TOL * settings.tol < known < inf:
            table.reset(None)  # or each block would repeat the last fill, only to measure the change
        now, change, size = _measured(table, step, state)
        change = known if blind and now else change
        history.append(change)
        settings.plan.report(change)
        if now is None or not size < (_RUNAWAY_SIZE if settings.tol else inf):
            table.reset(last.rule if last else None)
            if pace and pace.leapt:
                state = pace.retreat()
                continue
            status = "diverged"
            break
        last = now
        sound = now if size <= SOUND_SIZE else sound
        state, lag = pace.advance(state, now, change) if pace else (now.state, 1.0)
        if change * lag <= settings.tol or _stalled(history, table.epsilon):
            status = "converged"
            if settings.tol:
                break
        elif pace and pace.foreseen <= _FORESEEN_SHARE * settings.tol and len(history) < settings.max_iter:
            history.append(pace.foreseen)  # a pass over all rows would only confirm it
            status = "converged"
            break
        else:
            status = "stopped"
    if status == "diverged" or (status == "stopped" and settings.tol and last is not sound):
        if sound is None:
            raise NoSoundIterate(tuple(history))
        table.reset(sound.rule)
        last, status = sound, "diverged"
    assert last is not None
    return Run(last, tuple(history), status)


def _measured(table: Table, step: Callable[[State], Step], state: State) -> tuple[Step | None, float, float]:
    try:
        now = step(state)
    except np.linalg.LinAlgError:  # NumPy raises on overflowed input, where a GPU returns NaN
        return None, inf, inf
    parts = [now.sums[name] for name in ("change", "size", "drift") if name in now.sums]
    if table.place.is_gpu and table.n_gaps:  # one wait for the device, not three
        parts = list(to_host(table.place.xp.stack(parts)))
    change, size = (float(part) / max(table.n_gaps, 1) for part in parts[:2])
    if parts[2:]:
        change = max(float(parts[2]), change)
    return (now, change, size) if isfinite(change + size) else (None, inf, inf)


def _stalled(history: list[float], epsilon: float) -> bool:
    """Whether the change is down to rounding noise, which a tighter `tol` cannot get under."""
    recent = history[-_PATIENCE:]
    return max(recent) <= epsilon and len(history) > _PATIENCE and min(recent) >= min(history[:-_PATIENCE])


class _Pace:
    """Decides when to leap ahead of the plain iteration, and takes back leaps that made things worse."""

    def __init__(self, table: Table, state: State, tol: float, guide: Guide | None) -> None:
        self._table, self._tol, self._guide = table, tol, guide
        self._mixer = Anderson(sum(prod(part.shape) for part in state))
        self._safe, self._residual, self._objective = state, inf, inf
        self._stride = 0.0  # squared length of the last move
        self._rest = self._failures = 0
        self.leapt, self.foreseen = False, inf

    def advance(self, state: State, now: Step, change: float) -> tuple[State, float]:
        """The next state, and how much the last change understates that of a plain sweep."""
        image, self.foreseen = flatten(now.state), inf
        residual = image - flatten(state)
        squared = float(dot(residual, residual))
        objective = float(now.sums["objective"]) if "objective" in now.sums else None
        if self.leapt and not self._improved(squared, objective):
            return self.retreat(), inf
        lag = max(1.0, squared / self._stride) if self.leapt and self._stride else 1.0
        if self._tol and change * lag <= self._tol:
            return now.state, lag
        if self.leapt:
            self._failures = max(self._failures - 1, 0)
        swift = squared < _SWIFT * self._residual and not self.leapt
        if squared > _GUIDED_FALL * self._residual:
            self._guide = None
        if self._residual < inf:  # the first step, from the mean fill, says little of the slope near the end
            self._mixer.record(residual, image)
        self._safe, self._residual, self._stride = now.state, squared, squared
        self._objective = inf if objective is None else objective
        self._rest -= 1
        if self._guide and (guided := self._guide(residual, image)):
            leap, self.foreseen = guided[0] - image, max(guided[1], float(now.sums.get("drift", 0)))
        else:
            self._guide = None
            mixes = self._rest < 0 and not swift and (self.leapt or change < _MIX_BELOW)
            leap = self._mixer.leap() if mixes else None
        self.leapt = leap is not None
        if leap is None:
            return now.state, lag
        self._stride = float(dot(leap + residual, leap + residual))
        return unflatten(image + leap, state), lag

    def retreat(self) -> State:
        """Back to the last plain result, for a rest that grows with each failure."""
        self._mixer.forget()
        self.foreseen = inf
        self._failures, self._guide = self._failures + 1, None
        self._rest, self.leapt = min(2**self._failures, 32), False
        return self._safe

    def _improved(self, squared: float, objective: float | None) -> bool:
        rounding = 1e-6 if self._table.narrow else 1e-12
        if objective is not None and abs(objective - self._objective) > rounding * abs(objective):
            return objective < self._objective
        return squared <= 4 * self._residual  # mixing converges with some ups and downs


def flatten(state: State) -> Array:
    xp = namespace(state[0])
    return xp.concat([xp.reshape(part, (-1,)) for part in state])


def unflatten(flat: Array, like: State) -> State:
    spans = pairwise(accumulate((prod(part.shape) for part in like), initial=0))
    xp = namespace(flat)
    return tuple(
        xp.reshape(flat[low:high], part.shape) for (low, high), part in zip(spans, like, strict=True)
    )
