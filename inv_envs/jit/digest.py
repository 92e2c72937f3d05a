"""A digest of everything that a kernel is compiled from."""

import dis
import enum
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from inv_envs.jit import numba_private

__all__ = ["Contents", "OpaqueError", "digest", "draws_random_numbers"]

_LIBRARIES = {"numpy", "scipy", "numba", "llvmlite"}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)


class OpaqueError(TypeError):
    """A value has content that cannot be read, so no digest could tell when it changes."""


def digest(*values: object) -> str:
    """A hexadecimal digest of kernels, functions or constants, and of all that they use.

    It covers code, options, defaults, closures, globals and callees, in whatever module, as they are now.
    It ignores comments, the text of docstrings, line numbers and what else stands in a file. NumPy, SciPy,
    Numba and the standard library count by name only, so an `overload` of one of their functions is not
    seen. The digest is the same in every process of one Python version.

    Raises:
        OpaqueError: If an object of unknown content is used. Cache nothing then.
    """
    return Contents(values).digest


def draws_random_numbers(function: object) -> bool:
    """Whether a kernel or a function, or any that it calls, is seen to use a global random generator."""
    try:
        met = Contents(function).functions
    except OpaqueError:
        return False
    for each in met:
        _, names, loaded = _read_code(each.__code__, each.__doc__)
        for used in (each.__globals__.get(name) for name in loaded):
            module = used.__name__ if isinstance(used, ModuleType) else None
            if module in ("random", "numpy.random") or (module == "numpy" and "random" in names):
                return True
            if isinstance(getattr(used, "__self__", None), np.random.RandomState):
                return True
    return False


class Contents:
    """One walk over a value and all that it uses.

    Attributes:
        digest: What `digest` returns.
        functions: The Python functions that were met.
    """

    def __init__(self, value: object) -> None:
        self.functions: dict[FunctionType, int] = {}
        self._hash = hashlib.sha256()
        self._modules: dict[ModuleType, set[str]] = {}
        self._names: set[str] = set()
        self._add(value)
        # A module can be passed on or renamed, so any name in any of the code may be read from it.
        while unread := [
            (module, name)
            for module, read in self._modules.items()
            for name in sorted(self._names - read)
            if not name.startswith("__") and hasattr(module, name)
        ]:
            for module, name in unread:
                self._modules[module].add(name)
                self._add((module, name, getattr(module, name)))
        self.digest = self._hash.hexdigest()

    def _write(self, *words: object) -> None:
        self._hash.update(repr(words).encode())

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self._write(value)
        elif isinstance(value, enum.Enum):
            self._add((kind, value.name))
        elif isinstance(value, tuple | list):
            self._write(kind.__name__, len(value), getattr(value, "_fields", None))
            for item in value:
                self._add(item)
        elif isinstance(value, set | frozenset):
            self._write("set", sorted(map(digest, value)))
        elif isinstance(value, dict):
            self._add(["dict", *value.items()])
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self._write(kind.__name__, value.dtype, value.shape, value.strides)
            self._hash.update(value.tobytes())
        elif isinstance(value, np.dtype) or kind.__module__ == "llvmlite.ir.types":
            self._write(kind.__name__, str(value))
        elif isinstance(value, ModuleType):
            self._write("module", value.__name__)
            if not _is_library(value.__name__):
                self._modules.setdefault(value, set())
        elif (parts := numba_private.definition(value)) is not None:
            self._add(parts)
        elif isinstance(value, FunctionType) and not _is_library(value.__globals__.get("__name__")):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, np.ufunc) or _is_library_function(value):
            self._write(getattr(value, "__module__", None), value.__name__)
        else:
            raise OpaqueError(f"Cannot tell when an object of type {kind.__qualname__} changes.")

    def _add_function(self, function: FunctionType) -> None:
        if function in self.functions:
            self._write("function", self.functions[function])
            return
        self.functions[function] = len(self.functions)
        text, names, loaded = _read_code(function.__code__, function.__doc__)
        self._write(text)
        self._names |= names
        try:
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:
            raise OpaqueError(f"{function.__qualname__} uses a variable that has no value yet.") from None
        if (overloads := numba_private.overloads(function)) is None:
            raise OpaqueError(f"Cannot tell what Numba compiles for {function.__qualname__}.")
        used = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
        self._add((function.__defaults__, function.__kwdefaults__, cells, used, overloads))

    def _add_class(self, kind: type) -> None:
        self._write("class", kind.__module__, kind.__qualname__)
        if issubclass(kind, enum.Enum):
            self._add({name: member.value for name, member in kind.__members__.items()})
        elif issubclass(kind, tuple):
            self._add((getattr(kind, "_fields", None), getattr(kind, "_field_defaults", None)))
        elif not (_is_library(kind.__module__) or issubclass(kind, BaseException)):
            if not any(base.__module__.startswith("numba.") for base in kind.__mro__):
                raise OpaqueError(f"Cannot tell when the class {kind.__qualname__} changes.")
            try:  # A new Numba type: its layout and operations are registered by the rest of its file.
                self._write(inspect.getsource(sys.modules[kind.__module__]))
            except (KeyError, OSError, TypeError):
                raise OpaqueError(f"Cannot read the source of {kind.__qualname__}.") from None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@cache
def _read_code(outer: CodeType, doc: str | None) -> tuple[str, frozenset[str], tuple[str, ...]]:
    """A digest of a function's own code, all the names in it, and the globals that it loads."""
    parts: list[object] = []
    names, loaded = set[str](), set[str]()
    for code in _nested(outer):
        steps = list(dis.get_instructions(code))
        constants = [None if isinstance(each, CodeType) else each for each in code.co_consts]
        if constants[:1] == [doc] and not any(
            step.opcode in dis.hasconst and step.arg == 0 for step in steps
        ):
            constants[0] = None
        for step in steps:
            if step.opname == "IMPORT_NAME" and not _is_library(step.argval):
                raise OpaqueError(f"Cannot follow the import of {step.argval} inside {code.co_name}.")
        names.update(code.co_names, (each for each in constants if isinstance(each, str)))
        loaded.update(step.argval for step in steps if step.opname == "LOAD_GLOBAL")
        parts += [code.co_code, code.co_exceptiontable, constants, code.co_names, code.co_varnames]
        parts += [code.co_freevars, code.co_argcount, code.co_kwonlyargcount, code.co_flags]
    return digest(parts), frozenset(names), tuple(sorted(loaded))


def _is_library_function(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return True  # Any other has been read.
    owner = getattr(value, "__self__", None)
    module = getattr(value, "__module__", None) or type(owner).__module__
    # NumPy's random functions are methods of one generator, which Numba replaces by its own.
    free = owner is None or isinstance(owner, ModuleType | np.random.RandomState)
    return inspect.isroutine(value) and free and _is_library(module)


@cache
def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    # A user's file may bear the name of a standard module.
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return not file.endswith(".py") or file.startswith(sysconfig.get_path("stdlib"))
