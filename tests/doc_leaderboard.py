"""The tables of docs/leaderboard.md, made from the stored results."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from inv_envs.baselines import report
from inv_envs.baselines.reports.contents import Report, Table, suite_table
from inv_envs.baselines.reports.leaderboard import Leaderboard, Standing, percent
from inv_envs.baselines.reports.tables import markdown_of
from inv_envs.baselines.suites.instances import HARD

ROOT = Path(__file__).resolve().parents[1]
PAGE, RESULTS = ROOT / "docs" / "leaderboard.md", ROOT / "leaderboard" / "results.json.gz"
BEGIN, END = "<!-- generated: leaderboard -->", "<!-- end generated -->"
NOT_SIMPLE = {"adp", "k-design", "genetic", "rolling-lp", "best-known", "pretrained", "random"}
"""Approximations of the optimum, and the agent that is no rule."""


class Contest(NamedTuple):
    """On one instance: the best simple rule, and each learner at its longest budget."""

    board: Leaderboard
    rule: Standing
    ppo: Standing
    fitted: Standing


@cache
def stored_report() -> Report:
    return report(RESULTS)


def _minutes(standing: Standing) -> float:
    return float(standing.results[0]["job"]["budget"]["minutes"])


def contests(found: Report, instance: str) -> list[Contest]:
    """Those of each env's instance of this name."""

    def learner(board: Leaderboard, name: str) -> Standing:
        return max((each for each in board.own if each.results[0]["job"]["agent"] == name), key=_minutes)

    return [
        Contest(
            board,
            next(each for each in board.rivals if each.name not in NOT_SIMPLE),
            learner(board, "ppo"),
            learner(board, "fitted-pi"),
        )
        for board in found
        if board.instance == instance
    ]


def _learner_cells(standing: Standing) -> list[str]:
    gaps, digits = standing.figures("gap"), 3 if abs(standing.mean("gap")) < 0.001 else 2
    worst = f" ({gaps.max():z.{digits}%})" if gaps.size > 1 else ""
    return [f"{standing.mean('gap'):z.{digits}%}{worst}", f"{gaps.size} x {_minutes(standing):g}"]


def _table(title: str, rows: list[Contest]) -> Table:
    header = ["env", "best simple rule", "its gap", "PPO", "seeds x minutes", "fitted-pi", "seeds x minutes"]
    cells = [
        [
            each.board.env + ("" if each.board.score["exact"] else " †"),
            each.rule.name,
            percent(each.rule.mean("gap")),
            *_learner_cells(each.ppo),
            *_learner_cells(each.fitted),
        ]
        for each in rows
    ]
    notes = ["† To the best known policy."] * any(not each.board.score["exact"] for each in rows)
    for each in rows:
        for standing in each[1:]:
            said = {note: None for result in standing.results for note in result["score"]["notes"]}
            doubts = [note for note in said if "best known policy" not in note]
            notes += [f"{standing.name} on {each.board.env}: {note}" for note in doubts]
    return Table(title, "", header, cells, notes)


def refreshed(page: str, found: Report) -> str:
    """The text of the page, with its tables written anew."""
    tables = [_table(f"{name.capitalize()} instances", contests(found, name)) for name in (HARD, "default")]
    for table in (suite_table(each) for each in found.suites if each.name != HARD):
        tables.append(replace(table, notes=[note for note in table.notes if "With one seed" not in note]))
    before, _, rest = page.partition(BEGIN)
    return "\n".join([before + BEGIN, "", *map(markdown_of, tables), END + rest.partition(END)[2]])
