"""Seconds for everyday jobs around the big case.

python bench/everyday.py [JOB ...]    by default all
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from cases import complete, timed, with_gaps

import mdi_xp

FIRST_FIT = """
import sys, time, numpy
table, began = numpy.load(sys.argv[1]), time.perf_counter()
import mdi_xp
mdi_xp.impute(table, 4, progress=False)
print(time.perf_counter() - began)
"""


def show(job, work, runs=2, calls=1):
    print(f"{job:52} {min(timed(work)[0] for _ in range(runs)) / calls:9.5f} s", flush=True)


def table(*shape):
    return with_gaps(complete(*shape), 0.3)


def spare():
    big = table()
    show("Ten components where the table has four", lambda: mdi_xp.impute(big, 10))


def dask():
    import dask.array

    lazy = dask.array.from_array(table(500_000), (50_000, -1), name=False)
    show("500000 rows in Dask chunks, fitted and filled", lambda: mdi_xp.impute(lazy, 4).imputed.compute())


def new_rows():
    big = table()
    model, rows = mdi_xp.impute(big, 4).model, big[:300, None]
    show("model.impute on the big case", lambda: model.impute(big))
    show("model.impute on one row", lambda: [model.impute(row) for row in rows], calls=len(rows))


def small():
    few = table(100, 10)
    show("100 by 10, choosing the components", lambda: mdi_xp.impute(few))


def multiple():
    part = table(20_000)
    show("Five imputations of 20000 rows", lambda: mdi_xp.multiple_impute(part, 5).imputations[0])


def first():
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "table.npy"), table())
        line, empty_cache = [sys.executable, "-c", FIRST_FIT, path], os.environ | {"NUMBA_CACHE_DIR": folder}
        for job in ("The first fit ever, with the import", "A process's first fit, with the import"):
            print(f"{job:52} {float(subprocess.check_output(line, env=empty_cache)):9.5f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mdi_xp.DataWarning)
    jobs = {job.__name__: job for job in (spare, dask, new_rows, small, multiple, first)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
