"""The learning curves of a report as figures: in its HTML page, and as a PDF for a paper."""

import io
import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages

from inv_envs.baselines.reports import plots
from inv_envs.baselines.reports.curves import curves_of
from inv_envs.baselines.reports.leaderboard import Leaderboard

__all__ = ["curves_pdf", "draw_learning"]


def draw_learning(axes: Axes, leaderboard: Leaderboard) -> None:
    """The curves on one instance, with the best reference agents as levels."""
    gaps = {each.name: each.mean("gap") for each in leaderboard.rivals[:3] if each.name != "random"}
    levels = {name: gap for name, gap in gaps.items() if math.isfinite(gap)}
    target, least = leaderboard.score["reference"], leaderboard.standings[0].least_gap
    plots.draw_curves(axes, curves_of(leaderboard), levels, target, least)


def curves_pdf(leaderboards: Sequence[Leaderboard]) -> bytes:
    """A page for each instance that has curves. The same results give the same bytes."""
    buffer = io.BytesIO()
    with plots.style(), PdfPages(buffer, metadata={"CreationDate": None}) as pages:
        for board in filter(curves_of, leaderboards):
            with plots.canvas(5.5, 3.6) as figure:
                draw_learning(axes := figure.subplots(), board)
                axes.set_title(figure.legible(f"{board.env}, {board.title}"))
                if figure.key:  # The page has no text beside it that could explain a mark.
                    key = "; ".join(f"{mark} is {name!a}" for name, mark in figure.key.items())
                    figure.supxlabel(key, fontsize="x-small", wrap=True)
                plots.apply_fonts(figure)
                pages.savefig(figure)
    return buffer.getvalue()
