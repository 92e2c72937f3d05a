"""Each agent's gaps over a whole suite, beside the published ones."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inv_envs.baselines.reports.labels import agent_labels
from inv_envs.baselines.reports.leaderboard import Leaderboard, Standing
from inv_envs.baselines.reports.stored_optima import identity
from inv_envs.baselines.scoring.gaps import Interval, across_seeds
from inv_envs.baselines.suites.definitions import Column, definitions
from inv_envs.baselines.suites.instances import HARD, list_suites, suite
from inv_envs.registry import entry, env_ids

__all__ = ["SuiteRow", "SuiteSummary", "summarize_custom", "summarize_suites"]

Member = Mapping[str, Any]
_NO_INTERVAL = (math.nan, math.nan)


@dataclass(frozen=True)
class SuiteRow:
    """One agent over a suite: measured by us, or `published`.

    Attributes:
        gaps: By member, for those that have one. Ours are means over the seeds.
        seeds: The fewest and the most seeds that a member has; none for published figures.
        unfinished: How many of its seeds have no result, on members where others have.
        worst_interval: The interval of the gap on the worst member.
    """

    name: str
    gaps: Mapping[str, float]
    published: bool = False
    seeds: tuple[int, ...] = ()
    unfinished: int = 0
    mean_interval: Interval = _NO_INTERVAL
    worst_interval: Interval = _NO_INTERVAL
    uses_simulator: bool = False

    @property
    def mean(self) -> float:
        """The mean gap over its members."""
        return float(np.mean(list(self.gaps.values())))

    @property
    def worst(self) -> str:
        """The member with the largest gap."""
        return max(self.gaps, key=self.gaps.__getitem__)

    def share_within(self, gap: float) -> float:
        """The performance profile: on what share of its members the agent is at most `gap` off."""
        return float(np.mean([each <= gap + 1e-12 for each in self.gaps.values()]))


@dataclass(frozen=True)
class SuiteSummary:
    """The results on a suite.

    Attributes:
        size: How many members the suite has.
        leaderboards: By member, those that have results, in the suite's order.
        rows: Our agents from the best mean gap down, then the published ones likewise.
        published_optima: By member, the published optimum as one of our values.
        custom: It is no suite, but the user's own instances of the env `name`.
    """

    name: str
    size: int
    leaderboards: Mapping[str, Leaderboard]
    rows: Sequence[SuiteRow]
    published_optima: Mapping[str, float]
    notes: Sequence[str]
    custom: bool = False

    @property
    def title(self) -> str:
        """What its tables are called."""
        return f"Custom instances of {self.name}" if self.custom else f"Suite {self.name}"

    @property
    def caption(self) -> str:
        """How much of the suite was run, and what the gaps are measured to."""
        run, exact = len(self.leaderboards), sum(each.score["exact"] for each in self.leaderboards.values())
        count = f"All {run} instances" if run == self.size else f"Only {run} of its {self.size} instances"
        if exact in (0, run):
            return f"{count}. Gaps are to the {'optimum' if exact else 'best known policy'}."
        return f"{count}. Gaps are to the optimum on {exact}, and to the best known policy on {run - exact}."


def _member_key(name: str, member: Member) -> str:
    """What a suite's tables call a member."""
    return member["env"] if name == HARD else member["instance"]


def summarize_suites(leaderboards: Sequence[Leaderboard]) -> list[SuiteSummary]:
    """A summary of each suite that has results. A namesake with other parameters is no member."""
    by_instance: dict[str, list[Leaderboard]] = {}
    for each in leaderboards:
        by_instance.setdefault(identity(each.env, each.instance, each.parameters), []).append(each)
    summaries = []
    for name in list_suites():
        members = {_member_key(name, each): each for each in suite(name)}
        found = {
            key: sorted(boards, key=lambda board: (not board.score["exact"], -board.reference_value))
            for key, each in members.items()
            if (boards := by_instance.get(identity(each["env"], each["instance"], each["parameters"])))
        }
        if found:
            summaries.append(_summary(name, members, found))
    return summaries


def summarize_custom(
    leaderboards: Sequence[Leaderboard], suites: Sequence[SuiteSummary]
) -> list[SuiteSummary]:
    """A summary for each env with results on several instances that are neither named nor of a suite."""
    members = {
        identity(board.env, board.instance, board.parameters)
        for summary in suites
        for board in summary.leaderboards.values()
    }
    by_env: dict[str, dict[str, Leaderboard]] = {}
    for board in leaderboards:
        if identity(board.env, board.instance, board.parameters) not in members and not _is_named(board):
            by_env.setdefault(board.env, {})[board.title] = board
    summaries = []
    for env, boards in by_env.items():
        if len({board.instance for board in boards.values()}) > 1 and (rows := _measured(boards)):
            notes = _coverage(rows)
            if any(board.variant for board in boards.values()):
                notes.append("Some instances have results in several variants, each of which counts as one.")
            summaries.append(SuiteSummary(env, len(boards), boards, rows, {}, notes, custom=True))
    return summaries


