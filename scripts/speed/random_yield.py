"""CPU time and memory of the random-yield solver, beside an earlier version of it or plain NumPy.

Each figure is the median of the rounds, and each round runs every version once, in a process of its own.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[2]
CASES: dict[str, dict[str, Any]] = {
    "cold": {},
    "default": {},
    "3-never": {"tracking": "never", "max_order": 16},
    "4-never": {"lead_time": 4, "tracking": "never", "max_order": 16},
    "4-always": {"lead_time": 4, "tracking": "always", "max_order": 16},
    "4-dynamic": {"lead_time": 4, "max_order": 16},
    "ec1-row": {"lead_time": 4, "tracking": "never", "max_order": 16, "discount": 0.9},
    "slow-mover": {"lead_time": 2, "demand": [0.999, 0.001]},
    "5-never": {"lead_time": 5, "tracking": "never", "max_order": 16},
    "5-always": {"lead_time": 5, "tracking": "always", "max_order": 16},
    "5-dynamic": {"lead_time": 5, "max_order": 16},
    "6-never": {"lead_time": 6, "tracking": "never", "max_order": 9},
    "6-always": {"lead_time": 6, "tracking": "always", "max_order": 16},
}
"""`cold` has no compiled kernels, and the others have."""
QUICK = ["cold", "default", "3-never", "4-never", "4-always"]


def plain(model: Any) -> float:
    """The least cost without tracking, over `values[oldest order, ..., youngest order, stock]`."""
    from inv_envs.agents.core.iteration import value_iteration
    from inv_envs.agents.core.resources import Resources

    limit, rate, levels = model.inventory_limit, model.mean_yield, 2 * model.inventory_limit + 1
    left = np.arange(-limit - model.demand.largest, limit + model.max_order + 1)
    cost = np.maximum(model.holding_cost * left, -model.backorder_cost * left)

    def backup(values: NDArray[np.float64]) -> NDArray[np.float64]:
        closing = cost + np.take(values, np.clip(left, -limit, limit) + limit, axis=-1)
        opening = np.zeros((*values.shape[:-1], levels + model.max_order))
        for start, chance in enumerate(model.demand.pmf[::-1]):
            opening += chance * closing[..., start : start + levels + model.max_order]
        lost, arrived = (1 - rate) * opening[..., :levels], rate * opening
        orders = range(model.max_order + 1)
        return np.stack([(lost + arrived[..., size : size + levels]).min(axis=-2) for size in orders])

    values = np.zeros((model.max_order + 1,) * model.lead_time + (levels,))
    return value_iteration(backup, values, None, Resources())[1].middle


def measure(case: str, numpy: bool) -> dict[str, float]:
    """Solve one case with whichever version this process imports, through names that all versions have."""
    import gymnasium as gym

    from inv_envs.agents import solve

    # The default limits, but set, so that the time is the solver's alone, with no check of the limits.
    parameters: dict[str, Any] = {"max_order": 20, "inventory_limit": 50} | dict(CASES[case])
    discount = parameters.pop("discount", None)
    if case != "cold":
        solve(
            gym.make("RandomYieldTracking-v0", lead_time=2, max_order=4, inventory_limit=80),
            discount,
            cache=False,
        )
    env: Any = gym.make("RandomYieldTracking-v0", **parameters)
    began = time.process_time()
    if numpy:
        figures = {"cost": plain(env.unwrapped.model), "width": 0.0, "states": 0}
    else:
        found = solve(env, discount, cache=False, memory_gb=16)
        cost = -(found.stationary_value or found.value)
        figures = {"cost": cost, "width": found.upper - found.lower, "states": found.details["states"]}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return figures | {"seconds": time.process_time() - began, "peak": peak / 1e9}


def checkout(baseline: str, scratch: Path) -> Path:
    """The folder of an earlier version: the one given, or a copy of that git revision."""
    if (Path(baseline) / "inv_envs").is_dir():
        return Path(baseline).resolve()
    archive = subprocess.run(["git", "archive", "--end-of-options", baseline], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"--baseline {baseline!r} is neither a folder with inv_envs nor a git revision.")
    (folder := scratch / "baseline").mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def run(case: str, version: str, folder: Path, scratch: Path) -> dict[str, float]:
    """One measurement in a new process, so that it has its own peak memory."""
    kernels = tempfile.mkdtemp(dir=scratch) if case == "cold" else str(scratch / version)
    settings = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": kernels, "INV_ENVS_THREADS": "1"}
    command = [sys.executable, "-P", __file__, "--measure", case, version]
    return json.loads(subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases", nargs="+", choices=CASES, default=QUICK, help="lead times 5 and 6 take minutes"
    )
    parser.add_argument("--baseline", metavar="REVISION_OR_FOLDER", help="the earlier version to run too")
    parser.add_argument("--rounds", type=int, choices=range(1, 100), metavar="N", default=1)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure(given.measure[0], given.measure[1] == "NumPy")))
        return
    from inv_envs.text import format_table

    rows = []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        earlier = {"baseline": checkout(given.baseline, scratch)} if given.baseline else {}
        for case in given.cases:
            versions = {"this": ROOT} | earlier | ({"NumPy": ROOT} if case == "3-never" else {})
            rounds = [
                {version: run(case, version, folder, scratch) for version, folder in versions.items()}
                for _ in range(given.rounds)
            ]
            for version, last in rounds[-1].items():
                seconds = median(each[version]["seconds"] for each in rounds)
                ratio = median(each[version]["seconds"] / each["this"]["seconds"] for each in rounds)
                solved = [f"{last['states']:,}", f"{last['width']:.0e}"] if last["states"] else ["", ""]
                figures = f"{last['cost']:.5f}", f"{seconds:.2f}", f"{ratio:.2f}", f"{last['peak']:.2f}"
                rows.append([case, version, *solved, *figures])
    print(format_table(rows, ["case", "version", "states", "bounds", "cost", "CPU s", "x this", "peak GB"]))


if __name__ == "__main__":
    main()
