"""Wall time of the solvers with one thread and with several, beside plain arithmetic in the same run.

    python -m scripts.speed.threads [CASE ...] [--threads N] [--rounds N]

Each round runs every case with one thread, with N threads, and as N processes of one thread side by side. The
last shares no work and never waits, so its gain is what the hardware gives this very code. That is far below
N where the "cores" are hyperthreads of one core, as in many virtual machines. Scalar arithmetic does not show
this, and vector arithmetic does. A figure is from the fastest round, as other programs can only add time.
"""

import argparse
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from inv_envs.agents import solve
from inv_envs.agents.core.threads import thread_count
from inv_envs.baselines.suites.instances import instance_parameters
from inv_envs.jit.compile import kernel
from inv_envs.text import format_table
from scripts.speed.tabular import Pipeline


@kernel
def _scalars(repeats: int) -> float:
    """Each step waits for the last, which leaves most of a core idle."""
    total = 0.0
    for step in range(1000 * repeats):
        total = 0.5 * total + step
    return total


@kernel
def _vectors(repeats: int) -> float:
    """Independent steps on an array that fits the first cache, which keep a core busy."""
    totals = np.zeros(2048)
    for _ in range(5 * repeats):
        for place in range(totals.size):
            totals[place] = 0.5 * totals[place] + 1
    return totals[0]


def arithmetic(loop: Callable[[int], float]) -> float:
    """A loop, split evenly over plain threads."""
    threads = thread_count()
    with ThreadPoolExecutor(threads) as pool:
        return float(all(pool.map(loop, [200_000 // threads] * threads)))


def optimum(env: Any, discount: float | None = None, **parameters: Any) -> float:
    env = gym.make(env, **parameters) if parameters else env
    return solve(env, discount, cache=False, progress=False, check_limits=False).value


random_yield = partial(optimum, "RandomYieldTracking-v0", lead_time=4)
CASES: dict[str, Callable[[], float]] = {
    "scalar-arithmetic": partial(arithmetic, _scalars),
    "vector-arithmetic": partial(arithmetic, _vectors),
    "random-yield": partial(random_yield, 0.9, tracking="never", max_order=16),
    "random-yield-dynamic": partial(random_yield, max_order=11),
    "lost-sales": partial(optimum, "LostSales-v0", lead_time=6, lost_sale_cost=19),
    "general": partial(optimum, Pipeline(digits=5)),
    "perishable": partial(
        optimum, "Perishable-v0", **instance_parameters("Perishable-v0", "dcl-m5-l1-sd2-mixed")
    ),
    "small-random-yield": partial(random_yield, lead_time=3, tracking="never", max_order=16),
    "small-lost-sales": partial(optimum, "LostSales-v0", lead_time=3),
    "small-general": partial(optimum, "Perishable-v0", shelf_life=2),
}
"""The small cases show that a thread loses nothing where it has little to gain."""


class Timing(NamedTuple):
    wall: float
    cpu: float
    result: float


def timed(case: str, threads: int) -> Timing:
    os.environ["INV_ENVS_THREADS"] = str(threads)
    wall, cpu = time.perf_counter(), time.process_time()
    result = CASES[case]()
    return Timing(time.perf_counter() - wall, time.process_time() - cpu, result)


def side_by_side(case: str, processes: int) -> float:
    """The wall seconds for each solve, if that many run at once. Forked processes keep the kernels."""
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        return 1 / sum(1 / each.wall for each in pool.starmap(timed, [(case, 1)] * processes, chunksize=1))


def row_of(case: str, alone: list[Timing], shared: list[Timing], apart: list[float]) -> list[str]:
    one, many = min(alone), min(shared)
    ceiling = f"{one.wall / min(apart):.2f}" if apart else ""
    same = "yes" if len({each.result for each in alone + shared}) == 1 else "NO"
    gain, busy = f"{one.wall / many.wall:.2f}", f"{many.cpu / many.wall:.2f}"
    return [case, f"{one.wall:.3f}", f"{many.wall:.3f}", gain, ceiling, busy, same]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--threads", type=int, choices=range(2, 1025), metavar="N", default=2)
    parser.add_argument("--rounds", type=int, choices=range(1, 100), metavar="N", default=3)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    cases = dict.fromkeys(["scalar-arithmetic", "vector-arithmetic", *(given.cases or CASES)])
    runs: dict[str, tuple[list[Timing], list[Timing], list[float]]] = {case: ([], [], []) for case in cases}
    for _ in range(given.rounds):
        for case, (alone, shared, apart) in runs.items():
            small = case.startswith("small")
            for _ in range(3 if small else 1):
                alone.append(timed(case, 1))
                shared.append(timed(case, given.threads))
            if not small and "arithmetic" not in case:
                apart.append(side_by_side(case, given.threads))
    header = [
        "case",
        "1 thread, s",
        f"{given.threads} threads, s",
        "gain",
        "side by side",
        "cores busy",
        "same",
    ]
    print(format_table([row_of(case, *found) for case, found in runs.items()], header))


if __name__ == "__main__":
    main()
