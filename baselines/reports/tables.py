"""A report as text, Markdown, JSON rows and CSV."""

import re
from collections.abc import Sequence
from typing import Any

from inv_envs.baselines.reports.contents import PROFILE_GAPS, Report, Table, instance_table, tables
from inv_envs.baselines.reports.labels import overrun
from inv_envs.baselines.reports.leaderboard import COLUMNS, OVERVIEW, Leaderboard  # noqa: F401 (released here)
from inv_envs.baselines.reports.suite_summary import SuiteSummary
from inv_envs.baselines.spreadsheet import csv_text
from inv_envs.baselines.sweeps.storage import Unfinished
from inv_envs.text import finite_or_none, format_table


def table_of(leaderboard: Leaderboard) -> tuple[list[str], list[list[str]]]:
    """A leaderboard's header and rows, without the columns that are empty."""
    table = instance_table(leaderboard)
    return list(table.header), [list(row) for row in table.rows]


def as_text(leaderboards: Sequence[Leaderboard]) -> str:
    """The tables for a terminal."""
    return "\n\n".join(
        "\n".join([f"{each.title}. {each.caption}", format_table(each.rows, each.header), *each.notes])
        for each in tables(Report.of(leaderboards))
    )


def as_markdown(leaderboards: Sequence[Leaderboard]) -> str:
    """The tables, with an overview if there are several instances."""
    return "\n".join(map(markdown_of, tables(Report.of(leaderboards), overview=True)))


def markdown_of(table: Table) -> str:
    """One table under its heading. No cell is read as markup."""

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", " ".join(text.split()))

    every = (table.header, ["---"] * len(table.header), *table.rows)
    grid = "\n".join(f"| {' | '.join(map(escaped, row))} |" for row in every)
    blocks = [f"## {escaped(table.title)}", escaped(table.caption), grid, *map(escaped, table.notes)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def as_rows(leaderboards: Sequence[Leaderboard]) -> list[dict[str, Any]]:
    """One flat dict of JSON values for each standing, and for each agent none of whose seeds has a result."""
    rows = [
        {"env": board.env, "instance": board.title, "agent": each.name, "seeds": len(each.results)}
        | {key: each.mean(key) for key in ("value", "gap")}
        | dict(zip(("gap_low", "gap_high"), each.gap_interval, strict=True))
        | {key: each.mean(key) for key in ("gap_to_bound", "reference_value", "service_level")}
        | {key: board.score[key] for key in ("reference", "exact", "criterion")}
        | {"method": each.method, **_counts(each.unfinished), "uses_simulator": each.uses_simulator}
        | {"overrun": overrun(each.results)}
        | {**each.breakdown("revenues"), **each.breakdown("costs")}
        for board in leaderboards
        for each in board.standings
    ]
    counted = {id(job) for board in leaderboards for each in board.standings for job in each.unfinished}
    absent: dict[tuple[str, ...], list[Unfinished]] = {}
    for job in (job for job in Report.of(leaderboards).unfinished if id(job) not in counted):
        absent.setdefault((job.job["env"], job.job["instance"], job.job["agent"]), []).append(job)
    blank = {"seeds": 0, **dict.fromkeys(("value", "gap", "gap_low", "gap_high"))}
    for (env, instance, agent), jobs in absent.items():
        rows.append({"env": env, "instance": instance, "agent": agent, **blank, **_counts(jobs)})
    return finite_or_none(rows)


def _counts(unfinished: Sequence[Unfinished]) -> dict[str, int]:
    failed = sum(each.error is not None for each in unfinished)
    return {"failed": failed, "missing": len(unfinished) - failed}


def suite_rows(summaries: Sequence[SuiteSummary]) -> list[dict[str, Any]]:
    """One dict of JSON values for each agent over each suite."""
    return [
        finite_or_none(
            {"suite": summary.name, "agent": row.name, "published": row.published}
            | {"instances": len(row.gaps), "suite_size": summary.size}
            | {"seeds": min(row.seeds, default=None), "unfinished": row.unfinished, "mean_gap": row.mean}
            | dict(zip(("mean_gap_low", "mean_gap_high"), row.mean_interval, strict=True))
            | {"worst_instance": row.worst, "worst_gap": row.gaps[row.worst]}
            | dict(zip(("worst_gap_low", "worst_gap_high"), row.worst_interval, strict=True))
            | {"profile": {f"{gap:g}": row.share_within(gap) for gap in PROFILE_GAPS}}
            | {"uses_simulator": row.uses_simulator, "gaps": row.gaps}
        )
        for summary in summaries
        for row in summary.rows
    ]


def as_csv(leaderboards: Sequence[Leaderboard]) -> str:
    """The rows of `as_rows`, safe for a spreadsheet."""
    rows = as_rows(leaderboards)
    header = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text(header, (map(row.get, header) for row in rows))
