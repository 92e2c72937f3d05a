"""Running a sweep into a folder of results, and picking it up again."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from inv_envs.baselines.sweeps.config import Sweep
from inv_envs.baselines.sweeps.executors import WORKER_TIMEOUT, default_workers, run_locally, run_on_cluster
from inv_envs.baselines.sweeps.jobs import Outcome
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.sweeps.storage import is_stored, read_stored, store, store_plan
from inv_envs.errors import ParameterError
from inv_envs.files import expanded, writable_folder
from inv_envs.moved import forward

__all__ = ["SweepStatus", "benchmark", "read_results"]
__getattr__ = forward(__name__)


@dataclass
class SweepStatus:
    """How a benchmark went: its jobs, those that were stored already, those finished now, and failures."""

    total: int
    skipped: int
    finished: int = 0
    failures: list[Outcome] = field(default_factory=list)


def benchmark(
    sweep: Sweep,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    worker_timeout: float = WORKER_TIMEOUT,
    on_outcome: Callable[[Outcome, SweepStatus], None] | None = None,
) -> SweepStatus:
    """Run the jobs of a sweep that `out` does not hold yet, and store each as it finishes.

    Args:
        workers: How many local processes to use; by default one per core. They share the cores and
            the memory.
        scheduler: The address of a Dask scheduler, to run there instead.
        worker_timeout: For how many seconds to wait while that scheduler has no workers.
        on_outcome: Called after each job.

    Example:
        >>> from inv_envs.baselines import Sweep, benchmark
        >>> sweep = Sweep(envs="LostSales-v0", instances="small", agents="optimal", episodes=8)
        >>> benchmark(sweep, "results", workers=1)
        SweepStatus(total=1, skipped=0, finished=1, failures=[])
        >>> benchmark(sweep, "results", workers=1).skipped  # A stored job is not run again.
        1
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise ParameterError("workers must be at least 1, and cannot be combined with a scheduler.")
    if not worker_timeout >= 0:
        raise ParameterError(f"worker_timeout must be at least 0 seconds, not {worker_timeout}.")
    jobs = plan_jobs(sweep)
    folder = writable_folder(out)
    waiting = [job for job in jobs if not is_stored(job, folder)]
    store_plan(jobs, folder)
    status = SweepStatus(len(jobs), len(jobs) - len(waiting))
    outcomes = (
        run_on_cluster(waiting, scheduler, worker_timeout)
        if scheduler
        else run_locally(waiting, workers or default_workers())
    )
    with closing(outcomes):
        for outcome in outcomes:
            store(outcome, folder)
            if outcome.result is None:
                status.failures.append(outcome)
            else:
                status.finished += 1
            if on_outcome is not None:
                on_outcome(outcome, status)
    return status


def read_results(folder: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The stored results of a benchmark folder, or of a pack."""
    results = read_stored([expanded(folder)]).valid_results()
    if not results:
        raise ParameterError(f"{folder} holds no results: none of its jobs has finished.")
    return results
