"""Wall time of the solvers with one thread and with several, beside plain arithmetic in the same run.

    python -m scripts.speed.threads [CASE ...] [--threads N] [--rounds N]

Each round runs every case once with one thread and once with N. A figure is the shortest time of the rounds,
since compiling and other programs can only add to it. The arithmetic shows the most that this machine gives.
"""

import argparse
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import gymnasium as gym

from inv_envs.agents import solve
from inv_envs.agents.core.threads import thread_count
from inv_envs.jit.compile import kernel
from inv_envs.text import format_table
from scripts.speed.tabular import Pipeline

STEPS = 300_000_000


@kernel
def _add_up(steps: int) -> float:
    total = 0.0
    for step in range(steps):
        total = 0.5 * total + step
    return total


def arithmetic() -> float:
    """A loop that touches no memory, split evenly over plain threads."""
    threads = thread_count()
    with ThreadPoolExecutor(threads) as pool:
        return float(all(pool.map(_add_up, [STEPS // threads] * threads)))


def optimum(env: Any, discount: float | None = None, **parameters: Any) -> float:
    env = gym.make(env, **parameters) if parameters else env
    return solve(env, discount, cache=False, progress=False).value


random_yield = partial(optimum, "RandomYieldTracking-v0", lead_time=4)
CASES: dict[str, Callable[[], float]] = {
    "arithmetic": arithmetic,
    "random-yield": partial(random_yield, 0.9, tracking="never", max_order=16),
    "random-yield-dynamic": partial(random_yield, max_order=13),
    "lost-sales": partial(optimum, "LostSales-v0", lead_time=6, lost_sale_cost=9),
    "general": partial(optimum, Pipeline(digits=5)),
    "perishable": partial(optimum, "Perishable-v0", instance="dcl-m4-l2-sd2-fifo"),
    "small-random-yield": partial(random_yield, lead_time=3, tracking="never", max_order=16),
    "small-lost-sales": partial(optimum, "LostSales-v0", lead_time=3),
    "small-general": partial(optimum, "Perishable-v0", shelf_life=2),
}
"""The small cases show that a thread loses nothing where it has little to gain."""


def timed(case: str, threads: int) -> tuple[float, float]:
    """The wall seconds and the result."""
    os.environ["INV_ENVS_THREADS"] = str(threads)
    began = time.perf_counter()
    result = CASES[case]()
    return time.perf_counter() - began, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--threads", type=int, choices=range(2, 1025), metavar="N", default=2)
    parser.add_argument("--rounds", type=int, choices=range(1, 100), metavar="N", default=3)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    cases, counts = list(dict.fromkeys(["arithmetic", *(given.cases or CASES)])), (1, given.threads)
    runs: dict[tuple[str, int], list[tuple[float, float]]] = {(c, n): [] for c in cases for n in counts}
    for _ in range(given.rounds):
        for case in cases:
            for _ in range(3 if case.startswith("small") else 1):
                for threads in counts:
                    runs[case, threads].append(timed(case, threads))
    rows = []
    for case in cases:
        alone, shared = (min(runs[case, threads])[0] for threads in counts)
        same = len({result for threads in counts for _, result in runs[case, threads]}) == 1
        rows.append([case, f"{alone:.3f}", f"{shared:.3f}", f"{alone / shared:.2f}", "yes" if same else "NO"])
    print(format_table(rows, ["case", "1 thread, s", f"{given.threads} threads, s", "ratio", "same result"]))


if __name__ == "__main__":
    main()
