"""The pathwise learner beside the optimum, the bound or the best published figure on each test bed.

Each result is stored in leaderboard/pathwise.json as it comes, and stored ones are skipped. Then it writes
the table of docs/pathwise.md.
"""

import argparse
import csv
import json
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from inv_envs.agents import make_agent, solve
from inv_envs.agents.core.policy import Agent, Policy
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.baselines import backtest, suite
from inv_envs.baselines.suites.vn2 import vn2
from inv_envs.baselines.training.budget import Budget
from inv_envs.core.model import Model
from inv_envs.files import atomic_write
from inv_envs.registry import entry
from scripts.publish.learning import learn, policy_of
from scripts.publish.valuing import path_results, value_by_regression

RESULTS = Path(__file__).resolve().parents[2] / "leaderboard" / "pathwise.json"
PAGE = RESULTS.parents[1] / "docs" / "pathwise.md"
BEGIN, END = "<!-- generated: pathwise -->", "<!-- end generated -->"
SEED = 50_000_000
"""The first seed for evaluation. The settings were tuned with the training seed 100."""
VN2_WINNER = -3763.2
HDPO = "HDPO's graph network (published)"


class Bed(NamedTuple):
    """A row of the table: some members of a suite, a run's CPU minutes, the seeds, and the yardstick."""

    suite: str
    members: str
    minutes: float
    seeds: tuple[int, ...]
    against: str


BEDS = {
    "serial": Bed("serial", "hdpo-serial-l*", 0.25, (0,), "the optimum"),
    "transshipment": Bed("one-warehouse", "transshipment-*-l4-b9", 0.5, (0,), "the bound"),
    "lost-sales": Bed("lost-sales-networks", "*-stores", 0.75, (0, 1, 2), HDPO),
    "warehouses": Bed("lost-sales-networks", "*-warehouses", 2.5, (0, 1, 2), HDPO),
    "or-gym": Bed("or-gym", "or-gym-network-*", 0.75, (0, 1, 2), "the best published policy, on its paths"),
    "vn2": Bed("", "", 0.5, (0, 1, 2), "`projected-stock`, a week in history weeks 109 to 156"),
    "vn2-official": Bed("", "", 0.5, (0,), "the winner (published)"),
}


class Case(NamedTuple):
    """An instance: the model to train on, and what its policy is judged by."""

    instance: str
    model: Model
    published: float
    test: Any = None


def cases(name: str, given: argparse.Namespace) -> Iterator[Case]:
    bed = BEDS[name]
    if not bed.suite:
        game = vn2(*(given.vn2 / f"{part}.csv" for part in ("sales", "in_stock", "initial_state")))
        sales = game["sales"]
        testing: dict[str, Any] = {}
        if name == "vn2":  # Train on weeks 0 to 100; start empty in week 101, and drop 8 weeks.
            game |= {
                "sales": sales.before(game["test_from"]),
                "test_from": sales.dates[101],
                "initial_state": 0,
            }
            testing = {"warmup": 8, "stockouts": "demand"}
        test = gym.make("RecordedDemand-v0", **game, **testing, split="test")
        rival = backtest(make_agent("projected-stock", test), test).per_period if testing else VN2_WINNER
        yield Case(name, entry("RecordedDemand-v0").model_class(**game), rival, test)
        return
    for row in suite(bed.suite):
        if fnmatchcase(row["instance"], bed.members):
            model, published = entry(row["env"]).model_class(**row["parameters"]), row["published"]
            best = published.get("shrinking_stochastic_lp_profit", -published.get("gnn_cost", 0.0))
            yield Case(row["instance"], model, best, _paths(given.paths, model) if name == "or-gym" else None)


def _paths(file: Path, model: Model) -> Any:
    """The published demand paths, as `[period, path, 1]`."""
    with file.open(newline="") as lines:
        rows = [
            row for row in csv.DictReader(lines) if row["unmet_demand"] == model.parameters()["unmet_demand"]
        ]
    return np.array([row["demand"].split() for row in rows], dtype=float).T[:, :, None]


