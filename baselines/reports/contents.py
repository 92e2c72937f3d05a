"""What a report says, as tables of text that every format writes in its own way."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from inv_envs.baselines.reports.labels import SIMULATOR
from inv_envs.baselines.reports.leaderboard import COLUMNS, OVERVIEW, Leaderboard, interval_text, percent
from inv_envs.baselines.reports.suite_summary import SuiteRow, SuiteSummary
from inv_envs.baselines.suites.instances import HARD
from inv_envs.baselines.sweeps.storage import Unfinished

__all__ = [
    "PROFILE_GAPS",
    "Report",
    "Table",
    "instance_table",
    "member_table",
    "overview_table",
    "suite_table",
    "tables",
    "unfinished_table",
]

PROFILE_GAPS = (0.001, 0.01, 0.05)
"""Where a suite's table reads the performance profile."""
_WORDS = {
    "agent",
    "env",
    "instance",
    "method",
    "worst instance",
    "state",
    "error",
    "seeds left",
    *OVERVIEW[2:4],
    OVERVIEW[5],
}
_SIMULATOR_NOTE = (
    f"An agent that {SIMULATOR} was trained with access to the model's transition function, so it can try "
    "several actions from one "
    "state. Learners such as PPO only step the env."
)


class Report(list[Leaderboard]):
    """The leaderboard of each instance that has results, with the `suites` and the `unfinished` jobs.

    `custom` has a summary like a suite's for each env with several instances of the user's own.
    """

    def __init__(
        self,
        leaderboards: Iterable[Leaderboard],
        suites: Sequence[SuiteSummary] = (),
        unfinished: Sequence[Unfinished] = (),
        every_instance: bool = False,
        custom: Sequence[SuiteSummary] = (),
    ) -> None:
        super().__init__(leaderboards)
        self.suites, self.unfinished, self.every_instance = suites, unfinished, every_instance
        self.custom = custom

    @classmethod
    def of(cls, leaderboards: Sequence[Leaderboard]) -> "Report":
        """A report as it is, or one of plain leaderboards."""
        return leaderboards if isinstance(leaderboards, Report) else cls(leaderboards)

    @property
    def detailed(self) -> list[Leaderboard]:
        """Those that get a table of their own. A test bed's many members share one, unless asked."""
        beds = [each for each in self.suites if each.name != HARD and len(each.leaderboards) > 1]
        shared = {id(board) for each in beds for board in each.leaderboards.values()}
        return [each for each in self if self.every_instance or id(each) not in shared]


@dataclass(frozen=True)
class Table:
    """Cells and sentences as plain text. `published` numbers the rows that are not our measurements."""

    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    published: frozenset[int] = field(default_factory=frozenset)

    @property
    def words(self) -> list[bool]:
        """For each column, whether it holds words, which align left."""
        return [title in _WORDS for title in self.header]

    def trimmed(self, without: Sequence[str] = ()) -> "Table":
        """The same without the columns that are empty, or named."""
        kept = [
            index
            for index, title in enumerate(self.header)
            if any(row[index] for row in self.rows) and title not in without
        ]
        header, *rows = ([row[index] for index in kept] for row in (self.header, *self.rows))
        return Table(self.title, self.caption, header, rows, self.notes, self.published)


def tables(report: Report, overview: bool = False) -> Iterator[Table]:
    """All of a report's tables, with what is missing first."""
    if report.unfinished:
        yield unfinished_table(report.unfinished)
    for summary in (*report.suites, *report.custom):
        yield from (suite_table(summary), member_table(summary))
    if overview and len(report.detailed) > 1:
        yield overview_table(report.detailed)
    yield from map(instance_table, report.detailed)


def overview_table(leaderboards: Sequence[Leaderboard]) -> Table:
    """The best agents on each instance."""
    return Table("Overview", "", OVERVIEW, [each.overview() for each in leaderboards])


