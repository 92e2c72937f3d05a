"""The picture of the leaderboard that the README shows."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from tests.doc_contests import Contest, Instance, gap_of

LEAST_GAP = 1e-4
"""The axis is logarithmic above this gap, and linear below."""


def draw(figure: Figure, contest: Contest, rows: list[Instance]) -> None:
    """The best simple rule and each learner's seeds on each instance, with the rule's largest gap on top."""
    rows = sorted((row for row in rows if contest.entries(row)), key=lambda row: gap_of(row.rule))
    axes, labels = figure.subplots(), contest.learners(rows)
    rules = [gap_of(row.rule) for row in rows]
    axes.scatter(
        rules, range(len(rows)), marker="|", color="black", s=170, lw=2, label="best simple rule, tuned"
    )
    offsets = np.linspace(0.5, -0.5, len(labels) + 2)[1:-1]
    for number, ((name, label), offset, marker) in enumerate(zip(labels.items(), offsets, cycle("oD^vsP*X"))):
        entries = {place: each for place, row in enumerate(rows) if (each := contest.entries(row).get(name))}
        places, color = np.array(list(entries)) + offset, f"C{number}"
        seeds = [each.figures("gap").clip(each.least_gap) for each in entries.values()]
        axes.hlines(places, list(map(min, seeds)), list(map(max, seeds)), color=color, lw=1.5)
        axes.scatter(
            list(map(gap_of, entries.values())), places, marker=marker, color=color, label=label, s=18
        )
    axes.set_yticks(range(len(rows)), [row.label for row in rows])
    axes.set_yticks(np.arange(len(rows)) + 0.5, minor=True)
    axes.set_ylim(-0.5, len(rows) - 0.5)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor", alpha=0.25)
    axes.grid(axis="x", alpha=0.25)
    counts = [
        [len(entries[name].results) for name in labels if name in entries]
        for entries in map(contest.entries, rows)
    ]
    if len({count for row in counts for count in row}) > 1:
        side = axes.secondary_yaxis("right")
        side.set_yticks(range(len(rows)), [", ".join(map(str, row)) for row in counts])
        side.tick_params(length=0)
        side.set_ylabel(f"seeds of {', '.join(labels)}")
        axes.set_title(contest.title)
    else:
        axes.set_title(f"{contest.title}, {counts[0][0]} seeds")
    axes.set_xscale("symlog", linthresh=LEAST_GAP, linscale=0.4)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.set_xlim(min(1.5 * axes.dataLim.x0, -LEAST_GAP / 4), 1.5 * axes.dataLim.x1)
    axes.set_xlabel(
        "gap to the optimum on the hard instance: mean and range of the seeds\n"
        "† to the best known policy     ‡ uses the simulator"
    )
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
