"""Kernels' object code on disk, so that each is compiled once on a machine."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

from ..._core.atomic import replacing
from ..._core.progress import notice

_HERE = Path(__file__).parent
_DIGEST = sha256().digest_size


def cached(name: str, identity: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. `identity` must hold all that it depends on, but for this folder's source."""
    key = sha256(identity.encode() + _source()).digest()
    paths = [folder / f"{name}-{key.hex()[:32]}.kernel" for folder in _folders()]
    for path in paths:
        with suppress(OSError):
            stored = path.read_bytes()
            if sha256(key + stored[_DIGEST:]).digest() == stored[:_DIGEST]:  # damaged code would crash
                return stored[_DIGEST:]
    notice("mdi_xp: compiling its kernels for this CPU, once. Later runs load them.")
    code = make()
    for path in paths:  # where none is writable, each process compiles its own
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(sha256(key + code).digest() + code)
            break
    return code


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):  # where a user has compiled code go already
        return [Path(chosen, "mdi_xp")]
    folders = [_HERE / "__pycache__"]
    with suppress(RuntimeError):  # there may be no home
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mdi_xp"))
    return folders


@cache
def _source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))
