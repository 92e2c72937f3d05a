"""Which of the leaderboard's stored results may be compared: rules with rules, and learners at one budget."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from inv_envs.baselines import report
from inv_envs.baselines.reports.contents import Report
from inv_envs.baselines.reports.labels import overrun
from inv_envs.baselines.reports.leaderboard import Leaderboard, Standing
from inv_envs.baselines.suites.instances import HARD

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "leaderboard" / "results.json.gz"
LATER_RUNS = ROOT / "scripts" / "reproduce" / "fitted_pi.json"
"""The runs that docs/fitted-pi.md reports, which are in no pack."""
NOT_SIMPLE = {"adp", "k-design", "genetic", "rolling-lp", "best-known", "pretrained", "random"}
"""Approximations of the optimum, and the agent that is no rule."""
FAR_OFF, SOLVED = 0.03, 0.01
"""The gap from which a rule is far off, and that within which a learner has solved an instance."""


def job_of(standing: Standing) -> Mapping[str, Any]:
    """What the seeds' jobs share."""
    return standing.results[0]["job"]


def learner_name(standing: Standing) -> str:
    """The name without the budget. A report's own label includes it."""
    return job_of(standing)["agent"]


def gap_of(standing: Standing) -> float:
    return standing.mean("gap")


def starts_from_a_rule(standing: Standing) -> bool:
    """By fitted-pi's setting `start`, or by pathwise's `linear_start`."""
    settings = standing.results[0]["training"]["settings"]
    return bool(settings.get("start") or settings.get("linear_start"))


def later_gaps(env: str) -> list[float]:
    """The mean gap at each budget of `LATER_RUNS` on the env's `hard` instance, without a start."""
    stored = json.loads(LATER_RUNS.read_text(encoding="utf-8"))
    return [
        mean(run["gap"] for run in runs.values())
        for name, runs in stored.items()
        if runs and name.startswith(f"{env} {HARD},") and " from " not in name
    ]


class Instance(NamedTuple):
    """The results on one instance: its simple rules, best first, and its learners at every budget."""

    env: str
    exact: bool
    rules: list[Standing]
    learners: list[Standing]

    @property
    def rule(self) -> Standing:
        return self.rules[0]

    @property
    def label(self) -> str:
        return self.env + ("" if self.exact else " †")

    @property
    def far_off(self) -> bool:
        """Whether the whole 95% interval of every simple rule's gap is at `FAR_OFF` or above."""
        return all(each.gap_interval[0] >= FAR_OFF for each in self.rules)

    @property
    def open_challenge(self) -> bool:
        """Whether learners have tried it, and none has solved it at any budget."""
        return (
            bool(self.learners) and min(*map(gap_of, self.learners), *later_gaps(self.env), math.inf) > SOLVED
        )


@dataclass(frozen=True)
class Contest:
    """Learners on the `hard` instances, all with one `budget`. An entry needs at least `seeds` seeds."""

    budget: Mapping[str, float]
    seeds: int
    title: str

    def entries(self, instance: Instance) -> dict[str, Standing]:
        """By name, the learners that kept to the budget and did not start from a rule."""
        entered = [
            each
            for each in instance.learners
            if job_of(each)["budget"] == self.budget
            and len(each.results) >= self.seeds
            and not overrun(each.results)
            and not starts_from_a_rule(each)
        ]
        named = {learner_name(each): each for each in entered}
        if len(named) < len(entered):
            raise ValueError(
                f"Two entries on {instance.env} share a name: {[each.name for each in entered]}."
            )
        return named

    def learners(self, rows: list[Instance]) -> dict[str, str]:
        """The name and the label of each learner with an entry. Those that only step the env come first."""
        uses = {name: each.uses_simulator for row in rows for name, each in self.entries(row).items()}
        return {name: name + " ‡" * uses[name] for name in sorted(uses, key=lambda name: (uses[name], name))}


ONE_MINUTE = Contest({"minutes": 1}, 1, "1 CPU minute per run, with the learners of release 0.1")
EQUAL_TIME = Contest({"minutes": 2}, 3, "2 CPU minutes per run")
EQUAL_STEPS = Contest({"steps": 2_000_000}, 5, "2 million env steps per run")
CONTESTS = {"one-minute": ONE_MINUTE, "equal-time": EQUAL_TIME, "equal-steps": EQUAL_STEPS}


@cache
def stored_report() -> Report:
    return report(RESULTS)


def instances(found: Report, name: str = HARD) -> list[Instance]:
    """Each env's instance of this name."""
    by_env: dict[str, list[Leaderboard]] = {}
    for board in (each for each in found if each.instance == name):
        by_env.setdefault(board.env, []).append(board)
    for env, boards in by_env.items():
        if len(boards) > 1:
            raise ValueError(f"The results on {env} do not compare: {[each.title for each in boards]}.")
    return [
        Instance(
            env,
            board.score["exact"],
            sorted((each for each in board.rivals if each.name not in NOT_SIMPLE), key=gap_of),
            board.own,
        )
        for env, [board] in by_env.items()
    ]


def pictured(rows: list[Instance]) -> Contest:
    """The contest of the README: that at equal time, once every instance has two learners to compare."""
    return EQUAL_TIME if all(len(EQUAL_TIME.entries(row)) >= 2 for row in rows) else ONE_MINUTE
