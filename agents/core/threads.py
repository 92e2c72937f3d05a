"""Running a kernel on all cores.

The calling thread works too, and each thread takes the next free piece of the work. So a helper thread that
wakes late, or that shares its core with another program, holds nobody up for longer than one piece.
"""

import contextlib
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from inv_envs.arrays import Array
from inv_envs.errors import ParameterError

__all__ = ["in_parallel", "private_zeros", "thread_count", "thread_limit", "threads_for"]

THREAD_OPERATIONS = 100_000
"""A thread needs this much work to repay waking it. An operation is about one array entry read or written."""
PIECE_OPERATIONS = 50_000, 1_000_000
"""The range of a piece's size: each piece costs a call from Python, and the last one keeps others waiting."""
_IDLE_SECONDS = 0.2
"""A helper thread ends after this long without work."""
_limit: ContextVar[float] = ContextVar("thread_limit", default=math.inf)


def thread_count() -> int:
    """The cores that a solver uses: all that it may, unless INV_ENVS_THREADS says otherwise."""
    given = os.environ.get("INV_ENVS_THREADS")
    if given is None:
        cores = _usable_cores(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None)
    elif not given.isdecimal() or (cores := int(given)) < 1:
        raise ParameterError(f"INV_ENVS_THREADS must be a whole number of at least 1, not {given!r}.")
    return int(min(cores, _limit.get()))


@contextlib.contextmanager
def thread_limit(threads: float) -> Iterator[None]:
    """Within the block, solvers use at most this many threads, as a process that shares the cores must."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


@lru_cache
def _usable_cores(affinity: int | None) -> int:
    """joblib's count, which respects a container's CPU quota. It reads files, so it is cached."""
    if affinity == 1:
        return 1
    from joblib import cpu_count

    return int(cpu_count())


def threads_for(operations: float) -> int:
    """How many threads that much work repays."""
    worthwhile = operations / THREAD_OPERATIONS
    return 1 if worthwhile < 2 else int(min(worthwhile, thread_count()))


def in_parallel(
    work: Callable[..., Any], items: int, *arguments: Any, operations: float = math.inf
) -> list[Any]:
    """Run the kernel `work(first, last, *arguments)` on all cores, over slices of `range(items)`.

    Returns the slices' results in order. Where the slices end depends on the number of threads, so what the
    caller makes of the results must not. `operations` is a rough size of all the work: small work gets
    fewer threads, or none.
    """
    if items <= 1 or (threads := min(items, threads_for(operations))) == 1:
        return [work(0, items, *arguments)]
    job = _Job(work, arguments, _edges(items, threads, *(each / operations for each in PIECE_OPERATIONS)))
    _helpers.invite(job, threads - 1)
    return job.finish()


def private_zeros(size: int, dtype: type = np.float64) -> Array:
    """A small array that one thread writes often. It shares no cache line with another thread's."""
    return np.zeros(size + 32, dtype)[16:-16]


@lru_cache
def _edges(items: int, threads: int, least_share: float, most_share: float) -> tuple[int, ...]:
    """Where the pieces begin and end. They shrink towards the end, so that all threads finish together."""
    most = max(items * most_share, items / (32 * threads))
    least = max(items * least_share, most / 32, 1)
    edges = [0]
    while (left := items - edges[-1]) > 0:
        size = round(max(min(left / (1.5 * threads), most), least))
        edges.append(items if left < 1.5 * size else edges[-1] + size)
    return tuple(edges)


class _Job:
    """One call of `in_parallel`."""

    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...], edges: tuple[int, ...]) -> None:
        self.work, self.arguments, self.edges, self.pieces = work, arguments, edges, len(edges) - 1
        self.results: list[Any] = [None] * self.pieces
        self.errors: dict[int, BaseException] = {}
        self.taken, self.ended = itertools.count(), itertools.count(1)
        self.running = threading.Lock()
        self.running.acquire()

    def take_part(self) -> None:
        """Work on pieces until all are taken. Those after a failed one are skipped."""
        while (piece := next(self.taken)) < self.pieces:
            try:
                if not self.errors or piece < min(self.errors):
                    self.results[piece] = self.work(self.edges[piece], self.edges[piece + 1], *self.arguments)
            except BaseException as error:
                self.errors[piece] = error
            if next(self.ended) == self.pieces:
                self.running.release()

    def finish(self) -> list[Any]:
        """Take part, and wait for the others' pieces. Of several errors, raise the one that is first."""
        self.take_part()
        self.running.acquire()
        results, errors = self.results, self.errors
        del self.work, self.arguments, self.results, self.errors  # An idle helper may still hold the job.
        if errors:
            raise errors[min(errors)]
        return results


class _Helpers:
    """Threads that wait briefly for more work, as starting one takes longer than many a call.

    `ThreadPoolExecutor` would keep its threads for good, and makes a caller wait for one to start.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all threads, as a forked child must: it inherits none."""
        self.jobs: SimpleQueue[_Job] = SimpleQueue()
        self.threads: set[threading.Thread] = set()

    def invite(self, job: _Job, helpers: int) -> None:
        """Ask that many threads to take part in a job."""
        for _ in range(helpers - len(self.threads)):
            thread = threading.Thread(target=self._serve, name="inv-envs helper", daemon=True)
            try:
                self.threads.add(thread)
                thread.start()
            except RuntimeError:  # The system allows no more threads.
                self.threads.discard(thread)
        for _ in range(min(helpers, len(self.threads))):
            self.jobs.put(job)

    def _serve(self) -> None:
        with contextlib.suppress(Empty):
            while True:
                self.jobs.get(timeout=_IDLE_SECONDS).take_part()
        self.threads.discard(threading.current_thread())


_helpers = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.reset)
