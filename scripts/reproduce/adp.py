"""The gap of the agent `adp` to the exact optimum, and its cost beside `opt` where none is at hand."""

import argparse
import time
from typing import Any, Literal, NamedTuple

import numpy as np

from inv_envs.agents import make_agent, solve
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.random_yield.adp.solver import adp
from inv_envs.baselines import evaluate
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from inv_envs.text import format_table
from tests.published import read_table


class Instance(NamedTuple):
    """A scenario, by the columns of Table EC.1."""

    lead_time: int
    yield_per_period: float
    critical_ratio: float
    tracking: Literal["dynamic", "always", "never"]
    tracking_cost: float

    def model(self) -> RandomYieldTracking:
        return RandomYieldTracking(
            lead_time=self.lead_time,
            yield_rate=(self.yield_per_period,),
            backorder_cost=round(self.critical_ratio / (1 - self.critical_ratio)),
            tracking=self.tracking,
            tracking_cost=self.tracking_cost,
            max_order=16,
        )


DOZEN = [
    Instance(2, 0.9, 0.99, "never", 0),
    Instance(2, 0.94, 0.9, "always", 0),
    Instance(2, 0.98, 0.95, "never", 0),
    Instance(2, 0.9, 0.95, "dynamic", 1),
    Instance(3, 0.9, 0.9, "never", 0),
    Instance(3, 0.94, 0.99, "never", 0),
    Instance(3, 0.98, 0.95, "always", 0),
    Instance(3, 0.9, 0.95, "dynamic", 1),
    Instance(4, 0.9, 0.99, "never", 0),
    Instance(4, 0.94, 0.95, "never", 0),
    Instance(4, 0.9, 0.95, "always", 0),
    Instance(4, 0.98, 0.9, "always", 0),
]
LONG = [
    Instance(6, 0.9, 0.95, "always", 1),
    Instance(6, 0.9, 0.95, "never", 1),
]
COLUMNS = ["lead time", "yield", "ratio", "tracking", "fee"]


def train(model: RandomYieldTracking, **options: Any) -> tuple[Agent, float]:
    """The agent, and the CPU seconds that it took to learn."""
    start = time.process_time()
    policy = adp(model, **options)
    return Agent("adp", policy, model, normalize=True), time.process_time() - start


def published_gap(instance: Instance) -> str:
    for row in read_table("voelkel_table_ec1"):
        if all(row[name] == str(value) for name, value in instance._asdict().items()):
            return f"{float(row['adp_cost']) / float(row['optimal_cost']) - 1:.2%}"
    return ""


def gaps(instances: list[Instance], discount: float | None, **options: Any) -> None:
    """With a discount, costs are the papers': a policy's average cost over (1 - discount)."""
    rows, found = [], []
    for instance in instances:
        model = instance.model()
        agent, seconds = train(model, discount=discount, **options)
        score, solution = evaluate(agent, model, steps=400, warmup=100), solve(model, discount)
        cost, optimum = -score.value / (1 - (discount or 0)), -(solution.stationary_value or solution.value)
        error = (score.value_interval[1] - score.value_interval[0]) / 2 / abs(score.value)
        found.append(cost / optimum - 1)
        figures = [f"{optimum:.3f}", f"{cost:.3f}", f"{found[-1]:.2%} +- {error:.2%}"]
        rows.append([*instance, *figures, published_gap(instance), f"{seconds:.1f}"])
    print(format_table(rows, [*COLUMNS, "optimum", "adp", "gap", "published gap", "CPU s"]))
    print(f"Mean gap {np.mean(found):.2%}, worst {max(found):.2%}.\n", flush=True)


def beside_opt(instances: list[Instance], **options: Any) -> None:
    rows = []
    for instance in instances:
        model = instance.model()
        agent, seconds = train(model, **options)
        ours, theirs = (
            -simulate(model, each.policy, warmup=100) for each in (agent, make_agent("opt", model))
        )
        saving = Estimate.of((theirs - ours) / theirs.mean())
        figures = [f"{theirs.mean():.2f}", f"{ours.mean():.2f}", f"{saving.mean:.1%} +- {saving.error:.1%}"]
        rows.append([*instance, *figures, f"{seconds:.1f}"])
    print(format_table(rows, [*COLUMNS, "opt", "adp", "saving", "CPU s"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["dozen", "5", "6"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="5 and 6 are lead times")
    parser.add_argument("--discount", type=float, help="0.9 in the paper; default: the long-run average")
    parser.add_argument("--iterations", type=int, help="default: the agent's own budget")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    options = {"discount": given.discount, "iterations": given.iterations, "seed": given.seed}
    adp(DOZEN[0].model(), iterations=100)  # Compiles the kernels outside the timings.
    if "dozen" in given.parts:
        print("Lead times 2 to 4. Published over 162 instances: mean gap 0.21%, worst 1.6%.")
        gaps(DOZEN, **options)
    if "5" in given.parts:
        gaps([each._replace(lead_time=5) for each in LONG], **options)
    if "6" in given.parts:
        beside_opt(LONG, **options)


if __name__ == "__main__":
    main()
