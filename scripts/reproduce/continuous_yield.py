"""Dettenbach and Thonemann's results for continuous demand (sections 5.2.2 to 7), beside ours."""

import argparse
import itertools
import math
from collections import defaultdict
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import truncnorm

from inv_envs.agents import make_agent
from inv_envs.agents.core.simulation import ModelSimulator, Simulation, simulate
from inv_envs.agents.random_yield.continuous.bound import Newsvendor
from inv_envs.agents.random_yield.continuous.heuristics import mcr_mult, mult, opt_inflation
from inv_envs.agents.random_yield.inflation import two_term_inflation
from inv_envs.arrays import Floats
from inv_envs.models.random_yield.continuous import Atoms, RandomYieldContinuous
from inv_envs.text import format_table

UNLIMITED: dict[str, Any] = {"max_order": 1e4, "inventory_limit": 1e5}
"""The paper limits neither orders nor stock."""
THREE_STAGE = RandomYieldContinuous.named_instances["three-stage"]
FIVE_COSTS: list[tuple[str, dict[str, Any], float]] = [
    ("risk in period 1 of 10, informed", {"lead_time": 10}, 25.0),
    ("risk in period 10 of 10, informed", {"lead_time": 10, "risk_periods": 10}, 33.4),
    ("lead time 10, uninformed", {"lead_time": 10, "yield_information": False}, 34.6),
    ("three stages, uninformed", {**THREE_STAGE, "yield_information": False}, 96.5),
    ("three stages, informed", dict(THREE_STAGE), 67.2),
]
DESIGN: dict[str, tuple[float, ...]] = {
    "yield_cv": (0.1, 0.2, 0.3, 0.4),
    "demand_cv": (0.1, 0.2, 0.3, 0.4),
    "lead_time": (1, 5, 10, 30),
    "critical_ratio": (0.85, 0.9, 0.95, 0.99),
}


def instance(critical_ratio: float = 0.9, **parameters: Any) -> RandomYieldContinuous:
    return RandomYieldContinuous(
        backorder_cost=critical_ratio / (1 - critical_ratio), **UNLIMITED, **parameters
    )


def cases(**levels: tuple[float, ...]) -> list[dict[str, Any]]:
    return [
        dict(zip(DESIGN, values, strict=True)) for values in itertools.product(*(DESIGN | levels).values())
    ]


@cache
def cost(name: str, model: RandomYieldContinuous, envs: int) -> float:
    return -simulate(model, make_agent(name, model).policy, envs=envs, warmup=100).mean()


def information_value(name: str, envs: int, **parameters: Any) -> float:
    informed, blind = (
        cost(name, instance(yield_information=each, **parameters), envs) for each in (True, False)
    )
    return 1 - informed / blind


def five_costs(envs: int) -> None:
    rows = []
    for label, parameters, published in FIVE_COSTS:
        model = instance(**parameters)
        ours, plain = (cost(name, model, 8 * envs) for name in ("opt", "mult"))
        rows.append([label, published, f"{ours:.1f}", f"{ours / published - 1:+.1%}", f"{plain:.1f}"])
    print(format_table(rows, ["section 6", "published", "opt", "difference", "mult"]))
    value = information_value("opt", 8 * envs, **THREE_STAGE)
    print(f"Value of information with three stages: {value:.1%} (published: 30.4%).")


def heuristics(envs: int) -> None:
    rows = []
    for informed, wins, excess in ((True, 122, "2.6%"), (False, 128, "12.7%")):
        models = [instance(yield_information=informed, **case) for case in cases(demand_cv=(0.2, 0.4))]
        ratios = np.array([cost("mult", each, envs) / cost("opt", each, envs) for each in models])
        counts = [(ratios > 1).sum(), (ratios > 0.999).sum(), wins]
        rows.append([informed, *counts, f"{ratios.mean() - 1:.1%}", f"{1 - (1 / ratios).mean():.1%}", excess])
    header = ["opt wins of 128", "or within 0.1%", "published", "difference / opt", "/ mult", "published"]
    print(format_table(rows, ["Table 5: informed", *header]))


@cache
def shortfalls(yield_cv: float, demand_cv: float, inflation: float, envs: int) -> Atoms:
    """The position's shortfall from the threshold once an order's yield shows. No lead time affects it."""
    model = instance(yield_cv=yield_cv, demand_cv=demand_cv)
    shortfall, samples = np.zeros(40 * envs), []
    for demand, rate in model.draw(np.random.default_rng(0), 50, shortfall.size).transpose(0, 2, 1):
        shortfall = shortfall + demand
        shortfall -= inflation * rate * np.maximum(shortfall, 0)
        samples.append(shortfall)
    values = np.concatenate(samples[10:])
    cells = ((values - values.min()) * 50).astype(np.int64)
    counts = np.bincount(cells)
    return Atoms(
        np.bincount(cells, values)[counts > 0] / counts[counts > 0], counts[counts > 0] / values.size
    )


