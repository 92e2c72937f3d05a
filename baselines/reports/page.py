"""The report as one self-contained HTML page."""

import base64
from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from inv_envs.baselines.reports import contents, plots
from inv_envs.baselines.reports.curves import curves_of
from inv_envs.baselines.reports.figures import draw_learning
from inv_envs.baselines.reports.leaderboard import Leaderboard
from inv_envs.baselines.reports.lettering import Canvas
from inv_envs.baselines.reports.suite_summary import SuiteSummary
from inv_envs.baselines.scoring.policy_map import panels

_DECISIONS_A_PICTURE = 4


def as_html(leaderboards: Sequence[Leaderboard]) -> str:
    """The tables and pictures of every suite and instance."""
    report = contents.Report.of(leaderboards)
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    results = [result for leaderboard in report for each in leaderboard.standings for result in each.results]
    versions = {f"{name} {number}" for result in results for name, number in result["versions"].items()}
    return template.render(
        unfinished=contents.unfinished_table(report.unfinished) if report.unfinished else None,
        suites=[_suite(summary) for summary in (*report.suites, *report.custom) if summary.rows],
        overview=contents.overview_table(report.detailed),
        sections=[_section(leaderboard) for leaderboard in report.detailed],
        jobs=len(results),
        versions=sorted(versions),
    )


def _picture(alt: str, figure: Canvas) -> dict[str, Any]:
    return {"alt": alt, "data": base64.b64encode(plots.png(figure)).decode(), "key": figure.key}


def _suite(summary: SuiteSummary) -> dict[str, Any]:
    gaps = {row.name: list(row.gaps.values()) for row in summary.rows}
    with plots.canvas(10, max(3.6, 0.6 + 0.22 * len(gaps))) as figure:
        plots.draw_profile(figure.subplots(), gaps, [row.name for row in summary.rows if row.published])
        profile = _picture(f"The performance profile on {summary.name}", figure)
    return {
        "table": contents.suite_table(summary),
        "members": contents.member_table(summary),
        "profile": profile,
    }


def _section(leaderboard: Leaderboard) -> dict[str, Any]:
    own = leaderboard.own
    return {
        "leaderboard": leaderboard,
        "table": contents.instance_table(leaderboard),
        "own": [each.name for each in own],
        "pictures": list(_pictures(leaderboard)),
        "mistakes": [(each.name, each.typical["score"]["costliest_states"]) for each in own],
    }


def _pictures(leaderboard: Leaderboard) -> Iterator[dict[str, Any]]:
    own, curves = leaderboard.own, curves_of(leaderboard)
    with plots.canvas(10, max(3.2, 0.9 + 0.3 * len(leaderboard.standings))) as figure:
        axes = figure.subplots(1, 2 if curves else 1, squeeze=False)[0]
        if curves:
            draw_learning(axes[0], leaderboard)
        costs = {each.name: each.breakdown("costs") for each in leaderboard.standings}
        plots.draw_costs(axes[-1], costs, leaderboard.score["criterion"])
        yield _picture("Learning curves and cost breakdown" if curves else "Cost breakdown", figure)
    for each in own:
        decisions = panels(each.typical["policy"])
        for first in range(0, len(decisions), _DECISIONS_A_PICTURE):
            shown = decisions[first : first + _DECISIONS_A_PICTURE]
            with plots.canvas(10, 3.2 if len(shown) == 1 else 2.6 * len(shown)) as figure:
                for pair, panel in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
                    plots.draw_policies(figure, pair, panel, each.name)
                yield _picture(f"The policy of {each.name} beside the reference", figure)
