"""Checking a file that this package wrote, which may since have been cut short, edited or merged badly.

Each format declares its fields as a `Schema`. An error names the file and the field.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from inv_envs.arrays import Array
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import explain

__all__ = ["NewerFormatError", "Schema", "check_finite", "check_format", "damaged", "reading", "validated"]

Place = str | os.PathLike[str]
Content = TypeVar("Content", bound=BaseModel)


class NewerFormatError(ParameterError):
    """A file comes from a later release, so it must be neither read nor replaced."""


class Schema(BaseModel):
    """The fields of a stored JSON object. One that older files lack has a default; unknown ones may stay."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


def damaged(path: Place, cause: object) -> ParameterError:
    """The error for a file that is of the right format, but has a fault."""
    return ParameterError(f"{path} is damaged: {str(cause).rstrip('.')}.")


def check_format(path: Place, content: Any, kind: str, newest: int) -> None:
    """Refuse JSON `content` that is not marked as the format `kind`, in a version up to `newest`."""
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ParameterError(f"{path} is not an {kind} file.")
    if type(version := content.get("version")) is not int or version < 1:
        raise damaged(path, f"version should be a whole number from 1 to {newest}, not {version!r:.60}")
    if version > newest:
        raise NewerFormatError(
            f"{path} has version {version}, but the newest known is {newest}. Upgrade inv-envs."
        )


def validated(path: Place, schema: type[Content], content: Any) -> Content:
    """JSON `content` as a `schema`. Nothing is converted: neither `true` nor "3" is a number."""
    try:
        text = json.dumps(content, ensure_ascii=False).encode(errors="replace")
        return schema.model_validate_json(text, strict=True)
    except ValidationError as error:
        raise damaged(path, explain(error)) from None


def check_finite(path: Place, arrays: Mapping[str, Array]) -> None:
    """Refuse arrays that hold anything but finite numbers."""
    for name, array in arrays.items():
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
            raise damaged(path, f"{name} is not an array of real numbers")
        if not np.isfinite(array).all():
            raise damaged(path, f"{name} holds NaN or infinity")


@contextmanager
def reading(path: Place, field: str) -> Iterator[None]:
    """Name the file and the field in a refusal by whatever is built of that field."""
    try:
        yield
    except (ParameterError, TypeError) as error:  # The second is for a keyword that is missing or unknown.
        raise ParameterError(f"{path}, in {field}: {error}") from None