def judge(name: str, case: Case, policy: Policy, seed: int) -> dict[str, float]:
    """The policy's value, its 95% half-width, and the value that it is compared with."""
    bed, model, reference = BEDS[name], case.model, case.published
    if name.startswith("vn2"):
        result = backtest(Agent("pathwise", policy, model, True), case.test)
        value = Estimate(result.per_period if name == "vn2" else result.total, 0.0)
    elif name == "or-gym":
        value = Estimate(float(path_results(model, policy, np.random.default_rng(0), case.test).mean()), 0.0)
    elif bed.suite == "lost-sales-networks":
        value = value_by_regression(model, policy, 1e-3, SEED + seed)
    else:  # The solver's policy has a known value, and the difference from it has little noise.
        solution = solve(model)
        ours, theirs = (
            simulate(model, each, envs=256, seed=SEED + seed) for each in (policy, solution.agent.policy)
        )
        lead, (low, high) = Estimate.of(ours - theirs), solution.value_interval or (0.0, 0.0)
        value = Estimate(solution.value + lead.mean, float(np.hypot(lead.error, (high - low) / 2)))
        reference = solution.value if solution.exact else solution.upper
    return {"value": value.mean, "error": value.error, "reference": reference}


def stored() -> list[dict[str, Any]]:
    return list(json.loads(RESULTS.read_text())) if RESULTS.exists() else []


def measure(name: str, given: argparse.Namespace) -> None:
    bed = BEDS[name]
    for case in cases(name, given):
        for seed in (each for each in bed.seeds if given.seed in (None, each)):
            key = {"row": name, "instance": case.instance, "seed": seed, "minutes": bed.minutes}
            if any(key.items() <= each.items() for each in stored()):
                continue
            content, run = learn(case.model, "pathwise", seed, Budget(minutes=bed.minutes))
            result = (
                key | {"steps": run.steps_taken} | judge(name, case, policy_of(content, case.model), seed)
            )
            print(result, flush=True)
            lines = ",\n".join(json.dumps(each) for each in [*stored(), result])
            with atomic_write(RESULTS) as file:
                file.write(f"[\n{lines}\n]\n".encode())


def table() -> str:
    """The stored results as Markdown: each instance's mean over its seeds, at its longest budget."""
    lines = ["| Instance | Seeds x minutes | Value | Compared with | | Behind by |", "| --- " * 6 + "|"]
    for name, bed in BEDS.items():
        results = [each for each in stored() if each["row"] == name]
        for instance in dict.fromkeys(each["instance"] for each in results):
            minutes = max(each["minutes"] for each in results if each["instance"] == instance)
            runs = [each for each in results if (each["instance"], each["minutes"]) == (instance, minutes)]
            reference = runs[0]["reference"]
            gaps = np.array([reference - each["value"] for each in runs]) / abs(reference)
            error = np.linalg.norm([each["error"] for each in runs]) / len(runs) / abs(reference)
            gap = (
                f"{gaps.mean():.2%}"
                + f" ± {error:.2%}" * bool(error)
                + f" ({gaps.max():.2%})" * (len(runs) > 1)
            )
            value = np.mean([each["value"] for each in runs])
            cells = (
                instance,
                f"{len(runs)} x {minutes:g}",
                f"{value:.5g}",
                bed.against,
                f"{reference:.5g}",
                gap,
            )
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(BEDS)}")
    parser.add_argument("--seed", type=int, help="only this training seed")
    parser.add_argument(
        "--paths", type=Path, help="for or-gym: a CSV with the columns unmet_demand and demand"
    )
    parser.add_argument("--vn2", type=Path, help="for VN2: the folder with its three files")
    given = parser.parse_args()
    for name in given.rows:
        needs = {"or-gym": "paths", "vn2": "vn2", "vn2-official": "vn2"}.get(name)
        if name not in BEDS or (needs and getattr(given, needs) is None):
            parser.error(f"{name} needs --{needs}" if needs else f"there is no row {name}")
    for name in given.rows:
        measure(name, given)
    before, rest = PAGE.read_text(encoding="utf-8").split(BEGIN)
    PAGE.write_text(f"{before}{BEGIN}\n\n{table()}\n\n{rest[rest.index(END) :]}", encoding="utf-8")
    print(table())


if __name__ == "__main__":
    main()
