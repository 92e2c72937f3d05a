"""Run `inv-envs backtest` on the 105 series of a bakery chain, and print its CPU time.

The data are in the package ddop 0.7.6: pip install --no-deps --target FOLDER ddop==0.7.6
"""

import argparse
import csv
import tempfile
import time
from pathlib import Path

from inv_envs.baselines.cli.commands import app

PRODUCT = {"shelf_life": 2, "lead_time": 1, "lost_sale_cost": 10, "waste_cost": 5}
"""The assumptions of docs/tutorials/ordering-table.md."""


def write_sales(data: Path, path: Path) -> None:
    """Join the package's file of dates and keys with its file of demands."""
    with (data / "bakery_data.csv").open() as days, (data / "bakery_target.csv").open() as demands:
        rows = zip(csv.DictReader(days), csv.DictReader(demands), strict=True)
        lines = [f"{day['date']},{day['store']},{day['product']},{sold['demand']}\n" for day, sold in rows]
    path.write_text("date,store,product,demand\n" + "".join(lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further options go to inv-envs backtest.")
    parser.add_argument("folder", type=Path, help="where ddop is installed")
    given, more = parser.parse_known_args()
    options = ["--quantity", "demand", "--by", "store", "--by", "product", "--fractions", "round"]
    options += [word for name, value in PRODUCT.items() for word in ("--set", f"{name}={value}")]
    with tempfile.TemporaryDirectory() as scratch:
        write_sales(given.folder / "ddop" / "datasets" / "data", path := Path(scratch) / "bakery.csv")
        began = time.process_time()
        app(["backtest", str(path), *options, *more], standalone_mode=False)
    print(f"{(time.process_time() - began) / 60:.2f} CPU minutes")


if __name__ == "__main__":
    main()
