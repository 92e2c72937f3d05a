"""Every use of something that is private to Numba, each with a fallback for a release that lacks it.

Without these, kernels are slower or are compiled in each process. Their results are the same.
The figures are CPU times from `python -m scripts.speed.numba_private`.
"""

import pickle
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

__all__ = [
    "NO_REFCOUNT",
    "NO_WRAPPERS",
    "DirectCall",
    "attach_cache",
    "check_bounds",
    "definition",
    "dumps",
    "overloads",
]


def _find(name: str) -> Any:
    """The object "module:name", or None."""
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        return None


def _supported(**options: bool) -> dict[str, Any]:
    """Those `options` of `numba.njit` that this Numba knows."""
    known = _find("numba.core.cpu:CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}


NO_REFCOUNT = _supported(_nrt=False)
"""Options for a kernel that allocates nothing: arrays that it slices or passes on are not counted.

Without them the default random-yield model takes 12% longer to solve, and its ADP 27% longer to learn.
A step of one env takes 3% longer (random yield) to 9% (Poisson network).
"""

NO_WRAPPERS = _supported(no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""Options for a kernel that only kernels call, which then needs no entry from Python.

Without them the small random-yield model takes 3.7 s to compile and solve, in place of 3.2 s.
"""


def check_bounds(context: Any, builder: Any, index: Any, size: Any) -> None:
    """In an intrinsic: raise `IndexError` unless `index < size`, if NUMBA_BOUNDSCHECK is set.

    This serves debugging alone, so the fallback is no check.
    """
    check = _find("numba.core.cgutils:do_boundscheck")
    if check is not None and getattr(context, "enable_boundscheck", False):
        check(context, builder, index, size)


class DirectCall:
    """`call` runs a kernel, and from the second time on skips Numba's look-up of the arguments' types.

    So all calls must pass exactly the same types. The fallback is the kernel itself.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self.call: Callable[..., None] = self._first_call

    def _first_call(self, *arguments: Any) -> None:
        function: Any = self._function
        function(*arguments)
        try:
            self.call = (
                function.overloads[tuple(map(_find("numba:typeof"), arguments))].entry_point or function
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            self.call = function


def definition(value: Any) -> tuple[Any, ...] | None:
    """The values that define a kernel, an intrinsic or a Numba type. None for the rest, or if unknown."""
    for kind, attributes in (
        ("numba.core.dispatcher:Dispatcher", ("py_func", "targetoptions", "locals")),
        ("numba.core.extending:_Intrinsic", ("_defn",)),
        ("numba:types.Type", ("__class__", "key")),
        ("numba.core.typing:Signature", ("return_type", "args")),
    ):
        if isinstance(value, _find(kind) or ()) and all(hasattr(value, name) for name in attributes):
            return tuple(getattr(value, name) for name in attributes)
    return None


def overloads(function: Callable[..., Any]) -> list[Any] | None:
    """What `overload` and `register_jitable` have put in the place of a function. None if unknown."""
    registry = _find("numba.core.typing.templates:builtin_registry")
    try:
        kinds = [kind for key, kind in registry.globals if key is function]
        return [(each._overload_func, each._jit_options) for kind in kinds for each in kind.templates]
    except (AttributeError, TypeError, ValueError):
        return None


def attach_cache(compiled: Any, make_store: Callable[[str], Any]) -> None:
    """Cache a kernel in `make_store(folder)`, which takes the place of Numba's index and data files.

    Numba's own files are not safe to use: they outlive a change to an imported constant or kernel, a
    damaged one raises, and two processes may give one file name to different signatures. So the fallback
    is no cache.
    """
    try:
        cache = _find("numba.core.caching:FunctionCache")(compiled.py_func)
        if all(hasattr(cache._cache_file, name) for name in ("load", "save")) and hasattr(compiled, "_cache"):
            cache._cache_file = make_store(cache.cache_path)
            cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())
            if _find("numba.core.codegen:JITCPUCodegen.magic_tuple"):
                compiled._cache = cache
    except (AttributeError, TypeError, RuntimeError):  # The last: no folder is writable.
        pass


def dumps(compiled: object) -> bytes:
    """Pickle compiled code as Numba does, which copes with more than `pickle` alone."""
    return (_find("numba.core.serialize:dumps") or pickle.dumps)(compiled)
