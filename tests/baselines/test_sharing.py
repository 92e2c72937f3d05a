"""A sweep's workers share the cores and the memory, and their number changes no result."""

import pytest

from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.core.threads import thread_count
from inv_envs.baselines import Sweep, benchmark
from inv_envs.baselines.sweeps import executors
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.jobs import Outcome
from inv_envs.baselines.sweeps.planning import plan_jobs


@pytest.fixture
def pools(monkeypatch):
    """The size of each pool that is started. Its jobs run in this process, one after the other."""
    sizes = []

    def pool(workers, **_):
        sizes.append(workers)
        return lambda calls: (function(*arguments) for function, arguments, _ in calls)

    monkeypatch.setattr(executors.joblib, "Parallel", pool)
    return sizes


def test_a_large_solve_waits_until_it_can_run_beside_fewer_workers(monkeypatch, pools):
    def needs_its_seed_in_gb(job, *_):
        Resources(8).require(Size(job.seed * 1e9, ""))
        return Outcome(job, {"threads": thread_count()})

    monkeypatch.setenv("INV_ENVS_THREADS", "8")
    monkeypatch.setattr(executors, "memory_bytes", lambda: 12e9)
    monkeypatch.setattr(executors, "run_job", needs_its_seed_in_gb)
    monkeypatch.setattr("inv_envs.agents.core.resources.container_bytes", lambda: float("inf"))
    jobs = plan_jobs(Sweep(envs="LostSales-v0", agents="random", seeds=[7, 0, 1, 2, 3, 4]))
    threads = {each.job.seed: each.result["threads"] for each in executors.run_locally(jobs, 4)}
    assert threads == {0: 2, 1: 2, 2: 2, 3: 4, 4: 4, 7: 8} and pools == [4, 2, 1]


def test_a_small_share_does_not_turn_the_optimum_into_a_heuristic(monkeypatch, pools, tmp_path):
    monkeypatch.setattr(executors, "memory_bytes", lambda: 1000)
    custom = {"LostSales-v0": {"mine": {"lead_time": 1, "lost_sale_cost": 5.5}}}
    sweep = Sweep(
        envs="LostSales-v0", instances="mine", custom=custom, agents="myopic", seeds=[0, 1], episodes=4
    )
    assert benchmark(sweep, tmp_path, workers=2).finished == 2 and pools == [2, 1]
    assert [each["score"]["reference"] for each in read_results(tmp_path)] == ["optimal"] * 2


def test_the_default_workers_fit_the_memory(monkeypatch):
    monkeypatch.setenv("INV_ENVS_THREADS", "64")
    for memory, workers in ((4e9, 4), (1e8, 1), (float("inf"), 64)):
        monkeypatch.setattr(executors, "memory_bytes", lambda memory=memory: memory)
        assert executors.default_workers() == workers
