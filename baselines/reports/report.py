"""Writing the report of stored results."""

import os
from pathlib import Path

from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.reports import curves
from inv_envs.baselines.reports.contents import Report
from inv_envs.baselines.reports.latex import as_latex
from inv_envs.baselines.reports.leaderboard import gather
from inv_envs.baselines.reports.stored_optima import to_stored_optima
from inv_envs.baselines.reports.suite_summary import summarize_custom, summarize_suites
from inv_envs.baselines.reports.tables import as_csv, as_markdown
from inv_envs.baselines.spreadsheet import ENCODING
from inv_envs.baselines.suites.instances import suite as members_of
from inv_envs.baselines.sweeps.jobs import Job
from inv_envs.baselines.sweeps.storage import Stored, read_stored, write_pack
from inv_envs.baselines.training.events import event_log
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write, expanded

__all__ = ["report"]

Place = str | os.PathLike[str]
MARK = "<!-- inv-envs report -->"
"""In an existing Markdown file, the tables replace what follows this line, which is added if missing."""


def report(
    *folders: Place,
    csv: Place | None = None,
    html: Place | None = None,
    markdown: Place | None = None,
    tensorboard: Place | None = None,
    latex: Place | None = None,
    pack: Place | None = None,
    suite: str | None = None,
    every_instance: bool = False,
    curves_csv: Place | None = None,
    curves_pdf: Place | None = None,
) -> Report:
    """Summarize benchmark results across seeds, and write the requested files.

    Args:
        folders: Folders that `benchmark` wrote, or packs (files that hold many results).
        pack: A pack to add all the results to. A name that ends in .gz compresses it.
        suite: Report on the members of this suite alone.
        every_instance: Also give each instance of a suite its own table.
        curves_csv: A file for the points of the learning curves: the mean over seeds and its 95% interval.
        curves_pdf: A file for their figures, with one page for each instance.

    Returns:
        A list with each instance's leaderboard. It also has the summaries of the `suites` and of `custom`
        instances, and the `unfinished` jobs.

    Example:
        >>> from inv_envs.baselines import Sweep, benchmark, report
        >>> sweep = Sweep(envs="LostSales-v0", instances="small", agents="optimal", episodes=8)
        >>> _ = benchmark(sweep, "results", workers=1)
        >>> [leaderboard] = report("results", csv="results.csv")
        >>> print(leaderboard.caption)
        Gaps are to the optimum: -4.3953 per period.
    """
    if tensorboard is not None:
        require_extra("train", "TensorBoard")
    folders = tuple(map(expanded, folders))
    inputs = {expanded(each).resolve() for each in (*folders, pack) if each is not None}
    for path in (csv, html, markdown, latex, curves_csv, curves_pdf):
        if path is not None and expanded(path).resolve() in inputs:
            raise ParameterError(
                f"{path} holds results, which the report would replace. Choose another file."
            )
    stored = read_stored(folders)
    if suite is not None:
        _keep_members(stored, suite)
    unfinished = list(stored.unfinished.values())
    results = [each | {"since_edited": stored.since_edited(each["job"])} for each in stored.valid_results()]
    leaderboards = gather(to_stored_optima(results), unfinished, stored.latest_code)
    suites = summarize_suites(leaderboards)
    found = Report(leaderboards, suites, unfinished, every_instance, summarize_custom(leaderboards, suites))
    if (curves_csv, curves_pdf) != (None, None) and not any(map(curves.curves_of, found)):
        raise ParameterError("There are no learning curves to write, since none of these agents was trained.")
    if pack is not None:
        write_pack(expanded(pack), folders)
    if csv is not None:
        _write(csv, as_csv(found), ENCODING)
    if curves_csv is not None:
        _write(curves_csv, curves.curves_csv(found), ENCODING)
    if curves_pdf is not None:
        from inv_envs.baselines.reports import figures

        with atomic_write(Path(curves_pdf)) as file:
            file.write(figures.curves_pdf(found))
    if latex is not None:
        _write(latex, as_latex(found))
    if html is not None:
        from inv_envs.baselines.reports.page import as_html

        _write(html, as_html(found))
    if markdown is not None:
        before = expanded(markdown).read_bytes() if expanded(markdown).is_file() else b""
        kept, marked, _ = before.partition(MARK.encode())
        with atomic_write(Path(markdown)) as file:
            file.write(kept + (b"\n" if kept and not marked else b""))
            file.write(f"{MARK}\n\n{as_markdown(found)}".encode())
    if tensorboard is not None:
        _log_curves(stored, expanded(tensorboard))
    return found


def _keep_members(stored: Stored, suite: str) -> None:
    members = {(each["env"], each["instance"]) for each in members_of(suite)}
    stored.results = {
        stem: each
        for stem, each in stored.results.items()
        if (each["job"]["env"], each["job"]["instance"]) in members
    }
    stored.unfinished = {
        stem: each
        for stem, each in stored.unfinished.items()
        if (each.job["env"], each.job["instance"]) in members
    }
    if not stored.results and not stored.unfinished:
        raise ParameterError(
            f"There are no results on {suite}; `inv-envs benchmark --suite {suite}` makes some."
        )


def _log_curves(stored: Stored, folder: Path) -> None:
    for result in (each for each in stored.results.values() if each["training"]):
        with event_log(folder / Job(**result["job"]).stem) as log:
            for point in result["training"]["curve"]:
                for name in ("value", "gap"):
                    if point[name] is not None:
                        log.add_scalar(f"score/{name}", point[name], point["steps"])


def _write(path: Place, text: str, encoding: str = "utf-8") -> None:
    with atomic_write(Path(path)) as file:
        file.write(text.encode(encoding))
