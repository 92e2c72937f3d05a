"""The generated parts of docs/leaderboard.md and the README's claims, made from the stored results."""

import re
from collections.abc import Sequence

from inv_envs.baselines.reports.contents import Report, Table, suite_table
from inv_envs.baselines.reports.leaderboard import Standing, percent
from inv_envs.baselines.reports.tables import markdown_of
from inv_envs.baselines.suites.instances import HARD
from tests.doc_contests import (
    CONTESTS,
    FAR_OFF,
    ROOT,
    SOLVED,
    Contest,
    Instance,
    gap_of,
    instances,
    job_of,
    learner_name,
    pictured,
    starts_from_a_rule,
)

PAGE = ROOT / "docs" / "leaderboard.md"
NO_RESULTS = "**This table has no results yet.**"
WHY_HARD = {
    "SupplierFailure-v0": "It is a combinatorial choice of suppliers and quantities. Management costs and "
    "volume discounts tie the products together, so a better plan differs in many orders at once.",
    "SingleItem-v0": "An order comes at once or after three periods, so the age of each open order matters.",
    "SupplyNetwork-v0": "The warehouse holds little, and must ration it among very unequal stores.",
    "SupplyNetworkFinite-v0": "A dear supplier must bridge the first periods, until the cheap one delivers.",
}
"""For each `hard` instance that is an open challenge, or may become one once learners have tried it."""
_SAID_ONCE = re.compile(r"^Published figures are not.*? Their (?=sources)|^(With one seed|The rows cover).*")
"""What a report repeats under each suite, and the page says once above them all."""
_TIE = 1e-4


def claims(found: Report) -> list[str]:
    """The README's sentences on the rules, on the learners of its picture, and on the open challenges."""
    rows = instances(found)
    contest = pictured(rows)
    gaps = [{name: gap_of(each) for name, each in contest.entries(row).items()} for row in rows]

    def record(name: str) -> str:
        entered = [each for each in gaps if name in each]
        solved = sum(each[name] <= SOLVED for each in entered)
        leads = sum(sum(gap <= each[name] + _TIE for gap in each.values()) == 1 for each in entered)
        return f"`{name}` is within {SOLVED:.0%} on {solved} of {len(entered)} and leads on {leads}"

    return [
        f"On {sum(row.far_off for row in rows)} of the {len(rows)} `hard` instances the best simple rule, "
        f"tuned, is at least {FAR_OFF:.0%} off.",
        f"At {contest.title}, {'; '.join(map(record, contest.learners(rows)))}.",
        f"Open challenges, which learners have tried and none has brought within {SOLVED:.0%} at any budget: "
        f"{', '.join(row.env for row in rows if row.open_challenge) or 'none'}.",
    ]


