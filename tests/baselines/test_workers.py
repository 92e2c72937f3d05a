"""Workers that die, are missing or are orphaned, and users' own models on them."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import gymnasium as gym
import psutil
import pytest

from inv_envs import ParameterError, registry
from inv_envs.baselines import Sweep, benchmark, report
from inv_envs.baselines.sweeps import executors
from inv_envs.baselines.sweeps.jobs import Outcome
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.sweeps.worker import portable_entry, run_job
from tests.baselines.clusters import loopback_cluster
from tests.clocks import HANG_SECONDS

ROOT = Path(__file__).resolve().parents[2]
SMALL = {"envs": "LostSales-v0", "instances": "small", "episodes": 2}
STALL = '''
import numpy as np
from inv_envs.core.model import Decision, Dynamics, Model, Variable

def transition(state, action, noise, info):
    """A newsvendor with demands of 0 and 1 alike. Stocking one unit costs a half."""
    stock, demand = action[:, 0], noise[:, 0]
    sales = np.minimum(stock, demand)
    info[:] = (stock - sales) * 1.0 + (demand - sales) * 3, demand, sales

class Stall(Model):
    def build_dynamics(self):
        variables, decisions = (Variable("day", 0, 1),), (Decision("order", 1),)
        return Dynamics(transition, (), variables, decisions, costs=("cost",), noise=([0.5, 0.5],))

    def start(self, rng, envs):
        return np.zeros((envs, 1))

class Vague(Stall):
    """Its noise is not declared, so it has no answer."""
    def build_dynamics(self):
        return Dynamics(transition, (), (Variable("day", 0, 1),), (Decision("order", 1),), costs=("cost",))

    def draw(self, rng, steps, envs):
        return rng.integers(2, size=(steps, envs, 1))

def always(env):
    return lambda observation: 1
'''


def wait_until(condition):
    deadline = time.monotonic() + HANG_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux ends a worker that holds the lock.")
@pytest.mark.parametrize("sent", [signal.SIGKILL, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_workers_end_with_a_killed_sweep(tmp_path, sent):
    stuck = "--agent", "tests.baselines.own_agents:stuck"
    jobs = "--env", "LostSales-v0", *stuck, "--seed", "0", "--seed", "1", "--workers", "2"
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with (tmp_path / "log").open("w") as log:
        sweep = subprocess.Popen([sys.executable, "-m", "inv_envs", "benchmark", *jobs], stderr=log, **where)
    children = []
    try:
        wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2 or sweep.poll() is not None)
        children = psutil.Process(sweep.pid).children(recursive=True)
        assert {int(each.stem) for each in tmp_path.glob("*.pid")} <= {each.pid for each in children}
        sweep.send_signal(sent)
        assert sweep.wait() == -sent
        wait_until(lambda: all(map(has_ended, children)))
    finally:
        sweep.kill()
        for each in (each for each in children if not has_ended(each)):
            each.kill()
    assert ("the same command resumes" in (tmp_path / "log").read_text()) == (sent == signal.SIGTERM)


def test_a_scheduler_without_workers_is_named_and_given_up(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(executors, "_POLL_SECONDS", 0.02)
    with loopback_cluster(workers=0) as cluster, pytest.raises(ParameterError, match="has no workers"):
        benchmark(
            Sweep(agents="random", **SMALL), tmp_path, scheduler=cluster.scheduler_address, worker_timeout=0.1
        )
    assert caplog.text.count("Waiting up to") == 1


RUNNING, RELEASED = threading.Event(), threading.Event()


def deadly_for_seed_0(job, *_):
    """Stands in for `run_job`: seed 0 asks the test to kill its worker."""
    from tests.baselines.test_workers import RELEASED, RUNNING

    if job.seed == 0:
        RUNNING.set()
        RELEASED.wait(HANG_SECONDS)
    return Outcome(job, {})


def test_a_dask_workers_death_fails_only_the_job_that_caused_it(monkeypatch):
    monkeypatch.setattr(executors, "run_job", deadly_for_seed_0)
    jobs, outcomes = plan_jobs(Sweep(agents="random", seeds=[0, 1], **SMALL)), []
    with loopback_cluster(workers=1, allowed_failures=0) as cluster:
        scheduler = cluster.scheduler
        sweep = threading.Thread(
            target=lambda: outcomes.extend(executors.run_on_cluster(jobs, scheduler.address))
        )
        sweep.start()
        try:
            for held in (2, 1):  # First seed 1 waits on the same worker. Then each job runs alone.
                assert RUNNING.wait(HANG_SECONDS)
                RUNNING.clear()
                (worker,) = scheduler.workers.values()
                wait_until(lambda: len(worker.processing) == held)  # noqa: B023
                cluster.sync(scheduler.remove_worker, worker.address, stimulus_id="death", close=False)
                cluster.scale(len(cluster.worker_spec) + 1)
            sweep.join(HANG_SECONDS)
        finally:
            RELEASED.set()
    assert {each.job.seed: "died" in each.error for each in outcomes} == {0: True, 1: False}


@pytest.fixture
def stall(command, tmp_path, monkeypatch):
    """A user's module in the current folder. Gives a function that edits it, as between two commands."""

    def forget():
        sys.modules.pop("my_stall", None)
        for env_id in (each for each in registry.env_ids() if each.startswith("my_stall")):
            del registry._entries[env_id], gym.registry[env_id]

    def write(holding_cost):
        (tmp_path / "my_stall.py").write_text(STALL.replace("* 1.0", f"* {holding_cost}"))

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write(1.0)
    yield write, forget
    forget()


def test_an_own_model_runs_again_after_its_code_changed(command, stall, tmp_path):
    write, forget = stall
    assert command("solve", "my_stall:Stall", "--json")["value"] == pytest.approx(-0.5)
    run = "benchmark", "--env", "my_stall:Stall", "--agent", "optimal", "--episodes", "2", "--json"
    assert [command(*run, "--workers", "2")["finished"] for _ in range(2)] == [1, 0]
    write(2.0)
    forget()
    assert command(*run, "--workers", "2")["finished"] == 1  # On the same workers, which know the old code.
    forget()
    values = {row["instance"].split(", ")[-1]: row["value"] for row in command("report", "--json")}
    assert values == pytest.approx({"current)": -1, "since edited)": -0.5})


def test_a_worker_with_other_code_stores_nothing(command, stall):
    (job,) = plan_jobs(Sweep(envs="my_stall:Stall", agents="optimal"))
    entry = portable_entry(job.env)
    stall[0](2.0)
    stall[1]()
    assert "different code" in run_job(job, ".", entry).error


def test_a_model_with_no_answer_is_ranked_by_value(command, stall, tmp_path):
    config = Sweep(envs="my_stall:Vague", agents=["random", "my_stall:always"], seeds=[0, 1], episodes=4)
    with loopback_cluster(workers=1) as cluster:
        assert benchmark(config, "results", scheduler=cluster.scheduler_address).failures == []
    (board,) = report("results", html="page.html", csv="table.csv", latex="table.tex")
    assert [each.mean("value") for each in board.standings] == pytest.approx([-0.5, -1], abs=0.05)
    text = command("report")
    assert "no reference" in text and "value's 95% interval" in text and "nan" not in text.lower()
