"""Pictures of learning curves, policies and costs. Names are drawn as they are, never as formulas."""

import io
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from inv_envs.baselines.reports.curves import Curve, mean_curve
from inv_envs.baselines.reports.lettering import Canvas
from inv_envs.baselines.scoring.policy_map import panels

_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,
}


def style() -> AbstractContextManager[None]:
    """The project's style. A PDF gets TrueType fonts, since journals refuse Matplotlib's default, Type 3."""
    return mpl.rc_context(_STYLE)


@contextmanager
def canvas(width: float, height: float) -> Iterator[Canvas]:
    """A figure of this size in inches, in the project's style while the block runs."""
    with style():
        yield Canvas(figsize=(width, height), layout="constrained")


def apply_fonts(figure: Figure) -> None:
    """Give a finished figure's texts the fonts that its names need."""
    if isinstance(figure, Canvas):
        for text in figure.findobj(Text):
            text.set_fontfamily(figure.families)


def png(figure: Figure) -> bytes:
    """The figure as a PNG file, the same bytes on every run."""
    buffer = io.BytesIO()
    apply_fonts(figure)
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def _legible(axes: Axes, name: str) -> str:
    return axes.figure.legible(name) if isinstance(axes.figure, Canvas) else name


def _legend(axes: Axes, lines: Mapping[str, Any], **place: Any) -> None:
    axes.legend(lines.values(), [_legible(axes, name) for name in lines], fontsize="small", **place)


def _percent(share: float, _: Any) -> str:
    return f"{100 * share:g}%"


def draw_curves(
    axes: Axes,
    curves: Mapping[str, Sequence[Curve]],
    levels: Mapping[str, float],
    target: str | None,
    least: float = -np.inf,
) -> None:
    """Each learner's gaps over its steps, against the `target` at 0 and other `levels`.

    A line is the mean over seeds, and its band the 95% interval, cut at the gap `least`. Where gaps do not
    exist, the lines show the value.
    """
    gaps = np.array([point["gap"] for seeds in curves.values() for each in seeds for point in each], float)
    shown = "gap" if target is not None and np.isfinite(gaps).all() else "value"
    legend = {}
    for index, (name, seeds) in enumerate(curves.items()):
        curve = mean_curve(seeds, shown, least if shown == "gap" else -np.inf)
        (legend[name],) = axes.plot(curve.steps, curve.mean, ".-", color=f"C{index}")
        if len(seeds) > 1:
            axes.fill_between(curve.steps, curve.low, curve.high, color=f"C{index}", alpha=0.2, linewidth=0)
    if target is not None and shown == "gap":
        for index, (name, gap) in enumerate(levels.items(), start=len(curves)):
            legend[name] = axes.axhline(gap, color=f"C{index}", linestyle="--", linewidth=1)
        legend[target] = axes.axhline(0, color="black", linewidth=1.5)
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.6)
        axes.set_ylim(bottom=min(1.5 * min([gaps.min(initial=0), *levels.values()]), -0.001))
        axes.yaxis.set_major_formatter(FuncFormatter(_percent))
        shown = f"gap to {_legible(axes, target)}"
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="training steps", ylabel=shown, title="Learning curve")
    _legend(axes, legend)
    axes.grid(alpha=0.25)


def draw_profile(axes: Axes, gaps: Mapping[str, Sequence[float]], published: Collection[str] = ()) -> None:
    """Each agent's share of instances within a given gap. The `published` are dashed."""
    every = np.concatenate(list(gaps.values()))
    left, right = min(1.3 * every.min(), 0) - 0.0001, max(1.3 * every.max(), 0.01)
    legend = {}
    for index, (name, own) in enumerate(gaps.items()):
        shares = np.append(np.linspace(0, 1, len(own) + 1), 1)
        style = "--" if name in published else "-"
        (legend[name],) = axes.step(
            [left, *sorted(own), right], shares, style, where="post", color=f"C{index}"
        )
    axes.set_xscale("symlog", linthresh=0.001, linscale=0.6)
    axes.set(
        xlim=(left, right), xlabel="gap", ylabel="instances within that gap", title="Performance profile"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(_percent))
    _legend(axes, legend, loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(alpha=0.25)


def draw_policies(figure: Figure, pair: Sequence[Axes], policies: Mapping[str, Any], name: str) -> None:
    """One of a policy map's `panels`: the agent and the reference side by side, on one scale."""
    edges, cells = policies["edges"], policies["cells"]
    labels = [_legible(pair[0], each) for each in policies["axes"]]
    measure = f"mean {_legible(pair[0], policies['action'])}"
    top = max([cell[2] for side in cells.values() for cell in side] + [1])
    for axes, side, title in zip(pair, ("agent", "reference"), (name, policies["reference"]), strict=True):
        if side not in cells:
            axes.set_axis_off()
            continue
        grid = np.full((len(edges[1]) - 1 if edges[1:] else 1, len(edges[0]) - 1), np.nan)
        for column, row, action in cells[side]:
            grid[row, column] = action
        axes.set(xlabel=labels[0], title=_legible(axes, title))
        if edges[1:]:
            mesh = axes.pcolormesh(*edges, grid, vmin=0, vmax=top)
            axes.set(ylabel=labels[1])
        else:
            axes.plot(np.convolve(edges[0], [0.5, 0.5], "valid"), grid[0], "o-", markersize=4)
            axes.set(xlim=(edges[0][0], edges[0][-1]), ylim=(-0.05 * top, 1.05 * top), ylabel=measure)
            axes.grid(alpha=0.25)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if edges[1:]:
        figure.colorbar(mesh, ax=list(pair[: len(cells)]), label=measure)


def draw_costs(axes: Axes, costs: Mapping[str, Mapping[str, float]], criterion: str) -> None:
    """One stacked bar for each agent."""
    places, left = np.arange(len(costs)), np.zeros(len(costs))
    parts = next(iter(costs.values()))
    for part in parts:
        widths = np.array([each.get(part, 0.0) for each in costs.values()])
        axes.barh(places, widths, left=left, label=_legible(axes, part.replace("_", " ")))
        left += widths
    axes.set_yticks(places, [_legible(axes, name) for name in costs])
    # One hopeless agent would otherwise shrink all the others to slivers.
    limit = min(left.max(), 2.5 * np.median(left)) * 1.05 or 1
    for place in places[left > limit]:
        axes.text(0.99 * limit, place, f"{left[place]:.4g} →", ha="right", va="center", color="white")
    axes.set(xlim=(0, limit), xlabel=f"cost {criterion}", title="Cost breakdown")
    axes.invert_yaxis()
    if parts:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def learning_picture(
    name: str, curves: Sequence[Curve], levels: Mapping[str, float], policies: Mapping[str, Any]
) -> bytes:
    """A PNG of one learner's curves, and of its policy beside the reference: a row for each decision."""
    decisions = panels(policies)
    with canvas(12, 3.7 if len(decisions) == 1 else 2.7 * len(decisions)) as figure:
        grid = figure.add_gridspec(len(decisions), 3, width_ratios=[1.3, 1, 1])
        draw_curves(figure.add_subplot(grid[:2, 0]), {name: curves}, levels, policies["reference"])
        for row, panel in enumerate(decisions):
            draw_policies(figure, [figure.add_subplot(grid[row, column]) for column in (1, 2)], panel, name)
        return png(figure)