def _grid(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """A table without a heading."""
    return markdown_of(Table("", "", header, rows, notes)).partition("\n\n")[2]


def _gap_cell(standing: Standing) -> str:
    """The mean over the seeds, with their range."""
    gaps = standing.figures("gap").clip(standing.least_gap)
    spread = f" ({gaps.min():z.2%} to {gaps.max():z.2%})" if gaps.size > 1 else ""
    return percent(gap_of(standing)) + spread


def _budget(standing: Standing) -> str:
    budget = job_of(standing)["budget"]
    text = f"{budget['minutes']:g} min" if "minutes" in budget else f"{budget['steps']:,} steps"
    return text + ", from a rule" * starts_from_a_rule(standing)


def _doubts(standings: Sequence[Standing]) -> list[str]:
    """The scores' warnings, but for the one that † stands for."""
    notes = (
        f"{learner_name(each)} on {job_of(each)['env']}: {note}"
        for each in standings
        for result in each.results
        for note in result["score"]["notes"]
        if "best known policy" not in note
    )
    return list(dict.fromkeys(notes))


def _contest_table(contest: Contest, rows: list[Instance]) -> str:
    labels, cells, shown = contest.learners(rows), [], []
    if not labels:
        return NO_RESULTS + "\n"
    for row in rows:
        if entries := contest.entries(row):
            seeds = [str(len(entries[name].results)) for name in labels if name in entries]
            gaps = [_gap_cell(entries[name]) if name in entries else "" for name in labels]
            counts = seeds[0] if len(set(seeds)) == 1 else ", ".join(seeds)
            cells.append([row.label, percent(gap_of(row.rule)), *gaps, counts])
            shown += entries.values()
    return _grid(["env", "best simple rule", *labels.values(), "seeds"], cells, _doubts(shown))


def _rules_table(hard: list[Instance], default: list[Instance]) -> str:
    def cells(row: Instance | None) -> list[str]:
        return (
            ["", ""] if row is None else [row.rule.name, percent(gap_of(row.rule)) + " †" * (not row.exact)]
        )

    defaults = {row.env: row for row in default}
    rows = [[row.env, *cells(row), *cells(defaults.get(row.env))] for row in hard]
    notes = _doubts([row.rule for row in (*hard, *default)])
    return _grid(["env", "best on hard", "gap", "best on default", "gap"], rows, notes)


def _challenges(rows: list[Instance]) -> str:
    cells = []
    for row in (each for each in rows if each.open_challenge):
        best = min(row.learners, key=gap_of)
        seeds = f"{len(best.results)} seed{'s' * (len(best.results) > 1)}"
        run = f"{learner_name(best)}, {_budget(best)}, {seeds}"
        cells.append([row.label, percent(gap_of(best)), run, WHY_HARD[row.env]])
    cells += [[row.label, "", "no stored run", WHY_HARD[row.env]] for row in rows if not row.learners]
    return _grid(["hard instance of", "least gap", "reached by", "what makes it hard"], cells)


def _other_runs(hard: list[Instance], default: list[Instance]) -> str:
    """A table for each learner, so that no two stand side by side."""
    by_learner: dict[str, list[tuple[Instance, Standing]]] = {}
    entered = {
        id(each) for row in hard for contest in CONTESTS.values() for each in contest.entries(row).values()
    }
    for row in (*hard, *default):
        for each in sorted(row.learners, key=_budget):
            if id(each) not in entered:
                by_learner.setdefault(learner_name(each), []).append((row, each))
    tables = []
    for name, runs in sorted(by_learner.items()):
        cells = [
            [row.label, job_of(each)["instance"], _budget(each), str(len(each.results)), _gap_cell(each)]
            for row, each in runs
        ]
        notes = _doubts([each for _, each in runs])
        tables.append(
            Table(f"Other runs of {name}", "", ["env", "instance", "budget", "seeds", "gap"], cells, notes)
        )
    return _subsections(tables)


def _suites(found: Report) -> str:
    tables = []
    for table in (suite_table(each) for each in found.suites if each.name != HARD):
        notes = (
            _SAID_ONCE.sub(lambda said: "" if said[1] else "Published figures' ", note)
            for note in table.notes
        )
        tables.append(Table(table.title, table.caption, table.header, table.rows, list(filter(None, notes))))
    return _subsections(tables)


def _subsections(tables: Sequence[Table]) -> str:
    return "\n".join("#" + markdown_of(table) for table in tables)


def refreshed(page: str, found: Report) -> str:
    """The text of the page, with each generated part written anew."""
    hard, default = instances(found), instances(found, "default")
    parts = {name: _contest_table(contest, hard) for name, contest in CONTESTS.items()} | {
        "claims": "".join(f"- {claim}\n" for claim in claims(found)),
        "challenges": _challenges(hard),
        "rules": _rules_table(hard, default),
        "other-runs": _other_runs(hard, default),
        "suites": _suites(found),
    }
    for name, text in parts.items():
        before, begin, rest = page.partition(f"<!-- generated: {name} -->")
        _, end, after = rest.partition("<!-- end generated -->")
        assert begin and end, f"The page has no place for {name}."
        page = f"{before}{begin}\n\n{text}\n{end}{after}"
    return page
