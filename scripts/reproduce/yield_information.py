"""Dettenbach and Thonemann's value of yield information under discrete demand, beside ours."""

import argparse
from itertools import product
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from inv_envs.agents import make_agent, solve
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.random_yield.exact import solver as exact
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from inv_envs.text import format_table

DEMANDS = {  # The distribution, where it is cut, the order limit, the stock limit, the published saving.
    "poisson": (stats.poisson(2), 6, 15, 50, "6.8%"),
    "geometric": (stats.nbinom(1, 1 / 3), 12, 15, 50, "2.8%"),
    "binomial": (stats.binom(24, 0.5), 18, 36, 120, "22.9%"),
}
ERRORS = {
    ("opt", "never"): "1.6%",
    ("opt", "always"): "0.03%",
    ("mult", "never"): "14.8%",
    ("mult", "always"): "4.3%",
}
RATES, RATIOS = (0.9, 0.94, 0.98), (0.85, 0.9, 0.95, 0.99)
NARROW = {"max_order": 26, "inventory_limit": 47}
"""At lead time 4 these leave 50 million states of the paper's 452 million."""
EXACT_STATES = 1_000_000
"""Larger instances score the heuristics by simulation, paired with the optimal policy."""


class Case(NamedTuple):
    demand: str
    lead_time: int
    saving: float
    errors: dict[tuple[str, str], float]


def instance(demand: str, lead_time: int, rate: float, ratio: float, tracking: Any) -> RandomYieldTracking:
    distribution, largest, max_order, inventory_limit, _ = DEMANDS[demand]
    return RandomYieldTracking(
        lead_time=lead_time,
        yield_rate=(rate,) + (1.0,) * (lead_time - 1),
        backorder_cost=ratio / (1 - ratio),
        tracking=tracking,
        tracking_cost=0,
        demand=np.diff(distribution.cdf(range(largest)), prepend=0, append=1),
        max_order=max_order,
        inventory_limit=inventory_limit,
    )


def narrow_savings(lead_times: list[int]) -> None:
    """The binomial savings within narrower limits. A shorter lead time shows what those limits do."""
    for lead_time in lead_times:
        savings = []
        for rate, ratio in product(RATES, RATIOS):
            models = (instance("binomial", lead_time, rate, ratio, each) for each in ("never", "always"))
            blind, informed = (
                solve(model.replace(**NARROW), 0.9, tolerance=5e-3, cache=False).stationary_value
                for model in models
            )
            assert blind is not None and informed is not None
            savings.append(1 - informed / blind)
            figures = f"{-blind:.1f} without tracking, {-informed:.1f} with, saving {savings[-1]:.2%}"
            print(f"lead time {lead_time}, yield {rate}, ratio {ratio}: {figures}", flush=True)
        print(f"lead time {lead_time}, mean: {percent(savings)}", flush=True)


def run(demand: str, lead_time: int, rate: float, ratio: float) -> Case:
    costs, errors = {}, {}
    for tracking in ("never", "always"):
        model = instance(demand, lead_time, rate, ratio, tracking)
        small = Layout(model).states <= EXACT_STATES
        solution = solve(model, 0.9, tolerance=1e-6 if small else 1e-3, cache=False, check_limits=False)
        assert solution.stationary_value is not None
        costs[tracking] = best = solution.stationary_value * (1 - 0.9)
        if not small:
            best = simulate(model, solution.agent.policy, envs=1024).mean()
        for name in ("opt", "mult"):
            policy = make_agent(name, model).policy
            value = (
                exact.average_value(model, policy, 1e-6)
                if small
                else simulate(model, policy, envs=1024).mean()
            )
            errors[name, tracking] = value / best - 1
    return Case(demand, lead_time, 1 - costs["always"] / costs["never"], errors)


def percent(shares: list[float]) -> str:
    return f"{mean(shares):.2%}" if shares else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demands", nargs="+", choices=DEMANDS, default=list(DEMANDS), help="default: all")
    parser.add_argument("--lead-times", nargs="+", type=int, choices=range(1, 5), default=range(1, 5))
    parser.add_argument("--largest", action="store_true", help="add binomial demand at lead time 4 (6 GB)")
    parser.add_argument("--narrow", action="store_true", help="only the binomial savings, in narrower limits")
    arguments = parser.parse_args()
    if arguments.narrow:
        narrow_savings(arguments.lead_times)
        return
    design = product(arguments.demands, arguments.lead_times, RATES, RATIOS)
    cases = [run(*case) for case in design if arguments.largest or case[:2] != ("binomial", 4)]

    rows = []
    for demand in arguments.demands:
        own = [case for case in cases if case.demand == demand]
        groups = [[case for case in own if case.lead_time == lead_time] for lead_time in arguments.lead_times]
        savings = [percent([case.saving for case in group]) for group in [*groups, own]]
        rows.append([demand, *savings, DEMANDS[demand][-1]])
    lead_times = [f"lead time {lead_time}" for lead_time in arguments.lead_times]
    print(format_table(rows, ["saving", *lead_times, "mean", "published"]))
    groups = [[case for case in cases if case.demand == demand] for demand in arguments.demands] + [cases]
    rows = [
        [*key, *(percent([case.errors[key] for case in group]) for group in groups), published]
        for key, published in ERRORS.items()
    ]
    print("\n" + format_table(rows, ["error of", "tracking", *arguments.demands, "mean", "published"]))


if __name__ == "__main__":
    main()
