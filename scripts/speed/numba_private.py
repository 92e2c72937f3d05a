"""Time what Numba's private options buy: each job with them and without, from an empty kernel cache."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from inv_envs.jit import numba_private
from inv_envs.registry import entry
from inv_envs.text import format_table


def model(instance: str) -> Any:
    kind = entry("RandomYieldTracking-v0").model_class
    return kind(**kind.named_instances[instance])


def least_time(run: Callable[[], object], repeats: int) -> float:
    """The least CPU time of a call, in milliseconds. The first call includes compiling."""
    return 1e3 * min(timeit.repeat(run, timer=time.process_time, repeat=repeats, number=1))


def stepping(env_id: str) -> float:
    env = gym.make(env_id).unwrapped
    env.action_space.seed(0)
    action = env.action_space.sample()

    def run() -> None:
        env.reset(seed=0)
        for _ in range(10_000):
            if env.step(action)[2]:
                env.reset()

    return least_time(run, 30)


def solving(instance: str, repeats: int) -> float:
    from inv_envs.agents import solve

    return least_time(lambda: solve(model(instance), cache=False, check_limits=False), repeats)


def learning() -> float:
    from inv_envs.agents.random_yield.adp.solver import adp

    seeds = iter(range(4))
    return least_time(lambda: adp(model("default"), discount=0.9, iterations=20_000, seed=next(seeds)), 4)


JOBS: list[tuple[str, str, Callable[[], float]]] = [
    ("NO_REFCOUNT", "solve the default yield model", lambda: solving("default", 4)),
    ("NO_REFCOUNT", "20,000 iterations of its ADP", learning),
    ("NO_REFCOUNT", "10,000 steps of one yield env", lambda: stepping("RandomYieldTracking-v0")),
    ("NO_REFCOUNT", "10,000 steps of one network", lambda: stepping("PoissonMultiEchelon-v0")),
    ("NO_WRAPPERS", "compile and solve the small yield model", lambda: solving("small", 1)),
]


def in_new_process(job: int, *flags: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "scripts.speed.numba_private", "--job", str(job), *flags]
        return subprocess.check_output(
            command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, text=True
        ).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", type=int, choices=range(len(JOBS)), help="run one job in this process")
    parser.add_argument("--without", action="store_true", help="run that job without its options")
    arguments = parser.parse_args()
    if arguments.job is not None:
        options, _, run = JOBS[arguments.job]
        if arguments.without:
            getattr(numba_private, options).clear()
        print(f"{run():.1f}")
        return
    rows = [
        (options, title, in_new_process(job), in_new_process(job, "--without"))
        for job, (options, title, _) in enumerate(JOBS)
    ]
    print(format_table(rows, ("options", "job", "ms with", "ms without")))


if __name__ == "__main__":
    main()
