"""Solve the shop of docs/tutorials/ordering-table.md, print its figures and draw its pictures."""

import argparse
import csv
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.ticker import MaxNLocator

from inv_envs import demand_from_history
from inv_envs.agents import Agent, make_agent, solve
from inv_envs.arrays import Floats
from inv_envs.baselines import evaluate
from inv_envs.baselines.policy_table import PolicyTable, policy_table
from inv_envs.baselines.reports.plots import canvas, png
from scripts.publish.pictures import DOCS, IMAGES, save_small

SALES = DOCS / "data" / "yaz.csv"
SHOP: dict[str, Any] = {"shelf_life": 2, "lead_time": 1, "lost_sale_cost": 10, "waste_cost": 5}
WEEK = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def replayed_costs(agent: Agent, sales: Floats) -> Floats:
    """Each day's cost, where the demands come in the order in which they were recorded."""
    dynamics = agent.model.dynamics
    state = np.array(agent.model.start(np.random.default_rng(0), 1), float)
    info, costs = np.zeros((len(dynamics.info_names), 1)), []
    rows = [row for row, name in enumerate(dynamics.info_names) if name.endswith("_cost")]
    for demand in sales:
        order = np.array(agent.policy.act(state.copy(), np.empty((1, 0))), np.int64).reshape(1, 1)
        dynamics.advance(state, order, np.array([[demand, 0.0]]), info)
        costs.append(info[rows].sum())
    return np.array(costs)


def sales_picture(sales: Floats, weekday_means: Floats) -> bytes:
    with canvas(6.4, 2.4) as figure:
        left, right = figure.subplots(1, 2)
        days = np.bincount(sales.astype(int))
        left.bar(np.arange(len(days)), days)
        left.set(xlabel="fish a day", ylabel="days")
        left.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        right.bar([day.title() for day in WEEK], weekday_means, color="0.6")
        right.set(ylabel="mean fish a day")
        return png(figure)


def table_picture(table: PolicyTable) -> bytes:
    old, fresh, orders = table.rows[:, :3].astype(int).T
    grid = np.full((old.max() + 1, fresh.max() + 1), np.nan)
    grid[old, fresh] = orders
    with canvas(3.8, 3.6) as figure:
        axes = figure.add_subplot()
        axes.imshow(grid, origin="lower", cmap="Blues", vmin=0, vmax=1.8 * orders.max(), aspect="auto")
        for row, column, order in zip(old, fresh, orders, strict=True):
            axes.text(column, row, str(order), ha="center", va="center")
        axes.set(xticks=range(grid.shape[1]), yticks=range(grid.shape[0]), title="Optimal order")
        axes.set(xlim=(fresh.min() - 0.5, fresh.max() + 0.5))
        axes.set(xlabel="delivered today (life_2)", ylabel="left from yesterday (life_1)")
        return png(figure)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with SALES.open(encoding="utf-8") as file:
        days = list(csv.DictReader(file))
    sales, weekdays = np.array([day["fish"] for day in days], float), np.array([d["weekday"] for d in days])
    means = np.array([sales[weekdays == day].mean() for day in WEEK])
    print(f"{len(sales)} days, mean {sales.mean():.2f}; from Monday on", means.round(1))

    history = demand_from_history(SALES, "fish")
    for customers in ({"demand": [1], "lifo_demand": history}, {"demand": history}):
        env = gym.make("Perishable-v0", **(SHOP | customers))
        best, rule = solve(env).agent, make_agent("base-stock", env)
        print("\nFreshest first" if "lifo_demand" in customers else "\nOldest first", rule.level)
        for agent in (best, rule, make_agent("bsp-low-ew", env)):
            print(agent.name, evaluate(agent, env), sep="\n")
    for agent in (best, rule):
        print(f"{agent.name} on the recorded days: {replayed_costs(agent, sales).mean():.3f} a day")
    save_small(sales_picture(sales, means), IMAGES / "tutorial-sales.png")
    save_small(table_picture(policy_table(best)), IMAGES / "tutorial-table.png")


if __name__ == "__main__":
    main()
