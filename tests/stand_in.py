"""Two GPUs without peer access: array-api-strict's devices, posing as CuPy and as unforgiving."""

import sys
import threading
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import array_api_compat as compat
import array_api_strict as strict
import numpy as np

import mdi_xp

DEVICES = strict.Device("device1"), strict.Device("device2")
ARRAY = type(strict.asarray(0))
# These give views, or wrap a Python number, and CuPy would launch nothing for them.
_FREE = {"__getitem__", "mT", "permute_dims", "broadcast_to", "broadcast_arrays", "flip", "diagonal"}
_FREE |= {"reshape", "_promote_scalar", "_normalize_two_args"}


class _Thread(threading.local):
    current = 0


_thread = _Thread()


@contextmanager
def _enter(index=None):
    if index not in (None, 0, 1):
        raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
    before, _thread.current = _thread.current, _thread.current if index is None else index
    try:
        yield
    finally:
        _thread.current = before


def _on_current(values):
    return strict.asarray(values, device=DEVICES[_thread.current], copy=True)


def _is_ours(array):
    return isinstance(array, ARRAY)


class Gpu:
    """`counts` has the calls, launches, host reads, probes, and the numbers sent up or copied for a product.

    `memory` is a device's free bytes.
    """

    devices, enter = DEVICES, staticmethod(_enter)

    def __init__(self, monkeypatch):
        self.counts, self.memory, self.pool_limit, self.largest_stack = Counter(), 8e9, 0, 0
        self._pose_as_cupy(monkeypatch)
        for name in ("__bool__", "__float__", "__int__", "__index__", "get"):
            monkeypatch.setattr(ARRAY, name, self._counted("reads", getattr(ARRAY, name)))
        for name in ("__iadd__", "__isub__", "__imul__", "__itruediv__", "__setitem__"):
            monkeypatch.setattr(ARRAY, name, self._counted("launches", getattr(ARRAY, name)))
        monkeypatch.setattr(ARRAY, "__matmul__", self._product(ARRAY.__matmul__))
        monkeypatch.setattr(strict, "reshape", self._reshape(strict.reshape))
        monkeypatch.setattr(ARRAY, "_new", classmethod(self._launch(ARRAY._new.__func__)))
        monkeypatch.setattr(ARRAY, "__getitem__", self._view(ARRAY.__getitem__))
        monkeypatch.setattr(strict, "asarray", self._upload(strict.asarray))
        for name in ("solve", "inv", "cholesky", "eigh", "eigvalsh", "slogdet", "svd", "qr"):
            monkeypatch.setattr(strict.linalg, name, self._silent(name, getattr(strict.linalg, name)))
        monkeypatch.delattr(strict.linalg, "pinv")  # it waits for the host

    def put(self, values, index=0):
        with _enter(index):
            return _on_current(values)

    def _pose_as_cupy(self, monkeypatch):
        cuda = SimpleNamespace(Device=_enter, runtime=SimpleNamespace(getDeviceCount=lambda: 2))
        pool = SimpleNamespace(free_bytes=int, used_bytes=int, get_limit=lambda: self.pool_limit)
        eye = self._counted("probes", lambda size: _on_current(np.eye(size)))
        self.cupy = SimpleNamespace(
            cuda=cuda, is_available=lambda: True, eye=eye, linalg=strict.linalg, ndarray=type(None)
        )
        monkeypatch.setitem(sys.modules, "cupy", self.cupy)
        for owner, name, value in (
            (compat, "is_cupy_namespace", lambda xp: xp is strict),
            (compat, "is_cupy_array", _is_ours),
            (strict, "cuda", cuda),
            (strict, "get_default_memory_pool", lambda: pool),
            (strict.Device, "id", property(DEVICES.index)),
            (strict.Device, "mem_info", property(lambda device: (self.memory, self.memory))),
            (ARRAY, "get", lambda array: array._array.copy()),
            (ARRAY, "__reduce_ex__", lambda array, protocol: (_on_current, (array.get(),))),
        ):
            monkeypatch.setattr(owner, name, value, raising=False)

    def _launch(self, new):
        def launch(cls, values, /, device):
            self.counts["calls"] += 1
            self.counts["launches"] += sys._getframe(1).f_code.co_name not in _FREE
            if device in DEVICES and device != DEVICES[_thread.current]:
                raise ValueError(f"The array is on GPU {device.id}, but GPU {_thread.current} is current")
            return new(cls, values, device)

        return launch

    def _view(self, index):
        def view(array, key):  # a slice launches nothing, so any device may be current
            with _enter(array.device.id if array.device in DEVICES else None):
                return index(array, key)

        return view

    def _reshape(self, reshape):
        def call(array, *arguments, **options):
            self.counts["launches"] += not array._array.flags.c_contiguous
            return reshape(array, *arguments, **options)

        return call

    def _product(self, matmul):
        def call(*sides):
            for stack in (side._array for side in sides if side.ndim > 2):
                self.largest_stack = max(self.largest_stack, np.prod(stack.shape[:-2]))
                self.counts["copied"] += 0 if stack.flags.c_contiguous else stack.size
            return matmul(*sides)

        return call

    def _upload(self, asarray):
        def upload(values, **options):
            self.counts["sent"] += values.size if isinstance(values, np.ndarray) else 0
            return asarray(values, **options)

        return upload

    def _counted(self, kind, function):
        def count(*arguments, **options):
            self.counts[kind] += 1
            return function(*arguments, **options)

        return count

    def _silent(self, name, function):
        def call(matrices, *right, **options):
            self.largest_stack = max(self.largest_stack, np.prod(matrices.shape[:-2]))
            assert all(side.shape[:-1] == matrices.shape[:-1] for side in right), "solve does not broadcast"
            assert name not in ("svd", "qr") or matrices.ndim == 2, "a stack of these is a loop"
            try:
                return function(matrices, *right, **options)
            except np.linalg.LinAlgError:
                self.counts["singular"] += 1
                return strict.full_like(right[0] if right else matrices, 1e30)

        return call

    def per_sweep(self, table, method):
        totals = []
        for count in (2, 3):
            self.counts.clear()
            lengths = {"n_chains": 2, "chain_length": count} if method == "da" else {}
            lengths |= {"n_clusters": 2} if method == "mixture" else {}
            mdi_xp.impute(
                self.put(table), 2, method=method, max_iter=count, tol=0, accelerate=False, **lengths
            )
            totals.append(self.counts.copy())
        return totals[1] - totals[0]
