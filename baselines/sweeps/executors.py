"""Running jobs on local processes or on a Dask cluster. Both yield outcomes as they finish."""

import logging
import math
import os
import queue
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import joblib

from inv_envs.agents.core.resources import PROCESS_GB, BeyondShare, memory_limit, spare_gb
from inv_envs.agents.core.threads import thread_count, thread_limit
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.sweeps.jobs import Job, Outcome
from inv_envs.baselines.sweeps.learners import portable_learner
from inv_envs.baselines.sweeps.lifetime import die_with_parent
from inv_envs.baselines.sweeps.worker import portable_entry, run_job
from inv_envs.errors import ParameterError
from inv_envs.machine import memory_bytes

Outcomes = Generator[Outcome, None, None]
WORKER_TIMEOUT = 600.0
"""The seconds for which a cluster may be without workers. Those from a batch queue take minutes to come."""
_POLL_SECONDS = 1.0
_log = logging.getLogger(__name__)


def default_workers() -> int:
    """One for each core, as far as the memory holds them."""
    return int(max(min(thread_count(), memory_bytes() / (2e9 * PROCESS_GB)), 1))


def run_locally(jobs: Sequence[Job], workers: int) -> Outcomes:
    """Run on `workers` processes that share the cores and the memory, or in this one if that is 1.

    A job whose solve needs more than a worker's share waits until the others are done, and then runs beside
    fewer workers. So no result depends on their number.
    """
    while jobs:
        postponed: dict[Path, float] = {}
        yield from _despite_deaths(jobs, workers, postponed)
        jobs = [job for job in jobs if job.stem in postponed]
        least = min(postponed.values(), default=0)
        workers = max((n for n in range(2, workers // 2 + 1) if _share_gb(n) >= least), default=1)


def _share_gb(processes: int) -> float:
    return spare_gb(memory_bytes(), processes) if processes > 1 else math.inf


def _despite_deaths(jobs: Sequence[Job], workers: int, postponed: dict[Path, float]) -> Outcomes:
    """The outcomes of `jobs`, but for those that are `postponed`, with the GB that each needs at least."""
    waiting = {job.stem: job for job in jobs}
    while waiting := {stem: job for stem, job in waiting.items() if stem not in postponed}:
        try:
            with closing(_on_pool(list(waiting.values()), workers, postponed)) as outcomes:
                for outcome in outcomes:
                    del waiting[outcome.job.stem]
                    yield outcome
        except BrokenExecutor:
            # A dead worker takes the pool with it. Jobs start in order, so the first unfinished ones were
            # running: each gets a pool to itself, which shows whether it is the one that kills workers.
            for job in [waiting.pop(stem) for stem in [s for s in waiting if s not in postponed][:workers]]:
                try:
                    yield from _on_pool([job], 2, postponed)
                except BrokenExecutor:
                    yield Outcome(job, error="Its worker process died, twice. It may have run out of memory.")


def _within_share(
    threads: int, share_gb: float, run: Callable[..., Outcome], job: Job, *arguments: Any
) -> Outcome | tuple[Path, float]:
    """The job's outcome, or its stem and the GB that it needs."""
    try:
        with thread_limit(threads), memory_limit(share_gb=share_gb):
            return run(job, *arguments)
    except BeyondShare as error:
        return job.stem, error.args[0]


def _within_dask_worker(run: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Keep to the cores and the memory that the worker was started with. Dask kills one that takes more."""
    from distributed import get_worker

    worker = get_worker()
    most_gb = spare_gb(worker.memory_manager.memory_limit or math.inf)
    with (
        thread_limit(math.inf if "INV_ENVS_THREADS" in os.environ else worker.state.nthreads),
        memory_limit(most_gb),
    ):
        return run(*arguments)


def _arguments(job: Job) -> tuple[Any, ...]:
    return job, os.getcwd(), portable_entry(job.env), portable_learner(job)


def _on_pool(jobs: Sequence[Job], workers: int, postponed: dict[Path, float]) -> Outcomes:
    busy = min(workers, len(jobs))
    share = max(thread_count() // busy, 1), _share_gb(busy)
    start = {"initializer": die_with_parent, "initargs": (os.getpid(),)}
    pool = joblib.Parallel(workers, backend="loky", return_as="generator_unordered", batch_size=1, **start)
    outcomes = pool(joblib.delayed(_within_share)(*share, run_job, *_arguments(job)) for job in jobs)
    try:
        for outcome in outcomes:
            if isinstance(outcome, Outcome):
                yield outcome
            else:
                postponed.update([outcome])
    finally:
        with warnings.catch_warnings():  # After Ctrl-C, joblib scolds about the cancelled jobs.
            warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
            outcomes.close()


def run_on_cluster(jobs: Sequence[Job], scheduler: str, worker_timeout: float = WORKER_TIMEOUT) -> Outcomes:
    """Run on a Dask cluster, whose workers need inv-envs but no shared disk."""
    require_extra("cluster", "A Dask cluster")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ParameterError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        # Dask holds a worker's death against every job that was sent there, even one that only waited.
        # So those that it gives up on run again, each alone, where a death can be nobody else's doing.
        suspects: list[Job] = []
        yield from _submitted(client, jobs, worker_timeout, suspects)
        for job in suspects:
            guilty: list[Job] = []
            yield from _submitted(client, [job], worker_timeout, guilty)
            if guilty:
                yield Outcome(job, error="Its workers died, even when it ran alone. It may need more memory.")


def _submitted(client: Any, jobs: Sequence[Job], worker_timeout: float, killed: list[Job]) -> Outcomes:
    """The outcomes of `jobs`, but for those whose workers died, which are added to `killed`."""
    from distributed import KilledWorker

    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures = {client.submit(_within_dask_worker, run_job, *_arguments(job), pure=False): job for job in jobs}
    for future in futures:
        future.add_done_callback(ended.put)
    while futures:
        future = _next_ended(client, ended, worker_timeout)
        job = futures.pop(future)
        try:
            outcome = future.result()
        except KilledWorker:
            killed.append(job)
            continue
        except Exception as error:
            outcome = Outcome(job, error=f"{type(error).__name__}: {error}")
        finally:
            future.release()  # Or a later death would make Dask compute its lost result again.
        yield outcome


def _next_ended(client: Any, ended: "queue.SimpleQueue[Any]", worker_timeout: float) -> Any:
    """Wait for a future to end, but neither silently nor for ever while nothing could run it."""
    empty_since = None
    while True:
        try:
            return ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            pass
        if client.status != "running" or client.nthreads():  # Losing the scheduler ends the futures.
            empty_since = None
            continue
        problem = f"The Dask scheduler at {client.scheduler.address} has no workers."
        if empty_since is None:
            empty_since = time.monotonic()
            _log.warning("%s Waiting up to %g s for one.", problem, worker_timeout)
        if time.monotonic() - empty_since >= worker_timeout:
            raise ParameterError(
                f"{problem} Start some with `dask worker ADDRESS`, or raise --worker-timeout. "
                "Finished jobs are stored; the same command resumes."
            )
