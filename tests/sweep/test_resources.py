"""Memory and threads."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import array_api_strict as strict
import numpy as np
import psutil
import pytest

from mdi_xp._core.arrays import Place
from mdi_xp._sweep import resources
from mdi_xp._sweep.resources import free_memory, one_blas_thread
from mdi_xp._sweep.rows import Rows


def test_free_memory_heeds_the_pools_limit(gpu):
    place = Place.of(gpu.put(0.0, 1))
    assert free_memory(place) == gpu.memory
    gpu.pool_limit = 1e6
    assert free_memory(place) == 1e6


def test_memory_is_known_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert 0 < resources._host_memory.__wrapped__() <= psutil.virtual_memory().total


@pytest.mark.parametrize("is_gpu", [True, False])
def test_jax_and_sycl_devices_are_told_apart(is_gpu):
    stats = {"bytes_limit": 1500, "bytes_in_use": 500}
    jax = SimpleNamespace(platform="gpu" if is_gpu else "cpu", memory_stats=lambda: stats)
    sycl = SimpleNamespace(sycl_device=SimpleNamespace(is_cpu=not is_gpu, global_mem_size=1000))
    for place in (Place(strict, jax), Place(strict, sycl)):
        assert place.is_gpu == (free_memory(place) == 1000) == is_gpu


def test_negative_jobs_count_back_from_every_core(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)
    assert [Rows(np.eye(2), n_jobs=n).n_jobs for n in (None, -1, -2, -20, 3)] == [8, 8, 7, 1, 3]


def test_fits_that_overlap_give_blas_its_threads_back():
    libraries = resources._blas()[0]
    if not libraries:
        pytest.skip("this BLAS has no limit for the whole process")
    before = resources._set_threads(libraries, [2] * len(libraries))
    first, second = one_blas_thread(), one_blas_thread()
    try:
        with ThreadPoolExecutor(1) as other:
            first.__enter__()
            other.submit(second.__enter__).result()
            first.__exit__(None, None, None)
            assert {library.get_num_threads() for library in libraries} == {1}
            other.submit(second.__exit__, None, None, None).result()
            assert {library.get_num_threads() for library in libraries} == {2}
    finally:
        resources._set_threads(libraries, before)


class Mkl(threading.local):
    count = 4

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


def test_a_limit_for_each_thread_reaches_the_workers(monkeypatch):
    mkl, rows = Mkl(), Rows(np.eye(6), n_jobs=2)
    monkeypatch.setattr(resources, "_blas", lambda: ([], [mkl]))
    rows.step = 1
    assert rows.total(lambda piece: {"threads": mkl.count}) == {"threads": 6}
    assert mkl.count == 4
