"""The part of a cache key that changes with the code of a model and of its family."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Mapping
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pydantic

from inv_envs.agents.core.family import Family
from inv_envs.agents.core.policy import RandomPolicy
from inv_envs.agents.core.simulation import simulate
from inv_envs.jit.digest import Contents, OpaqueError

__all__ = ["fingerprint"]

_FRAMEWORKS = {"pydantic", "pydantic_core", "annotated_types", "gymnasium", "typing", "abc", "builtins"}
_BOOKKEEPING = ("__", "_abc_", "model_config", "model_post_init")
"""Class members that Python and pydantic add. Special methods that a user writes are read all the same."""


def fingerprint(family: Family[Any]) -> str | None:
    """A digest of a model's classes and dynamics, and of its family's class, with all that they use.

    This package's solvers count by name, since `Family.version` stands for them. A short simulation is
    included too: it shows what was read from a file, and a kernel that was compiled before a global changed.
    None if something has content that cannot be read; nothing may be cached then.
    """
    model, behaviour = family.model, None
    with contextlib.suppress(Exception):  # The solver may never meet the fault, or else explains it better.
        behaviour = simulate(model, RandomPolicy(model), envs=16, steps=32, warmup=0)
    try:
        return _Code((type(family), model, model.dynamics, behaviour)).digest
    except (OpaqueError, RecursionError):
        return None


def _counts_by_name(module: object) -> bool:
    name = module if isinstance(module, str) else ""
    ours = name.partition(".")[0] == "inv_envs" and not name.startswith("inv_envs.models.")
    return ours or name.partition(".")[0] in _FRAMEWORKS


class _Code(Contents):
    """Reads classes and plain objects too, which no kernel can use but a model's methods can."""

    def __init__(self, value: object) -> None:
        self._classes: set[type] = set()
        super().__init__(value)

    def _add(self, value: Any) -> None:
        if isinstance(value, ModuleType) and _counts_by_name(value.__name__):
            self._write("module", value.__name__)
        elif isinstance(value, FunctionType) and self._is_ours(value):
            self._write(value.__module__, value.__qualname__)
        elif isinstance(value, property):
            self._add(value.fget)
        elif isinstance(value, functools.cached_property):
            self._add(value.func)
        elif isinstance(value, functools.partial):
            self._add((value.func, value.args, value.keywords))
        elif isinstance(value, MethodType) and not isinstance(value.__self__, np.random.RandomState):
            self._add((value.__func__, value.__self__))
        elif isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
            self._add(value.__wrapped__)
        elif isinstance(value, pydantic.BaseModel):
            fields = {name: getattr(value, name) for name in type(value).model_fields}
            self._add((type(value), fields, value.__pydantic_private__))
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            self._add((type(value), [getattr(value, each.name) for each in dataclasses.fields(value)]))
        elif isinstance(value, Mapping):
            super()._add(dict(value))
        elif type(value).__module__ in ("typing", "types", "pathlib"):
            self._write(repr(value))
        else:
            super()._add(value)

    @staticmethod
    def _is_ours(function: FunctionType) -> bool:
        return not function.__closure__ and _counts_by_name(function.__globals__.get("__name__"))

    def _add_class(self, kind: type) -> None:
        if not _counts_by_name(kind.__module__):
            try:
                super()._add_class(kind)
                if not issubclass(kind, tuple):
                    return
            except OpaqueError:
                pass
        self._write("class", kind.__module__, kind.__qualname__)
        if kind in self._classes or _counts_by_name(kind.__module__):
            return
        self._classes.add(kind)
        self._add(kind.__bases__)
        for name, member in vars(kind).items():
            written = inspect.isfunction(member) and member.__code__.co_filename != "<string>"
            written = written and not _counts_by_name(member.__globals__.get("__name__"))
            field = name in getattr(kind, "_fields", ()) or inspect.ismemberdescriptor(member)
            if written or not (name.startswith(_BOOKKEEPING) or field):
                self._add((name, member))
