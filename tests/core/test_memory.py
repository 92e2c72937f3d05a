"""The memory limit follows the machine and the container, and holds before a refusal too."""

import math
import tracemalloc
import weakref
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, TooLargeError, machine
from inv_envs.agents import solve
from inv_envs.agents.best.search import find_best
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.lost_sales import heuristics
from inv_envs.agents.lost_sales.exact import Table
from inv_envs.agents.lost_sales.family import LostSalesFamily
from inv_envs.models.lost_sales.model import LostSales

FIXED = partial(heuristics.constant_order, quantity=4)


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
    monkeypatch.setattr(LostSalesFamily, "agents", lambda family: {"myopic": heuristics.myopic})
    monkeypatch.setattr(LostSalesFamily, "bound", lambda family: None)
    env = gym.make("LostSales-v0", lead_time=1, lost_sale_cost=3.3)
    with pytest.raises(TooLargeError, match=r"ran out of memory.*These agents work") as caught:
        solve(env, cache=False)
    assert isinstance(caught.value.__cause__, MemoryError) and tables[0]() is None
    assert "too large" in find_best(LostSalesFamily(env.unwrapped.model), cache=False).cause


def test_the_relaxation_behind_a_bound_keeps_to_the_limit_too(monkeypatch):
    limits = []
    monkeypatch.setattr(LostSalesFamily, "agents", lambda family: {"fixed": FIXED})
    monkeypatch.setattr(LostSalesFamily, "bound", lambda family: limits.append(Resources().memory_gb))
    for memory_gb in (0.25, 1e-9):
        find_best(LostSalesFamily(LostSales(lead_time=15)), memory_gb=memory_gb)
    assert limits == [0.25, 0.1]


def test_heuristics_that_are_too_large_to_tune_are_passed_over(monkeypatch):
    env = gym.make("LostSales-v0", lead_time=15, lost_sale_cost=4.5)
    monkeypatch.setattr("inv_envs.agents.core.effort.CLIMB_WORK", 0)
    monkeypatch.setattr(LostSalesFamily, "bound", lambda family: None)
    agents = {"tuned": heuristics.capped_base_stock, "fixed": FIXED}
    monkeypatch.setattr(LostSalesFamily, "agents", lambda family: agents)
    assert find_best(LostSalesFamily(env.unwrapped.model), cache=False).name == "fixed"
    del agents["fixed"]
    assert find_best(LostSalesFamily(env.unwrapped.model), cache=False).name is None


@pytest.mark.parametrize(
    ("env_id", "parameters"),
    [
        ("DualSourcing-v0", {"demand": "poisson(10000)"}),
        ("Perishable-v0", {"shelf_life": 1, "lead_time": 0, "max_order": 10**6}),
        pytest.param("DualSourcing-v0", {"regular_lead_time": 1000}, marks=pytest.mark.slow),
        pytest.param(
            "Perishable-v0",
            {"shelf_life": 1000, "lead_time": 1000, "inventory_limit": 1},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["many actions", "one state", "long pipeline", "wide state"],
)
def test_the_limit_holds_on_the_way_to_a_refusal(env_id, parameters):
    env = gym.make(env_id, **parameters)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError):
            solve(env, memory_gb=0.2, cache=False)
        assert tracemalloc.get_traced_memory()[1] < 0.2e9
    finally:
        tracemalloc.stop()
