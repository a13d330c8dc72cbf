"""The cost of `time` beside a plain TSR fit of the same table. Exit status 1 if a target is missed.

python bench/time_order.py [GROUP ...]    big, memory, scaling or small; by default all
"""

import sys
import tracemalloc

import numpy as np
from cases import BIG, rmse, timed, with_gaps
from scipy.signal import lfilter

import mdi_xp


def plant(n_rows, width):
    """Four slow factors and, in each column, noise with a shorter memory. Returns it whole and with gaps."""
    rng = np.random.default_rng(0)

    def drifting(memories):
        series = [lfilter([(1 - m * m) ** 0.5], [1, -m], rng.standard_normal(n_rows)) for m in memories]
        return np.stack(series, axis=1)

    truth = drifting(rng.uniform(0, 0.9, width))
    truth += drifting([0.99, 0.97, 0.9, 0.8]) @ rng.normal(0, 1.5, (4, width))
    return truth, with_gaps(truth, 0.3)


def fit(truth, table, runs, **options):
    seconds, filled = np.inf, None
    for _ in range(runs):
        once, filled = timed(lambda: mdi_xp.impute(table, 4, **options).imputed)
        seconds = min(seconds, once)
    print(f"{table.shape} {options}: {seconds:.2f} s, RMSE {rmse(filled, truth, table):.4f}", flush=True)
    return seconds


def within(what, figure, limit):
    print(f"{what}: {figure:.2f} (limit {limit})")
    return figure <= limit


def big():
    case = plant(*BIG)
    return within("Times the plain fit", fit(*case, 2, time=True) / fit(*case, 3), 15)


def memory():
    table, peaks = plant(*BIG)[1], []
    for time in (None, True):
        mdi_xp.impute(table[:20_000], 4, time=time)  # so that no import is counted
        tracemalloc.start()
        _ = mdi_xp.impute(table, 4, time=time).imputed
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return within("Times the plain fit's memory", peaks[1] / peaks[0], 2)


def scaling():
    short, long = (fit(*plant(n_rows, BIG[1]), 1, time=True) for n_rows in (BIG[0], 10 * BIG[0]))
    return within("Times as long, for ten times the rows", long / short, 13)


def small():
    return within("Seconds", fit(*plant(400, 12), 3, time=True), 1)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (big, memory, scaling, small)}
    missed = [name for name in sys.argv[1:] or groups if not groups[name]()]
    sys.exit(f"Missed a target in: {', '.join(missed)}" if missed else 0)
