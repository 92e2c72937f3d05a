"""Compiled kernels on disk."""

import hashlib
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np

from inv_envs.files import atomic_write
from inv_envs.jit import numba_private
from inv_envs.jit.digest import Contents, OpaqueError, digest

__all__ = ["KernelCache"]

_FORMAT = 1
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
"""Those of Numba's environment variables that change compiled code."""
_first_digests: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
"""Each kernel's function, and its digest when this process first compiled or loaded it."""


class KernelCache:
    """The files of one kernel: one for each signature and processor, and no index.

    A file is written whole and then renamed, so processes can write at once. It begins with a checksum of
    its bytes together with the kernel's digest, so that a stale file and a damaged one are both a miss.
    """

    def __init__(self, kernel: Any, folder: str) -> None:
        self._kernel, self._folder = kernel, Path(folder)
        function = kernel.py_func
        module = Path(function.__code__.co_filename).stem
        self._stem = f"{module}.{function.__name__.strip('<>')}"

    def load(self, key: object) -> Any:
        """What was saved under `key` for the kernel as it is now, or None."""
        try:
            content = digest(self._kernel.py_func)
            _first_digests.setdefault(self._kernel.py_func, content)
            stored = self._path(key).read_bytes()
            checksum, body = stored[:32], stored[32:]
            if checksum != self._checksum(body):
                return None
            saved_key, compiled = pickle.loads(body)
        except (OpaqueError, OSError, ImportError, AttributeError, pickle.PickleError):
            return None
        return compiled if saved_key == key else None

    def save(self, key: object, compiled: object) -> None:
        """Keep a compiled signature, unless it could go stale unnoticed or cannot be written."""
        with suppress(OpaqueError, OSError, AttributeError, pickle.PickleError):
            # A callee that was compiled before a global changed still holds the old value.
            used = [each for each in Contents(self._kernel).functions if each in _first_digests]
            if all(digest(function) == _first_digests[function] for function in used):
                body = numba_private.dumps((key, compiled))
                with atomic_write(self._path(key)) as file:
                    file.write(self._checksum(body) + body)

    def flush(self) -> None:
        """Delete the kernel's files. Numba calls this on `recompile`."""
        for path in self._folder.glob(f"{self._stem}-*.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        function = self._kernel.py_func
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        variant = digest(key, function.__module__, function.__qualname__, settings, sys.version)
        return self._folder / f"{self._stem}-{variant[:16]}.kernel"

    def _checksum(self, body: bytes) -> bytes:
        stamp = digest(self._kernel, _FORMAT, numba.__version__, llvmlite.__version__, np.__version__)
        return hashlib.sha256(stamp.encode() + body).digest()
