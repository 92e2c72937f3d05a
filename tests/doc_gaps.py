"""The gaps in the tables of docs/envs/, taken from the leaderboard's stored results.

A column of gaps is headed "Gap on `INSTANCE`" or "On `INSTANCE`", and a row begins with an agent's name.
A cell for which no result is stored stays as it is, and its page says where that figure comes from.
"""

import re

from inv_envs.baselines.reports.leaderboard import Standing, percent
from tests.doc_contests import stored_report

_TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
_GAP_COLUMN = re.compile(r"(?:Gap on|On) `([\w-]+)`")


def _cell(standing: Standing) -> str:
    low, high = standing.gap_interval
    half_width = f"{50 * (high - low):.2f}"
    return percent(standing.mean("gap")) + (f" ± {half_width}" if float(half_width) > 0 else "")


def stored_gaps(env_id: str) -> dict[tuple[str, str], str]:
    """The text for each instance and reference agent that ran with its default options."""
    return {
        (board.instance, job["agent"]): _cell(standing)
        for board in stored_report()
        if board.env == env_id
        for standing in board.rivals
        if not (job := standing.results[0]["job"])["options"]
    }


def with_stored_gaps(page: str) -> str:
    """The text of an env's page, with every gap that is stored written anew."""
    gaps = stored_gaps(page.partition("\n")[0].removeprefix("# "))

    def table(match: re.Match[str]) -> str:
        header, *rows = (re.split(r"(?<!\\)\|", line) for line in match[0].splitlines())
        for column, title in enumerate(header):
            if instance := _GAP_COLUMN.fullmatch(title.strip()):
                for row in rows:
                    if gap := gaps.get((instance[1], row[1].strip(" `"))):
                        row[column] = f" {gap} "
        return "".join("|".join(row) + "\n" for row in (header, *rows))

    return _TABLE.sub(table, page)
