"""The versioned JSON files in which runs and results are stored."""

import gzip
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write
from inv_envs.inputs.parameters import Count, NonNegative
from inv_envs.inputs.stored import NewerFormatError, Schema, check_format, damaged, validated
from inv_envs.text import finite_or_none

__all__ = ["VERSIONS", "CurvePoint", "NewerFormatError", "read_record", "write_record"]

VERSIONS = {"inv-envs-run": 1, "inv-envs-result": 1, "inv-envs-plan": 1, "inv-envs-pack": 1}
"""The current version of each format. Every earlier version must stay readable."""


class CurvePoint(Schema):
    """A point of a stored learning curve."""

    steps: Count
    seconds: NonNegative
    value: float | None
    gap: float | None


def write_record(path: Path, kind: str, content: Mapping[str, Any]) -> None:
    """Store `content` atomically, marked with the format `kind` and its current version.

    A name that ends in .gz is compressed, with no time stamp: equal content gives equal bytes.
    """
    record = {"format": kind, "version": VERSIONS[kind], **finite_or_none(content)}
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    text = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    with atomic_write(path) as file:
        file.write(gzip.compress(text, mtime=0) if path.suffix.lower() == ".gz" else text)


def read_record(
    path: Path, kind: str, required: tuple[str, ...] = (), schema: type[Schema] = Schema
) -> dict[str, Any]:
    """The content of a file in the format `kind`, which must hold the `required` keys and fit `schema`."""
    try:
        content = path.read_bytes()
        record = json.loads(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content)
    except (OSError, ValueError, EOFError, RecursionError, zlib.error) as error:
        raise ParameterError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    check_format(path, record, kind, VERSIONS[kind])
    del record["format"], record["version"]
    if missing := [name for name in required if name not in record]:
        raise damaged(path, f"it lacks {', '.join(missing)}")
    validated(path, schema, record)
    return record
