"""What each kind of table costs beside the plain TSR fit, in time and memory.

python bench/options.py [--million] [NAME ...]    robust, below, groups, log1p or categorical; by default all

Exit status 1 if a limit is missed.
"""

import sys
import tracemalloc
import warnings

import numpy as np
from cases import complete, timed, with_gaps

import mdi_xp

MOST_TIME, MOST_MEMORY, MOST_GROWTH = 5, 2, 13


def case(name, n_rows):
    """A table like the big case, and the options that it needs."""
    truth = complete(n_rows)
    table = with_gaps(truth, 0.3)
    if name == "robust":
        table[::3, ::37] += 9 * (np.arange(n_rows)[::3, None] % 2)  # one cell in 200
        return table, {"robust": True}
    if name == "below":
        return np.where(truth < -0.524, np.nan, truth), {"below": -0.524}  # 30% of the cells
    if name == "groups":
        groups = np.arange(n_rows) % 20
        return table + np.sin(np.outer(np.arange(20), np.arange(100)))[groups], {"groups": groups}
    if name == "log1p":
        return np.expm1(table / 4 + 2), {"transform": "log1p"}
    if name == "categorical":
        table[:, :5] = np.clip(np.floor(table[:, :5]), -2, 1)  # five columns of four levels
        return table, {"categorical": list(range(5))}
    return table, {}


def cost(name, n_rows=100_000):
    """The best time of three fits, and the peak memory of a fourth."""
    table, options = case(name, n_rows)
    seconds = min(
        timed(lambda: mdi_xp.impute(table, 4, **options))[0] for _ in range(3 if n_rows < 1e6 else 1)
    )
    if n_rows >= 1e6:
        return seconds, None
    tracemalloc.start()
    mdi_xp.impute(table, 4, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


if __name__ == "__main__":
    warnings.simplefilter("ignore", mdi_xp.DataWarning)
    names = [name for name in sys.argv[1:] if name != "--million"]
    plain, missed = cost("plain"), []
    print(f"plain       {plain[0]:5.2f} s")
    for name in names or ("robust", "below", "groups", "log1p", "categorical"):
        seconds, peak = cost(name)
        slower, larger = seconds / plain[0], peak / plain[1]
        line = f"{name:11} {seconds:5.2f} s  {slower:.1f} times the time, {larger:.2f} the memory"
        growth = cost(name, 1_000_000)[0] / seconds if "--million" in sys.argv else 0
        print(line + f"; ten times the rows: {growth:.1f} times as long" * (growth > 0), flush=True)
        missed += [name] * (slower > MOST_TIME or larger > MOST_MEMORY or growth > MOST_GROWTH)
    sys.exit(f"Missed a limit in: {', '.join(missed)}" if missed else 0)
