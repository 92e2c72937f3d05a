"""Time reading a million rows of sales, beside pandas alone. Each reading runs in a process of its own."""

import argparse
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import inv_envs
from inv_envs.arrays import Array
from inv_envs.text import format_table

READERS = ("pandas", "read_sales", "demand_from_history")


def write(folder: Path, rows: int) -> None:
    """Daily totals of 1,000 series, and a log in which every row has its own time and receipt."""
    import pandas as pd

    rng, row, start = np.random.default_rng(0), np.arange(rows), np.datetime64("2023-01-01")
    sales: dict[str, Array] = {"store": np.char.add("S", (row % 20).astype(str))}
    sales |= {"product": np.char.add("P", (row // 20 % 50).astype(str)), "units": rng.poisson(5, rows)}
    pd.DataFrame({"date": start + row // 1000} | sales).to_csv(folder / "daily.csv", index=False)
    log = {"date": start + (61 * row).astype("timedelta64[s]"), "receipt": np.char.add("R-", row.astype(str))}
    pd.DataFrame(log | sales).to_csv(folder / "transactions.csv", index=False)


def read(reader: str, path: Path) -> tuple[float, float]:
    """The CPU seconds, with the import of pandas, and the process's peak gigabytes."""
    warnings.simplefilter("ignore")  # A history warns of the repeated dates.
    start = time.process_time()
    if reader == "pandas":
        import pandas as pd

        frame = pd.read_csv(path, parse_dates=["date"])
        frame.groupby(["store", "product", frame["date"].dt.normalize()])["units"].sum().unstack(fill_value=0)
    else:
        getattr(inv_envs, reader)(path, "units")
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the medians are reported")
    given, table = parser.parse_args(), []
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        fresh.submit(write, Path(folder), given.rows).result()
        for path in sorted(Path(folder).iterdir()):
            runs = [
                [fresh.submit(read, each, path).result() for each in READERS] for _ in range(given.repeats)
            ]
            medians = np.median(runs, axis=0)
            for reader, (seconds, peak) in zip(READERS, medians, strict=True):
                table.append(
                    (path.stem, reader, f"{seconds:.1f}", f"{seconds / medians[0, 0]:.1f}", f"{peak:.2f}")
                )
    print(format_table(table, ["file", "reader", "CPU s", "x pandas", "peak GB"]))


if __name__ == "__main__":
    main()