def thresholds(envs: int) -> None:
    """Table 5's informed cases by convolution, which gives `opt` its best threshold without tuning."""
    excess = []
    for case in cases(demand_cv=(0.2, 0.4)):
        model = instance(**case)
        rule, periods = mult(model), model.lead_time + 1
        plain, inflated = (
            Newsvendor(
                model,
                [(model.demand, periods), (shortfalls(case["yield_cv"], model.demand_cv, each, envs), 1)],
            )
            for each in (rule.inflation, opt_inflation(model))
        )
        sd = model.demand_mean * model.demand_cv * math.sqrt(periods)
        normal = NormalDist(model.demand_mean * periods, sd).inv_cdf(model.critical_ratio)
        levels = np.array([rule.threshold, normal, math.floor(normal), plain.best_position])
        excess.append((plain.cost(levels) + plain.slack) / (inflated.least_cost + inflated.slack) - 1)
    labels = ["eq. 13", "eq. 13 for untruncated demand", "that, rounded down", "the best one"]
    rows = [
        [label, (each > 0).sum(), (each > -0.003).sum(), f"{each.mean():.1%}", f"{each.min():.1%}"]
        for label, each in zip(labels, np.transpose(excess), strict=True)
    ]
    header = ["threshold of mult", "opt wins of 128", "or within 0.3%", "mean difference / opt", "least"]
    print(format_table(rows, header))


def net_stocks(
    case: dict[str, Any], informed: bool, truncated: bool, inflations: Floats, envs: int
) -> Floats:
    """`[rule, sample]`: closing stock at threshold 0, by a simulation that shares nothing with the env."""
    rng, lead_time, steps = np.random.default_rng(0), case["lead_time"], 400
    demand = truncnorm.rvs(
        -1 / case["demand_cv"], np.inf, 20, 20 * case["demand_cv"], (steps, envs), random_state=rng
    )
    shares, edge = rng.random((steps, envs)), 1 / case["yield_cv"]
    normal = truncnorm.ppf(shares, -edge, edge) if truncated else np.clip(ndtri(shares), -edge, edge)
    yields = 0.5 + 0.5 * case["yield_cv"] * normal
    position, stock = np.zeros((2, inflations.size, envs))
    orders, stocks = np.zeros((2, steps, inflations.size, envs))
    for now in range(steps):
        orders[now] = inflations[:, None] * np.maximum(-position, 0)
        then = now - lead_time  # Before the start, this finds orders that are still 0.
        position += orders[now] * (yields[now] if informed else 0.5) - demand[now]
        if not informed:
            position += orders[then] * (yields[then] - 0.5)
        stocks[now] = stock = stock + orders[then] * yields[then] - demand[now]
    return stocks[100:].swapaxes(0, 1).reshape(inflations.size, -1)


def readings(envs: int) -> None:
    """Table 5 under each way to read the yield's limits, eq. 13, eq. 15 and the mean difference."""
    costs = defaultdict(list)
    levels = cases(demand_cv=(0.2, 0.4), critical_ratio=(0.9,))
    for case, informed, truncated in itertools.product(levels, (True, False), (False, True)):
        models = [instance(**case | {"critical_ratio": ratio}) for ratio in DESIGN["critical_ratio"]]
        both = np.array([opt_inflation(model) for model in models])
        if truncated:
            edge = 1 / case["yield_cv"]
            rates = truncnorm.ppf((np.arange(4000) + 0.5) / 4000, -edge, edge, 0.5, 0.5 / edge)
            both[:] = [two_term_inflation(rates, np.full(4000, 1 / 4000), m.critical_ratio) for m in models]
        stocks = net_stocks(case, informed, truncated, np.append(2.0, both), envs)
        periods = case["lead_time"] + 1
        untruncated = NormalDist(20 * periods, 20 * case["demand_cv"] * math.sqrt(periods))
        for model, inflated in zip(models, stocks[1:], strict=True):
            ratio, price = model.critical_ratio, model.backorder_cost
            thresholds = {"truncated": mult_threshold(model), "untruncated": untruncated.inv_cdf(ratio)}
            for (demand, level), (inflation, tuned) in itertools.product(
                thresholds.items(), {"eq. 15": inflated, "eq. 14": stocks[0]}.items()
            ):
                left = np.array([stocks[0] + level, tuned + np.quantile(-tuned, ratio)])
                reading = ("truncated" if truncated else "clipped", demand, inflation)
                costs[reading, informed].append(np.maximum(left, -price * left).mean(axis=1))
    rows = []
    for reading in dict.fromkeys(reading for reading, _ in costs):
        rows.append(list(reading))
        for informed in (True, False):
            plain, best = np.transpose(costs[reading, informed])
            means = np.mean(plain / best) - 1, 1 - np.mean(best / plain), plain.sum() / best.sum() - 1
            rows[-1] += [str((plain > best).sum()), ", ".join(f"{100 * mean:.1f}" for mean in means)]
    rows.append(["published", "", "", "122", "2.6", "128", "12.7"])
    means_header = "% of opt, of mult, of opt's total"
    header = ["yield", "demand in eq. 13", "inflation of opt", "informed: wins", means_header]
    print(format_table(rows, [*header, "uninformed: wins", means_header]))


