"""The costs of our rules on the VN2 challenge, from your copy of its files."""

import argparse
from pathlib import Path

import gymnasium as gym

from inv_envs.agents import best_known, list_agents, make_agent
from inv_envs.baselines import backtest, vn2
from inv_envs.text import format_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with sales.csv, in_stock.csv and initial_state.csv")
    folder = parser.parse_args().folder
    game = vn2(folder / "sales.csv", folder / "in_stock.csv", folder / "initial_state.csv")
    sales = game["sales"]
    earlier = {"sales": sales.before(game["test_from"]), "test_from": sales.dates[101], "initial_state": 0}
    official = gym.make("RecordedDemand-v0", **game, split="test")
    history = gym.make("RecordedDemand-v0", **game | earlier, split="test", warmup=8, stockouts="demand")
    rows = [("hindsight", f"{-best_known(official).upper * len(sales):,.1f}", "")]
    for name in list_agents(official):
        total, weekly = (backtest(make_agent(name, env), env) for env in (official, history))
        rows.append((name, f"{-total.total:,.1f}", f"{-weekly.per_period:,.1f}"))
    print(format_table(rows, ["policy", "official score", "a week in history weeks 109 to 156"]))


if __name__ == "__main__":
    main()
