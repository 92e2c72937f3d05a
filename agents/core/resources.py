"""Memory limits for solvers."""

import math
import os
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from decimal import Decimal
from types import TracebackType
from typing import Self

from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.threads import in_parallel, thread_count
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.machine import container_bytes, memory_bytes

__all__ = [
    "BeyondShare",
    "Resources",
    "Size",
    "count",
    "in_parallel",
    "memory_limit",
    "spare_gb",
    "thread_count",
]

DEFAULT_MEMORY_GB = 8.0
PROCESS_GB = 0.5
"""What Python and the libraries take before a solver's first table."""
_outer: ContextVar[tuple[float, float]] = ContextVar("memory_limit", default=(math.inf, math.inf))


@dataclass(frozen=True)
class Size:
    """The bytes that a solve needs, and what makes it so ("1.2e+09 states").

    Infinite bytes refuse the instance under any limit; `cause` then says why.
    """

    bytes: float
    cause: str


def count(number: float) -> str:
    """A count for a message; it may be an int too large for a float."""
    return f"{number:,.0f}" if number < 1e9 else f"{Decimal(number):.1e}"


def spare_gb(total_bytes: float, processes: int = 1) -> float:
    """What is left for the solver of each of some processes that share this much memory."""
    each = total_bytes / 1e9 / processes
    return float(f"{max(0.9 * each - PROCESS_GB, 0.1 * each):.3g}")


class BeyondShare(BaseException):
    """A solve is within its limit, but needs more than this process's share of the memory.

    The work should run again beside fewer processes. This is no `Exception`, so that nothing on the way
    settles for a heuristic: results must not depend on the number of processes.
    """


@contextmanager
def memory_limit(most_gb: float = math.inf, *, share_gb: float = math.inf) -> Iterator[None]:
    """Within the block no limit is above `most_gb`, and a solve above `share_gb` raises `BeyondShare`."""
    most, share = _outer.get()
    token = _outer.set((min(most, most_gb), min(share, share_gb)))
    try:
        yield
    finally:
        _outer.reset(token)


class Resources:
    """What one solve may use: a memory limit and, as a context manager, a progress line.

    The default limit is lower on a small machine, and no limit is above a container's. As a context manager
    it also turns a `MemoryError` into a `TooLargeError`.
    """

    def __init__(
        self, memory_gb: float | None = None, progress: bool | None = None, scalable: Sequence[str] = ()
    ) -> None:
        given: float | str | None = os.environ.get("INV_ENVS_MEMORY_GB") if memory_gb is None else memory_gb
        self._origin = "set by memory_gb or INV_ENVS_MEMORY_GB"
        most = spare_gb(memory_bytes() if given is None else container_bytes())
        try:
            self.memory_gb = DEFAULT_MEMORY_GB if given is None else float(given)
        except (TypeError, ValueError):
            self.memory_gb = math.nan
        if not 0 < self.memory_gb < math.inf:
            raise ParameterError(
                f"memory_gb (or INV_ENVS_MEMORY_GB) must be a positive number, not {given!r}."
            )
        if most < self.memory_gb:
            owner = "container" if container_bytes() == memory_bytes() else "machine"
            self.memory_gb, self._origin = (
                most,
                f"what this {owner}'s {memory_bytes() / 1e9:.3g} GB leave free",
            )
        most, self._share_gb = _outer.get()
        if most < self.memory_gb:
            self.memory_gb, self._origin = most, "that of the enclosing call, or of the cluster's worker"
        self._scalable = scalable
        self._progress = Progress("Solving", progress)

    def fits(self, size: Size) -> bool:
        """Whether `size` is within the memory limit."""
        return size.bytes <= self.memory_gb * 1e9

    def require(self, size: Size) -> None:
        """Raise `TooLargeError` unless `size` fits the limit."""
        if self.fits(size):
            if size.bytes > self._share_gb * 1e9:
                raise BeyondShare(size.bytes / 1e9)
            return
        reason = f"{size.cause}."
        if size.bytes != math.inf:
            reason = (
                f"{size.cause} need about {Decimal(size.bytes) / 10**9:.3g} GB, above the limit of "
                f"{self.memory_gb:g} GB ({self._origin})."
            )
        raise self._refusal(reason)

    def _refusal(self, reason: str) -> TooLargeError:
        others = f" These agents work at this size: {', '.join(self._scalable)}." if self._scalable else ""
        return TooLargeError(f"Too large to solve: {reason}{others}")

    def report(self, text: str) -> None:
        """Say how far the solve has got. Cheap enough for every iteration."""
        self._progress.report(text)

    def __enter__(self) -> Self:
        self._progress.__enter__()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self._progress.__exit__(kind, error, trace)
        if isinstance(error, MemoryError):
            traceback.clear_frames(trace)  # They hold the tables, and the caller may try a smaller method.
            raise self._refusal(
                f"the process ran out of memory, below the limit of {self.memory_gb:g} GB ({self._origin})."
            ) from error
