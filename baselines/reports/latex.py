"""A report's tables for a paper."""

import re
from dataclasses import replace

from inv_envs.baselines.reports.contents import (
    PROFILE_GAPS,
    Report,
    Table,
    instance_table,
    member_table,
    suite_table,
)

__all__ = ["as_latex", "escaped"]

_ROWS_A_PAGE = 36
_SPECIAL = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, these would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
}


def escaped(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    text = re.sub(r"-(?=-)", "-{}", " ".join(printable.split()).translate(str.maketrans(_SPECIAL)))
    return re.sub(r'(?<![^\s(=])"', "{``}", text).replace('"', "{''}")  # A straight quote always closes.


def as_latex(report: Report) -> str:
    """Two tables for each summary, and one for each instance outside the suites. They need booktabs."""
    members = {id(board) for summary in report.suites for board in summary.leaderboards.values()}
    profile = [f"within {100 * gap:g}%" for gap in PROFILE_GAPS]
    tables = []
    for summary in (*report.suites, *report.custom):
        tables += [suite_table(summary).trimmed(["on", *profile]), *_pages(member_table(summary))]
    tables += [
        instance_table(board).trimmed(["service level", "method"])
        for board in report
        if report.every_instance or id(board) not in members
    ]
    if report.unfinished:
        warning = f"Jobs of the benchmark that failed or are missing: {len(report.unfinished)}."
        tables = [replace(each, notes=[warning, *each.notes]) for each in tables]
    return "% Needs \\usepackage{booktabs,graphicx}.\n" + "\n".join(map(_table, tables))


def _pages(table: Table) -> list[Table]:
    """A float cannot break across pages, so a long table comes in parts, with its notes below the last."""
    starts = range(0, len(table.rows), _ROWS_A_PAGE)
    return [
        replace(
            table,
            title=table.title + (" (continued)" if start else ""),
            rows=table.rows[start : start + _ROWS_A_PAGE],
            notes=table.notes if start == starts[-1] else (),
        )
        for start in starts
    ]


def _table(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def cell(text: str, words: bool) -> str:
        return escaped(text) if words else re.sub(r"(?<![\w.])-(?=\d)", "$-$", escaped(text))

    body = []
    for index, row in enumerate(table.rows):
        if index and index == min(table.published, default=None):
            body.append(r"\midrule")
        body.append(line([cell(text, words) for text, words in zip(row, table.words, strict=True)]))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(f'{table.title}. {table.caption}')}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{''.join('l' if words else 'r' for words in table.words)}}}",
        r"\toprule",
        line([escaped(title) for title in table.header]),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    if table.notes:
        lines.append(
            rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escaped(' '.join(table.notes))}}}"
        )
    return "\n".join([*lines, r"\end{table}", ""])
