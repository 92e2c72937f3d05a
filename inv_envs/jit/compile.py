"""How kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

import numba
from numba.extending import is_jitted

from inv_envs.jit.kernel_cache import KernelCache
from inv_envs.jit.numba_private import attach_cache

__all__ = ["is_ours", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with Numba so that it releases the GIL, and cache it on disk if possible.

    The kernel is recompiled when its code changes, or any constant or kernel that it uses, in any module. A
    closure, or a kernel that is passed another kernel, is compiled in each process.

    A kernel outside this package checks its indices, unless it is given `boundscheck=False`. Without the
    check, a wrong index reads or overwrites stray memory.

    Options go to `numba.njit`. Never pass `parallel=True`, which kills forked children and resets torch's
    thread count; run the kernel on threads instead.
    """
    if function is None:
        return lambda inner: kernel(inner, **options)
    options.pop("cache", None)  # Numba's own can go stale.
    if not is_ours(function):
        options.setdefault("boundscheck", True)
    compiled = numba.njit(nogil=True, **options)(function)
    # Closures of one function share a name, and so would share their files and their compiled symbols.
    if is_jitted(compiled) and not function.__closure__:
        attach_cache(compiled, partial(KernelCache, compiled))
    return compiled


def is_ours(code: object) -> bool:
    """Whether a function, a kernel or a class is defined in this package, as opposed to by a user."""
    return str(getattr(code, "__module__", "")).startswith("inv_envs.")
