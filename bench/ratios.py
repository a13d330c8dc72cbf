"""Whole fits in Gram passes timed beside them, and peak memory. Exit status 1 if a target is missed.

python bench/ratios.py [GROUP ...]    tsr, methods, shapes, scaling, memory or searches; by default all
"""

import sys
import tracemalloc
import warnings
from math import inf

import numpy as np
from cases import BIG, complete, gram_seconds, rmse, timed, with_gaps

import mdi_xp

PORTABLE = {"engine": "portable"}


def fit(share, options, limit=inf, shape=BIG, size=4, dtype=np.float64, runs=3):
    """Print a row for the best of `runs` fits. Return its seconds, and whether it met the limit in passes."""
    truth = complete(*shape, size)
    table, grams, times = with_gaps(truth, share).astype(dtype), [], []
    for _ in range(runs):
        grams.append(gram_seconds(truth))
        seconds, result = timed(lambda: mdi_xp.impute(table, **{"n_components": size, **options}))
        times.append(seconds)
    passes = min(times) / np.median(grams)
    words = [f"{shape[0]} x {shape[1]}", f"A={size}", np.dtype(dtype).name, *map(str, options.values())]
    print(
        f"{' '.join(words):42} {share!s:6} {min(times):7.3f} s {passes:6.0f} passes (limit {limit:3}) "
        f"{result.n_iter:4} sweeps  RMSE {rmse(result.imputed, truth, table):.4f}",
        flush=True,
    )
    return min(times), result.converged and passes <= limit


def tsr():
    limits = {0.1: 30, 0.3: 40, 0.5: 60, 0.7: inf, 0.9: 80, "blocks": 30}
    cases = [
        *((share, {}, limit) for share, limit in limits.items()),
        (0.3, PORTABLE, 120),
        (0.9, PORTABLE, 350),
    ]
    cases += [(0.3, {"precision": "double"}, inf), (0.3, {"n_components": "auto"}, 160)]
    return [fit(*case)[1] for case in cases]


def methods():
    limits = {"pmp": 50, "ia": 80, "kdr": 400, "nipals": 600, "nlp": 200, "mlpca": 200, "em": 600, "ppca": 50}
    cases = [
        *((0.3, {"method": name}, limit) for name, limit in limits.items()),
        (0.9, {"method": "ppca"}, 120),
    ]
    return [fit(*case, runs=2)[1] for case in cases]


def shapes():
    cases = [
        *({"size": size} for size in (2, 10, 30)),
        {"dtype": np.float32},
        *({"shape": shape} for shape in ((1_000_000, 10), (10_000, 1000), (100, 20_000), (100, 10))),
    ]
    return [fit(0.3, {}, runs=2, **case)[1] for case in cases]


def scaling():
    short, long = (fit(0.3, {}, shape=(n_rows, 100), runs=2)[0] for n_rows in (100_000, 1_000_000))
    print(f"Ten times the rows: {long / short:.1f} times as long (limit 13)")
    return [long / short <= 13]


def memory():
    peaks = []
    for shape in (BIG, (100, 20_000)):
        table = with_gaps(complete(*shape), 0.3)
        mdi_xp.impute(table, 4)  # so that no import is counted
        tracemalloc.start()
        mdi_xp.impute(table, 4)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        print(f"{shape[0]} x {shape[1]}: {peaks[-1] / 1e6:.0f} MB, {peaks[-1] / table.nbytes:.2f} times X")
    return [peaks[0] <= 2.5 * 8 * np.prod(BIG), peaks[1] < 500e6]


def searches():
    """kdr-pcr and kdr-pls, on the diesel table's shape within a minute and on the big case within ten."""
    held = []
    for shape, size, most in (((40, 401), 2, 60), (BIG, 4, 600)):
        for method in ("kdr-pcr", "kdr-pls"):
            seconds, converged = fit(0.3, {"method": method}, shape=shape, size=size, runs=1)
            held.append(converged and seconds < most)
    return held


if __name__ == "__main__":
    warnings.simplefilter("ignore", mdi_xp.DataWarning)
    groups = {group.__name__: group for group in (tsr, methods, shapes, scaling, memory, searches)}
    missed = [name for name in sys.argv[1:] or groups if not all(groups[name]())]
    sys.exit(f"Missed a target in: {', '.join(missed)}" if missed else 0)
