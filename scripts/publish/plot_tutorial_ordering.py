"""Run the backtest of docs/tutorials/ordering-table.md, print its figures and draw its pictures."""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np

from inv_envs.baselines.cli.commands import app
from inv_envs.baselines.reports.plots import canvas, png
from inv_envs.baselines.spreadsheet import ENCODING
from scripts.publish.pictures import DOCS, IMAGES, save_small

SHOP = {"shelf_life": 2, "lead_time": 1, "lost_sale_cost": 10, "waste_cost": 5}
DAYS, MOST_STOCK = ("Fri", "Sat"), 9


def run(folder: Path, *more: str) -> None:
    options = [word for name, value in SHOP.items() for word in ("--set", f"{name}={value}")]
    command = ["backtest", str(DOCS / "data" / "yaz.csv"), "--quantity", "calamari", "--quantity", "fish"]
    app([*command, *options, "--out", str(folder), *more], standalone_mode=False)


def table_picture(path: Path) -> bytes:
    with path.open(encoding=ENCODING) as file:
        orders = {
            (day, int(old), int(fresh)): int(order) for day, old, fresh, order in [*csv.reader(file)][1:]
        }
    stocks = range(MOST_STOCK + 1)
    grids = np.array([[[orders[day, old, fresh] for fresh in stocks] for old in stocks] for day in DAYS])
    with canvas(6.6, 3.4) as figure:
        for axes, day, grid in zip(figure.subplots(1, len(DAYS), sharey=True), DAYS, grids, strict=True):
            axes.imshow(grid, origin="lower", cmap="Blues", vmin=0, vmax=1.8 * grids.max(), aspect="auto")
            for (old, fresh), order in np.ndenumerate(grid):
                axes.text(fresh, old, str(order), ha="center", va="center")
            axes.set(xticks=stocks, yticks=stocks, title=f"Order on {day}", xlabel="delivered today (life_2)")
        figure.axes[0].set(ylabel="left from yesterday (life_1)")
        return png(figure)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run(folder := Path(scratch))
        print((folder / "summary.csv").read_text(encoding=ENCODING))
        save_small((folder / "backtest.png").read_bytes(), IMAGES / "tutorial-backtest.png")
        save_small(table_picture(folder / "tables" / "2-fish.csv"), IMAGES / "tutorial-table.png")
        run(folder, "--no-weekdays")


if __name__ == "__main__":
    main()
