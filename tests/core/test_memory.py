"""The memory limit follows the machine and the container, and holds before a refusal too."""

import math
import weakref

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, TooLargeError, machine
from inv_envs.agents import best_known, solve
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.lost_sales.exact import Table


@pytest.fixture
def container(monkeypatch, tmp_path):
    """Stands in for the kernel's files, on a machine of 64 GB."""

    def enter(membership, files):
        (tmp_path / "cgroup").write_text(membership)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        machine.container_bytes.cache_clear()

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_physical_bytes", lambda: 64e9)
    yield enter
    machine.container_bytes.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/\n", {"memory.max": 2 * 10**9}, 2e9),
        ("0::/\n", {"memory.max": "max"}, math.inf),
        ("0::/slurm/job/step\n", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 10**9}, 1e9),
        ("4:memory:/docker/abc\n1:cpu:/\n0::/\n", {"memory/memory.limit_in_bytes": 3 * 10**9}, 3e9),
        ("4:memory:/mine\n", {"memory/other/memory.limit_in_bytes": 10**9}, math.inf),
        ("", {}, math.inf),
    ],
    ids=["docker", "no limit", "slurm", "version 1", "another group", "no groups"],
)
def test_a_containers_limit_is_found(container, membership, files, limit):
    container(membership, files)
    assert machine.memory_bytes() == min(limit, 64e9)


@pytest.mark.parametrize("given", [None, 100])
def test_no_limit_is_above_a_containers(container, given):
    container("0::/\n", {"memory.max": 10**9})
    with pytest.raises(TooLargeError, match=r"limit of 0.4 GB \(what this container's 1 GB leave free\)"):
        solve(gym.make("LostSales-v0", lead_time=8), memory_gb=given)
    assert Resources(0.1).memory_gb == 0.1
    with pytest.raises(ParameterError, match="of 1 GB of memory"):
        gym.make_vec("LostSales-v0", 10**7)


def test_a_small_machine_lowers_the_default_but_not_a_given_limit(container, monkeypatch):
    container("", {})
    assert Resources().memory_gb == 8
    monkeypatch.setattr(machine, "_physical_bytes", lambda: 4e9)
    assert (Resources().memory_gb, Resources(16).memory_gb) == (3.1, 16)


def test_running_out_of_memory_is_a_refusal_that_frees_the_tables(monkeypatch):
    tables = []

    def greedy(*_):
        table = np.zeros(10)
        tables.append(weakref.ref(table))
        np.zeros(2**57)

    monkeypatch.setattr(Table, "solve", greedy)
    env = gym.make("LostSales-v0", lead_time=1, lost_sale_cost=3.3)
    with pytest.raises(TooLargeError, match=r"ran out of memory.*These agents work") as caught:
        solve(env, cache=False)
    assert isinstance(caught.value.__cause__, MemoryError) and tables[0]() is None
    assert "too large" in best_known(env, cache=False).details["note"]
