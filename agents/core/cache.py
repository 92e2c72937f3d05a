"""Solutions on disk: one `.npz` file each, without pickle."""

import dataclasses
import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from inv_envs.agents.core.family import Answer
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write

__all__ = ["folder", "path_for", "read", "write"]

FORMAT = 2
_HEADER = "__answer__"


def folder() -> Path:
    """The cache folder: INV_ENVS_CACHE, or the user's."""
    return Path(os.path.expanduser(os.environ.get("INV_ENVS_CACHE") or user_cache_path("inv-envs")))


def path_for(name: str, key: Any) -> Path:
    """Where the answer for a JSON `key` is kept."""
    digest = hashlib.sha256(json.dumps([FORMAT, key], sort_keys=True, default=_plain).encode()).hexdigest()
    return folder() / f"{name}-{digest[:32]}.npz"


def read(path: Path) -> Answer | None:
    """The stored answer, or None if it is missing or damaged (each member has a checksum)."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored[_HEADER].item())
            if header.pop("file") != path.name:
                return None
            return Answer(**header | {"arrays": {name: stored[name] for name in header["arrays"]}})
    except Exception:  # Damage surfaces as any of a dozen error types, and all mean "solve again".
        return None


def write(path: Path, answer: Answer) -> None:
    """Store an answer. A cache that cannot be written costs time, not the result."""
    header = {field.name: getattr(answer, field.name) for field in dataclasses.fields(answer)}
    header.update(arrays=list(answer.arrays), file=path.name)
    members: dict[str, Any] = {_HEADER: np.array(json.dumps(header, default=_plain)), **answer.arrays}
    try:
        with atomic_write(path) as file:
            np.savez(file, **members)
    except OSError as error:
        warnings.warn(f"The solution was not cached: {error}", stacklevel=2)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    raise ParameterError(f"A solver option must be a number, text, a list or a dict, not {value!r}.")
