"""Finding the faults in a user's kernel, and saying what to change.

Numba's bounds check does not name the array. So after a failure the same call runs again as plain Python,
where the traceback does.
"""

import copy
import dis
import linecache
import re
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import CellType, FunctionType, ModuleType, TracebackType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from inv_envs.errors import KernelError, unknown_name
from inv_envs.jit.compile import is_ours

__all__ = ["FAULTS", "explain", "guarded"]

FAULTS = (IndexError, AttributeError, TypeError, numba.NumbaError)
"""The errors that `explain` may have a hint for."""
_WHOLE = "An index must be a whole number, and `state` and `noise` hold floats: write int(...) around it."
_LAYOUTS = {
    "info": "info[row, env]",
    "state": "state[env, column]",
    "action": "action[env, decision]",
    "noise": "noise[env, draw]",
}


def guarded(transition: Callable[..., None], rows: Sequence[str]) -> Callable[..., None]:
    """A user's transition with every index checked, which raises `KernelError` for a fault.

    `rows` are the names of the rows of `info`. This package's own transitions are returned as they are.
    """
    if is_ours(transition):
        return transition
    unchecked = [each for each in _Rebuilt(transition, _as_python).kernels if not _checks_bounds(each)]
    checked = _Rebuilt(transition, _as_checked).function if unchecked else transition

    def call(state: Any, *others: Any) -> None:
        before = state.copy()
        try:
            checked(state, *others)
        except FAULTS as error:
            raise explain(error, transition, (before, *others), rows) from None

    return call


def explain(error: Exception, transition: Any, arguments: Sequence[Any], rows: Sequence[str]) -> Exception:
    """A `KernelError` that gives the cause of `error` in `transition(*arguments)`, or else `error` itself."""
    if is_ours(transition):
        return error
    hint = _compiler_hint(str(error), rows) if isinstance(error, numba.NumbaError) else None
    try:
        with np.errstate(all="ignore"):
            _Rebuilt(transition, _as_python).function(*copy.deepcopy(arguments))
    except Exception as again:
        hint = _python_hint(again, rows, len(arguments) - 4) or hint
    if hint is None and isinstance(error, IndexError):
        hint = f"indexes outside an array ({error}). check_model can name the array."
    name = getattr(transition, "__name__", type(transition).__name__)
    return error if hint is None else KernelError(f"The transition `{name}` {hint}")


def _checks_bounds(kernel: Any) -> bool:
    return bool(kernel.targetoptions.get("boundscheck"))


def _as_python(function: FunctionType, original: Any) -> Any:
    return function


def _as_checked(function: FunctionType, original: Any) -> Any:
    if not is_jitted(original):
        return function
    return numba.jit(locals=original.locals, **original.targetoptions | {"boundscheck": True})(function)


class _Rebuilt:
    """A copy of a user's function, in which it and each kernel of the user's that it calls is converted.

    Attributes:
        function: The converted copy.
        kernels: The original kernels that were met.
    """

    def __init__(self, function: Any, convert: Callable[[FunctionType, Any], Any]) -> None:
        self._convert, self._done, self.kernels = convert, dict[int, Any](), list[Any]()
        self.function = self._copy(function) if isinstance(function, FunctionType) else self._swap(function)

    def _swap(self, value: Any, names: Sequence[str] = ()) -> Any:
        if is_jitted(value) and not is_ours(value):
            return self._done[id(value)] if id(value) in self._done else self._copy(value)
        if isinstance(value, ModuleType) and any(is_jitted(vars(value).get(name)) for name in names):
            module = ModuleType(value.__name__)
            vars(module).update(vars(value))
            vars(module).update(
                {name: self._swap(vars(value)[name]) for name in names if name in vars(value)}
            )
            return module
        return value

    def _copy(self, original: Any) -> Any:
        source = getattr(original, "py_func", original)
        space, names = dict(source.__globals__), source.__code__.co_names
        cells = tuple(CellType() for _ in source.__closure__ or ())
        function = FunctionType(source.__code__, space, source.__name__, source.__defaults__, cells)
        function.__kwdefaults__ = source.__kwdefaults__
        self._done[id(original)] = converted = self._convert(function, original)  # First, for recursion.
        self.kernels += [original] if is_jitted(original) else []
        space.update({name: self._swap(space[name], names) for name in names if name in space})
        for cell, old in zip(cells, source.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                cell.cell_contents = self._swap(old.cell_contents, names)
        return converted


def _python_hint(error: Exception, rows: Sequence[str], constants: int) -> str | None:
    """The cause of an error in a run as plain Python."""
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    assert last is not None
    if last.tb_frame.f_code is explain.__code__:  # The call itself failed.
        if "positional argument" not in str(error):
            return None
        return f"must take state, action, noise, info and the {constants} constant(s) of Dynamics: {error}."
    where = _where(last.tb_frame.f_code.co_filename, last.tb_lineno)
    if isinstance(error, AttributeError) and type(error.obj).__name__ == "InfoRows":
        return _unknown_row(error.name, rows, where)
    name = _indexed_name(last)
    if isinstance(error, IndexError | TypeError) and re.search("only integers|must be integers", str(error)):
        return f"indexes {name} with a float{where}. {_WHOLE}"
    if not isinstance(error, IndexError):
        return None
    layout = f" Its layout is {_LAYOUTS[name]}." if name in _LAYOUTS else ""
    return f"indexes outside {name}{where}: {error}.{layout}"


def _compiler_hint(message: str, rows: Sequence[str]) -> str | None:
    """The cause of one of Numba's errors, from its text. The fault may be in a branch that did not run."""
    place = re.search(r'File "(.+?)", line (\d+)', message)
    where = _where(place[1], int(place[2])) if place else ""
    if found := re.search(r"Untyped global name '(\w+)'.*<class 'function'>", message):
        return f"calls the plain Python function {found[1]}{where}. Put @kernel above its definition."
    if found := re.search(r"(?:Untyped global name|reflected .* assigned to variable) '(\w+)'", message):
        return f"cannot read {found[1]}{where}. A kernel reads only numbers, tuples and NumPy arrays."
    if found := re.search(r"Unknown attribute '(\w+)' of type InfoRows", message):
        return _unknown_row(found[1], rows, where)
    if re.search(r"[gs]etitem\((readonly )?(array\(.*?\)|\w*Tuple\(.*?\)), (\w*Tuple\([^)]*)?float", message):
        return f"has a float as an index{where}. {_WHOLE}"
    return None


def _unknown_row(name: object, rows: Sequence[str], where: str) -> str:
    return f"uses a row that its InfoRows lacks{where}. {unknown_name('info row', name, rows)}"


def _where(file: str, line: int) -> str:
    source = linecache.getline(file, line).strip()
    return f" in line {line} of {file}" + (f" (`{source}`)" if source else "")


def _indexed_name(last: TracebackType) -> str:
    """The array of the subscript that failed. Without the source, as in a prompt, the bytecode tells."""
    frame = traceback.extract_tb(last)[-1]
    text = linecache.getline(frame.filename, last.tb_lineno).encode()[frame.colno :].decode(errors="ignore")
    if frame.colno is not None and (found := re.match(r"([\w.]+)\[", text)):
        return found[1]
    for step in dis.get_instructions(last.tb_frame.f_code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname.startswith("LOAD_") and start == (frame.lineno, frame.colno):
            return str(step.argval[0] if isinstance(step.argval, tuple) else step.argval)
    return "an array"