def instance_table(leaderboard: Leaderboard) -> Table:
    """The standings on one instance."""
    standings = leaderboard.standings
    notes = leaderboard.notes + [_SIMULATOR_NOTE] * any(each.uses_simulator for each in standings)
    title = f"{leaderboard.env}, {leaderboard.title}"
    return Table(title, leaderboard.caption, COLUMNS, [each.cells() for each in standings], notes).trimmed()


def suite_table(summary: SuiteSummary) -> Table:
    """Each agent's mean and worst gap over a suite, and its performance profile."""

    def cells(row: SuiteRow) -> list[str]:
        seeds = " to ".join(map(str, dict.fromkeys(row.seeds)))
        return [
            row.name,
            str(len(row.gaps)),
            f"{seeds} ({row.unfinished} unfinished)" if row.unfinished else seeds,
            percent(row.mean),
            interval_text(row.mean_interval),
            percent(row.gaps[row.worst]),
            interval_text(row.worst_interval),
            row.worst,
            *(f"{row.share_within(gap):.0%}" for gap in PROFILE_GAPS),
        ]

    header = ["agent", "instances", "seeds", "mean gap", "95% interval", "worst gap", "95% interval"]
    header += ["worst instance"]
    header += [f"within {100 * gap:g}%" for gap in PROFILE_GAPS]
    notes = list(summary.notes) + [_SIMULATOR_NOTE] * any(row.uses_simulator for row in summary.rows)
    if any(row.seeds[:1] == (1,) for row in summary.rows):
        notes.append(
            "With one seed, an interval shows only the sampling error of evaluation, not the variation "
            "between training runs."
        )
    published = frozenset(index for index, row in enumerate(summary.rows) if row.published)
    rows = list(map(cells, summary.rows))
    return Table(summary.title, summary.caption, header, rows, notes, published).trimmed()


def member_table(summary: SuiteSummary) -> Table:
    """Each agent's gap on each member of a suite."""
    header = ["instance", "optimum", "best known", "optimum (published)", *(row.name for row in summary.rows)]
    rows, warned = [], dict[str, list[str]]()
    for key, board in summary.leaderboards.items():
        value, theirs = f"{board.reference_value:z.6g}", summary.published_optima.get(key)
        values = [value, ""] if board.score["exact"] else ["", value]
        gaps = [percent(row.gaps[key]) if key in row.gaps else "" for row in summary.rows]
        rows.append([key, *values, "" if theirs is None else f"{theirs:.6g}", *gaps])
        for note in board.notes:
            warned.setdefault(note, []).append(key)
    notes = [
        f"On {keys[0] if len(keys) == 1 else f'{len(keys)} instances'}: {note}"
        for note, keys in warned.items()
    ]
    caption = "Each instance's optimal or best known value, and each agent's gap to it."
    return Table(f"{summary.title}, by instance", caption, header, rows, notes).trimmed()


def unfinished_table(unfinished: Sequence[Unfinished]) -> Table:
    """The jobs that failed or have not run, with those that differ in the seed alone in one row."""
    seeds: dict[tuple[str, ...], list[str]] = {}
    for each in unfinished:
        job = each.job
        options = ", ".join(f"{name}={value}" for name, value in job.get("options", {}).items())
        agent = f"{job['agent']} ({options})" if options else job["agent"]
        state = ("missing", "") if each.error is None else ("failed", each.error[:200])
        seeds.setdefault((job["env"], job["instance"], agent, *state), []).append(str(job["seed"]))
    rows = [[*key[:3], ", ".join(each), *key[3:]] for key, each in seeds.items()]
    failed = sum(each.error is not None for each in unfinished)
    caption = (
        f"{failed} failed and {len(unfinished) - failed} missing. The figures leave out these jobs, so "
        "they may "
        "flatter an agent. Run the benchmark again to finish them."
    )
    header = ["env", "instance", "agent", "seeds left", "state", "error"]
    return Table("Unfinished jobs", caption, header, rows).trimmed()