@cache
def mult_threshold(model: RandomYieldContinuous) -> float:
    return mult(model).threshold


def trends(envs: int) -> None:
    published = {"yield_cv": "rises", "demand_cv": "falls", "lead_time": "rises", "critical_ratio": "rises"}
    rows = []
    for name, levels in DESIGN.items():
        means = [
            np.mean([information_value("opt", envs, **case) for case in cases(**{name: (level,)})])
            for level in levels
        ]
        rows.append(
            [name, *(f"{at}: {mean:.1%}" for at, mean in zip(levels, means, strict=True)), published[name]]
        )
    print(format_table(rows, ["Fig. 2: value of information", "", "", "", "", "published"]))


def details(envs: int) -> None:
    rows = []
    for name, level in itertools.product(("yield_cv", "demand_cv"), DESIGN["yield_cv"]):
        varied: dict[str, Any] = {"lead_time": 10, name: level}
        models = [instance(yield_information=each, **varied) for each in (True, False)]
        rules = [make_agent("opt", model) for model in models]
        figures = [f"{rule.threshold:.1f}" for rule in rules] + [
            f"{cost('opt', each, envs):.1f}" for each in models
        ]
        rows.append([f"{name}={level}", f"{rules[0].inflation:.2f}", *figures])
    header = ["Figs. 3 and 4", "inflation", "threshold informed", "uninformed", "cost informed", "uninformed"]
    print(format_table(rows, header), end="\n\n")
    costs = [
        f"{cost('opt', instance(lead_time=10, risk_periods=period), 4 * envs):.1f}" for period in range(1, 11)
    ]
    print(format_table([["cost informed", *costs]], ["Fig. 5: risk period", *map(str, range(1, 11))]))


def changed_actions(envs: int, **parameters: Any) -> tuple[float, float]:
    """The shares of an informed run's periods in which the rule would act otherwise if uninformed.

    The first counts any other quantity, and the second only an order against none. The lead time is 1.
    """
    model = instance(**parameters)
    rule, memory, ordered, counts = mcr_mult(model), np.empty((envs, 0)), np.zeros(envs), []
    simulation = Simulation(ModelSimulator(model, envs), lambda observation: rule.act(observation, memory), 0)
    for _, state, action, _ in simulation.run(1100, states=True):
        blind = rule.act(np.column_stack([state[:, 0], model.mean_yield * ordered]), memory)
        ordered = action[:, 0].copy()
        counts.append([np.mean(~np.isclose(blind, ordered)), np.mean((blind > 0) != (ordered > 0))])
    quantity, decision = np.mean(counts[100:], axis=0)
    return quantity, decision


def fixed_costs(envs: int) -> None:
    fees, case = (50, 75, 100, 125, 150), {"lead_time": 1, "yield_cv": 0.3, "critical_ratio": 0.95}
    columns = [
        [
            information_value("mcr-mult", 8 * envs, fixed_order_cost=fee, **case),
            *changed_actions(envs, fixed_order_cost=fee, **case),
        ]
        for fee in fees
    ]
    labels = ["value of information", "periods with another quantity", "periods with an order against none"]
    rows = [
        [label, *(f"{share:.1%}" for share in shares), "falls"]
        for label, shares in zip(labels, np.transpose(columns), strict=True)
    ]
    print(format_table(rows, ["Fig. 6: fixed cost", *map(str, fees), "published"]))


def main() -> None:
    parts = {
        part.__name__.replace("_", "-"): part
        for part in (five_costs, heuristics, thresholds, readings, trends, details, fixed_costs)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument(
        "--runs", type=int, default=512, help="runs of 1,000 periods per cost; more for single cases"
    )
    given = parser.parse_args()
    if given.runs < 1:
        parser.error("--runs must be at least 1")
    for name in given.parts:
        parts[name](given.runs)
        print(flush=True)


if __name__ == "__main__":
    main()
