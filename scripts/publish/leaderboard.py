"""Write the leaderboard's tables and its picture from the stored results."""

import argparse

import numpy as np
from matplotlib.ticker import FuncFormatter

from inv_envs.baselines import report
from inv_envs.baselines.reports.plots import canvas, png
from inv_envs.baselines.suites.instances import HARD
from scripts.publish.pictures import IMAGES, save_small
from tests.doc_leaderboard import PAGE, RESULTS, Contest, contests, refreshed

LEAST_GAP = 1e-4
"""The axis is logarithmic above this gap, and linear below."""


def picture(rows: list[Contest]) -> bytes:
    """The three agents' gaps on each instance, with the rule's largest on top."""
    rows = sorted(rows, key=lambda each: each.rule.mean("gap"))
    gaps = np.array([[standing.mean("gap") for standing in each[1:]] for each in rows])
    names = [each.board.env + ("" if each.board.score["exact"] else " †") for each in rows]
    styles = {
        "best simple rule": ("s", "0.35"),
        "PPO": ("o", "C1"),
        "fitted-pi, which uses the simulator": ("D", "C0"),
    }
    with canvas(7.5, 4.4) as figure:
        axes = figure.subplots()
        axes.hlines(names, gaps.min(axis=1), gaps.max(axis=1), color="0.85", zorder=1)
        for column, (label, (marker, color)) in zip(gaps.T, styles.items(), strict=True):
            axes.scatter(column, names, marker=marker, color=color, label=label, s=28, clip_on=False)
        axes.set_xscale("symlog", linthresh=LEAST_GAP, linscale=0.4)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        axes.set_xlim(left=min(1.5 * gaps.min(), -LEAST_GAP / 4))
        axes.set_xlabel("gap to the optimum on the hard instance († to the best known policy)")
        axes.grid(axis="x", alpha=0.25)
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return png(figure)


def main() -> None:
    """Rewrite both."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    found = report(RESULTS)
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8"), found), encoding="utf-8")
    save_small(picture(contests(found, HARD)), IMAGES / "leaderboard.png")


if __name__ == "__main__":
    main()
