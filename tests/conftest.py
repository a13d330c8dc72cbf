"""The array libraries that the suites run over."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import array_api_compat as compat
import array_api_strict as strict
import matplotlib
import numpy as np
import pytest
from stand_in import Gpu

from mdi_xp._core.arrays import to_host
from mdi_xp._sweep.devices import gpus

matplotlib.use("Agg")
# Both would make a GPU wait for the host, so the package does without them.
strict.set_array_api_strict_flags(boolean_indexing=False, data_dependent_shapes=False)


@dataclass
class Library:
    xp: Any
    device: Any
    dtype: Any = np.float64

    @property
    def tolerance(self):
        return 1e-8 if self.dtype is np.float64 else 5e-3

    def put(self, values):
        return self.xp.asarray(np.array(values, self.dtype), device=self.device)

    def get(self, array):
        """The numbers of a result, which must be in this library and on this device."""
        sample = self.put([0])
        assert type(array) is type(sample)
        assert compat.device(array) == compat.device(sample)
        return to_host(array)


def _library(name):
    if name == "numpy":
        return Library(np, "cpu")
    if name == "strict":
        return Library(strict, strict.Device("device1"))
    if name == "strict-float32":
        return Library(strict, strict.Device("no_float64"), np.float32)
    if name == "torch":
        return Library(pytest.importorskip("torch"), "cpu")
    if name == "dpnp":
        dpnp = import_module("dpnp")
        return Library(dpnp, dpnp.empty(1).device)
    if not gpus():
        pytest.skip("CuPy finds no GPU")
    import array_api_compat.cupy as cupy

    return Library(cupy, cupy.cuda.Device(int(gpus()[-1].removeprefix("cuda:"))))


@pytest.fixture(
    params=["numpy", "strict", "strict-float32", "torch", "cupy", *["dpnp"] * bool(find_spec("dpnp"))]
)
def lib(request):
    return _library(request.param)


@pytest.fixture
def gpu(monkeypatch):
    return Gpu(monkeypatch)
