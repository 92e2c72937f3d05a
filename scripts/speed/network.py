"""The network envs' speed beside gym-invmgmt's on OR-Gym's network, and their growth with the stores.

The peer is no dependency: `pip install gym-invmgmt==0.2.1` adds the first table.
"""

import argparse
import importlib
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.agents import solve
from inv_envs.agents.network.echelons import Echelons
from inv_envs.agents.network.free_stock import free_stock_bound
from inv_envs.baselines import instance_parameters
from inv_envs.models.network import SupplyNetwork
from inv_envs.models.network.instances import many_stores
from inv_envs.text import format_table
from scripts.speed.envs import VECTOR_ENVS, speed

FINITE = "SupplyNetworkFinite-v0"
STORES = (50, 500)


def stepping(env: Any, requests: Any, envs: int = 1) -> Callable[[], int]:
    """A round of these actions, resets included. It returns its env steps."""
    env.reset(seed=0)

    def run() -> int:
        for action in requests:
            _, _, terminated, truncated, _ = env.step(action)
            if envs == 1 and (terminated or truncated):
                env.reset()
        return len(requests) * envs

    return run


def beside_the_peer(rounds: int) -> str:
    """All three request 0 to 40 units on each link, at random."""
    importlib.import_module("gym_invmgmt")
    network, rng = instance_parameters(FINITE, "or-gym-network-backorder"), np.random.default_rng(0)
    env: Any = gym.make(FINITE, **network)
    largest = env.unwrapped.model.network.links["max_order"]

    def actions(*shape: int) -> Any:
        return (2 * rng.uniform(0, 40, (*shape, largest.size)) / largest - 1).astype(np.float32)

    peer = stepping(gym.make("GymInvMgmt/MultiEchelon-v0"), rng.uniform(0, 40, (150, largest.size)))
    runs = {
        "one env": stepping(env, actions(3000)),
        f"{VECTOR_ENVS:,} envs": stepping(
            gym.make_vec(FINITE, VECTOR_ENVS, **network), actions(62, VECTOR_ENVS), VECTOR_ENVS
        ),
    }
    rows = []
    for name, run in runs.items():
        theirs, ours = np.transpose([(speed(peer), speed(run)) for _ in range(rounds + 1)][1:])
        low, middle, high = np.percentile(ours / theirs, [25, 50, 75])
        rows.append(
            [
                name,
                f"{np.median(ours):,.0f}",
                f"{np.median(theirs):,.0f}",
                f"{middle:,.0f} ({low:,.0f} to {high:,.0f})",
            ]
        )
    return format_table(
        rows, ["OR-Gym's network", "steps a second", "gym-invmgmt, one env", "ratio (quartiles)"]
    )


def seconds(work: Callable[[], Any], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def growth(stores: int, rounds: int) -> list[str]:
    network: dict[str, Any] = many_stores(stores) | {"demand_correlation": 0.5}
    make = partial(gym.make_vec, "SupplyNetwork-v0", 64, **network)
    making = seconds(make, 3)
    actions = np.random.default_rng(0).uniform(-1, 0, (256, 64, stores + 1)).astype(np.float32)
    one = stepping(gym.make("SupplyNetwork-v0", **network), actions[:, 0].copy())
    tracemalloc.start()
    envs = make()
    # Two steps reach the peak, and tracing takes time that is quadratic in the size of `info`.
    stepping(envs, actions[:2], 64)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    many = stepping(envs, actions, 64)
    model = SupplyNetwork(**network)
    steps = [f"{1e6 * seconds(run, rounds) / 256 / envs:.1f}" for run, envs in ((one, 1), (many, 64))]
    solves: list[Callable[[], Any]] = [
        partial(Echelons, model),
        partial(solve, model, cache=False),
        partial(free_stock_bound, model.replace(unmet_demand="lost")),
    ]
    return [
        str(stores),
        f"{making:.2f}",
        *steps,
        f"{peak / 1e6:.0f}",
        *(f"{seconds(each, 1):.2f}" for each in solves),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11, help="the median round counts")
    rounds = parser.parse_args().rounds
    if find_spec("gym_invmgmt"):
        print(beside_the_peer(rounds), end="\n\n", flush=True)
    solve("SupplyNetwork-v0", cache=False)  # Compiles the kernels.
    header = [
        "stores",
        "make, s",
        "step, us",
        "step of 64, us each",
        "64 envs, MB",
        "balance bound, s",
        "solve, s",
        "lost-sales bound, s",
    ]
    print(format_table([growth(stores, min(rounds, 5)) for stores in STORES], header))


if __name__ == "__main__":
    main()