def _is_named(board: Leaderboard) -> bool:
    """Whether the instance is one that its model names. A report imports no model of the user's own."""
    if board.env not in env_ids() or not entry(board.env).shipped:
        return board.instance == "default"
    named = entry(board.env).model_class.named_instances.get(board.instance)
    return named is not None and identity("", "", named) == identity("", "", board.parameters)


def _coverage(rows: Sequence[SuiteRow]) -> list[str]:
    uneven = len({frozenset(row.gaps) for row in rows}) > 1
    return ["The rows cover different instances, so compare their means with care."] * uneven


def _summary(
    name: str, members: Mapping[str, Member], found: Mapping[str, list[Leaderboard]]
) -> SuiteSummary:
    """`found` holds a member's leaderboards, one for each reference, the best reference first."""
    boards = {key: each[0] for key, each in found.items()}
    rows, notes, optima = _measured(boards), [], {}
    if mixed := sum(len(each) > 1 for each in found.values()):
        notes.append(
            f"On {mixed} of the instances, some results were scored against a weaker reference policy. "
            "They are left out "
            "here; score them again in a new folder."
        )
    if name != HARD:
        definition = definitions()[name]
        columns = definition.published
        optimum = next((key for key, each in columns.items() if each.kind == "optimum"), None)
        published = []
        for key, column in columns.items():
            figures = {
                each: members[each]["published"] for each in boards if key in members[each]["published"]
            }
            if key == optimum:
                scale = column.scale
                optima = {each: figures[each][key] * scale for each in figures} if scale else {}
                continue
            comparable = optimum if optimum and columns[optimum].unit == column.unit else None
            gaps = {
                each: _published_gap(column, row[key], row.get(comparable), boards[each])
                for each, row in figures.items()
            }
            if gaps := {each: gap for each, gap in gaps.items() if math.isfinite(gap)}:
                published.append(SuiteRow(f"{column.label} (published)", gaps, published=True))
        rows += sorted(published, key=lambda row: row.mean)
        notes.append(f"Source: {definition.source}")
        if published or optima:
            credits = "; ".join(
                f"{', '.join(each.label for each in columns.values() if each.source == source)}: {source}"
                for source in dict.fromkeys(each.source for each in columns.values() if each.source)
            )
            notes.append(
                "Published figures are not our measurements. Their gaps are to the published optimum, or "
                "where there is none, to our reference." + f" Their sources: {credits}." * bool(credits)
            )
            notes += [definition.note] if definition.note else []
    notes += _coverage(rows)
    return SuiteSummary(name, len(members), boards, rows, optima, notes)


def _published_gap(column: Column, figure: float, optimum: float | None, board: Leaderboard) -> float:
    if column.kind == "gap":
        return figure / 100
    if optimum:
        return (1 if column.unit.startswith("cost") else -1) * (figure - optimum) / abs(optimum)
    reference = board.reference_value
    if column.scale is None or not reference:
        return math.nan
    return (reference - figure * column.scale) / abs(reference)


def _measured(boards: Mapping[str, Leaderboard]) -> list[SuiteRow]:
    agents: dict[str, dict[str, Standing]] = {}
    for key, board in boards.items():
        scored = [each for each in board.standings if math.isfinite(each.mean("gap"))]
        jobs = [each.results[0]["job"] for each in scored]
        # One name may stand for another saved model on each instance, so only rivals are told apart by files.
        parts = ("agent", "options", "budget", "deterministic", "learner_code")
        names = [json.dumps([job.get(part) for part in parts], sort_keys=True) for job in jobs]
        for name, job, each in zip(names, jobs, scored, strict=True):
            more = [job.get(part) for part in ("source", "weights", "episodes", "vec_normalize", "held_out")]
            agents.setdefault(name + (str(more) if names.count(name) > 1 else ""), {})[key] = each
    results = [[result for each in by.values() for result in each.results] for by in agents.values()]
    rows = [_row(name, by) for name, by in zip(agent_labels(results), agents.values(), strict=True)]
    return sorted(rows, key=lambda row: row.mean)


def _row(name: str, standings: Mapping[str, Standing]) -> SuiteRow:
    gaps, every = {key: each.mean("gap") for key, each in standings.items()}, list(standings.values())
    seeds = {tuple(result["job"]["seed"] for result in each.results) for each in every}
    counts = sorted(map(len, seeds))
    if len(seeds) == 1 and counts[0] > 1:
        # A seed drives all members, so each seed's mean over the suite is one sample.
        interval = across_seeds(
            np.mean([each.figures("gap") for each in every], axis=0), never_negative=False
        )
        low, high = np.maximum(interval, np.mean([each.least_gap for each in every])).tolist()
    else:  # Averaging the members' intervals allows for errors that all point the same way.
        low, high = np.mean([each.gap_interval for each in every], axis=0).tolist()
    return SuiteRow(
        name,
        gaps,
        seeds=(counts[0], counts[-1]),
        unfinished=sum(len(each.unfinished) for each in every),
        mean_interval=(low, high),
        worst_interval=standings[max(gaps, key=gaps.__getitem__)].gap_interval,
        uses_simulator=any(each.uses_simulator for each in every),
    )
