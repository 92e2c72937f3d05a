"""How kernels are compiled and cached."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile with Numba, without the GIL, and cache the result where a cache can be written.

    Options go to `numba.njit`. Import a kernel of another module by name (`from m import f`): the
    cache then follows that module's changes too. Never pass `parallel=True`, which kills forked
    children and resets torch's thread count; run the kernel on threads instead.
    """
    if function is None:
        return lambda inner: kernel(inner, **options)
    compiled = numba.njit(nogil=True, **options)(function)
    if isinstance(compiled, Dispatcher):
        try:
            compiled.enable_caching()
        except RuntimeError:  # No cache folder is writable: compile in each process.
            return compiled
        _follow_imports(compiled, function.__module__)
    return compiled


def _follow_imports(compiled: Any, module: str) -> None:
    """Tie a cache entry to the files of imported kernels; Numba itself watches only the caller's."""
    files = sorted(_kernel_files(module, {module}))
    index = getattr(compiled._cache, "_cache_file", None)
    if files and index is not None:
        index._source_stamp = (index._source_stamp, *(os.stat(path).st_mtime for path in files))


def _kernel_files(module: str, seen: set[str]) -> set[str]:
    files = set()
    for value in list(getattr(sys.modules.get(module), "__dict__", {}).values()):
        if isinstance(value, Dispatcher) and value.py_func.__module__ not in seen:
            seen.add(value.py_func.__module__)
            files |= {value.py_func.__code__.co_filename} | _kernel_files(value.py_func.__module__, seen)
    return files
