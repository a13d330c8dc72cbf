"""A count of sweeps that appears only when a fit is slow."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import isfinite
from time import perf_counter

from .checks import flag

_QUIET_SECONDS = 2.0
_fits: list[bool | None] = []  # the `progress` of each fit that is running
_said: set[str] = set()


def notice(text: str) -> None:
    """Explain a wait, once in a process, unless a fit was asked to show no progress."""
    if text not in _said and False not in _fits and sys.stderr is not None:
        _said.add(text)
        print(text, file=sys.stderr)


@contextmanager
def reporting(progress: bool | None, label: str) -> Iterator[Callable[[float], None]]:
    """Yield the function to call with each sweep's change."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    shown = watched if progress is None else flag("progress", progress)
    due, sweeps, bar = perf_counter() + (0 if progress else _QUIET_SECONDS), 0, None

    def report(change: float) -> None:
        nonlocal sweeps, bar
        sweeps += 1
        if shown and bar is None and perf_counter() >= due:
            from tqdm import tqdm

            bar = tqdm(desc=label, unit=" sweeps", initial=sweeps - 1, leave=bool(progress))
        if bar is not None:
            bar.set_postfix_str(f"change {change:.1e}" if isfinite(change) else "", refresh=False)
            bar.update()

    _fits.append(progress)
    try:
        yield report
    finally:
        _fits.remove(progress)
        if bar is not None:
            bar.close()
