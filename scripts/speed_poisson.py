"""Time the Poisson solvers beside a plain recursion, and the network's step at 2 and 20 retailers."""

import argparse
import time
import tracemalloc
from functools import partial

import gymnasium as gym
from measure_solver import measure
from poisson_plain import plain_optimum

from inv_envs.agents import solve
from inv_envs.core.model import Model
from inv_envs.models.poisson_multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson_single_stage import PoissonSingleStage
from inv_envs.text import format_table

ENVS = 1024


def solved_cost(kind: type[Model], instance: str) -> float:
    return -solve(kind(**kind.named_instances[instance]), cache=False).value


def step_costs(retailers: int, envs: int) -> tuple[float, float]:
    """The CPU microseconds and the peak kilobytes of one env's step, under random actions."""
    vector = gym.make_vec("PoissonMultiEchelon-v0", envs, retailers=retailers)
    vector.reset(seed=0)
    vector.action_space.seed(0)
    actions = [vector.action_space.sample() for _ in range(4)] * 24
    seconds = []
    for _ in range(5):
        vector.reset()
        began = time.process_time()
        for action in actions:
            vector.step(action)
        seconds.append((time.process_time() - began) / len(actions))
    tracemalloc.start()
    vector = gym.make_vec("PoissonMultiEchelon-v0", envs, retailers=retailers)
    vector.reset(seed=0)
    for action in actions:
        vector.step(action)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e6 * min(seconds) / envs, peak / envs / 1e3


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    plain = measure(lambda: plain_optimum(PoissonSingleStage()), 1)
    rows = [("PoissonSingleStage", "default", "plain recursion", *plain)]
    for kind, instances, repeats in (
        (PoissonSingleStage, ("default", "large"), 3),
        (PoissonMultiEchelon, ("serial", "default", "large"), 1),
    ):
        for name in instances:
            rows.append((kind.__name__, name, "solve", *measure(partial(solved_cost, kind, name), repeats)))
    print(format_table(rows, ["model", "instance", "method", "cost", "CPU ms", "peak MB"]), end="\n\n")

    growth = []
    for envs in (1, ENVS):
        few, many = step_costs(2, envs), step_costs(20, envs)
        for unit, small, large in zip(("CPU microseconds", "peak kB"), few, many, strict=True):
            growth.append((f"{envs:,}", unit, f"{small:.3g}", f"{large:.3g}", f"{large / small:.1f}"))
    print(format_table(growth, ["envs", "per env and step", "2 retailers", "20 retailers", "ratio"]))


if __name__ == "__main__":
    main()
