"""Print the results of Bohner's chapter 4 beside ours: the example, table 4.2 and the savings."""

import argparse
import math
from functools import cache
from unittest import mock

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from inv_envs.agents.final_order.solver import backward_induction
from inv_envs.arrays import Floats
from inv_envs.models.final_order import forecast_evolution
from inv_envs.models.final_order.model import FinalOrder
from inv_envs.text import format_table
from tests.final_order.design import DEMAND_PATTERNS, PRICES, RETURN_PATTERNS, Study, design, published_shares


def _rounded(sd: float, largest: int) -> Floats:
    return np.diff(np.r_[0, ndtr((np.arange(-largest, largest) + 0.5) / sd), 1])


def _density(sd: float) -> Floats:
    weights = np.exp(-0.5 * (np.arange(-math.ceil(3 * sd), math.ceil(3 * sd) + 1) / sd) ** 2)
    return weights / weights.sum()


def _matched(sd: float) -> Floats:
    largest = math.ceil(3 * sd)
    squares = np.arange(-largest, largest + 1) ** 2
    return _rounded(brentq(lambda s: _rounded(s, largest) @ squares - sd**2, 0.05, 2 * sd), largest)


NORMALS = {
    "rounded": forecast_evolution.rounded_normal,
    "density": _density,
    "matched": _matched,
    "short": lambda sd: _rounded(sd, math.ceil(2 * sd)),
}
"""Readings of the thesis's "discretized normal distribution"; the first is the env's."""


def sampling_errors(seed: int, forecasts: int = 8, mixes: int = 24) -> Floats:
    """`[price, sign]`: the standard deviation of each cell over the thesis's ten forecasts per pattern.

    Each forecast meets a sample of the mixes of factors, whose own variance is taken out again.
    """
    rng, models = np.random.default_rng(seed), list(design(forecasts, seed, shared_forecasts=True))
    patterns = len(DEMAND_PATTERNS) * len(RETURN_PATTERNS)
    groups = np.arange(len(models)).reshape(patterns * forecasts, -1)
    study = Study.of([models[k] for group in groups for k in rng.choice(group, mixes, replace=False)])
    signs = np.sign(study.orders[:, 0] - study.orders[:, 2]).reshape(patterns, forecasts, mixes, -1, 1)
    hits = 100.0 * (signs == [-1, 0, 1])
    within = hits.var(axis=2, ddof=1).mean(axis=1) * (1 / mixes - 1 / groups.shape[1])
    between = (hits.mean(axis=2).var(axis=1, ddof=1) - within).mean(axis=0)
    return np.sqrt(np.maximum(between, 0) / (10 * patterns))


def example_rows() -> list[tuple[str, str, str]]:
    model = FinalOrder(**FinalOrder.named_instances["thesis-example"])
    updated, basic = backward_induction(model), backward_induction(model.replace(forecast_updates="none"))
    return [
        ("with updates", "22 at 308.12", f"{updated.final_order} at {updated.cost:.2f}"),
        ("with updates, ordering 21", "309.02", f"{updated.order_costs[21]:.2f}"),
        ("basic model", "21 at 311.45", f"{basic.final_order} at {basic.cost:.2f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10, help="passes over the design, 20 s each")
    parser.add_argument("--seed", type=int, default=0, help="seed of the forecasts")
    parser.add_argument("--shared-forecasts", action="store_true", help="one forecast for all factor mixes")
    parser.add_argument("--normal", choices=NORMALS, default="rounded", help="how changes are discretized")
    parser.add_argument("--sampling-error", action="store_true", help="only that of table 4.2's cells")
    arguments = parser.parse_args()
    if arguments.draws < 1 or arguments.seed < 0:
        parser.error("--draws must be at least 1, and --seed at least 0")
    if arguments.sampling_error:
        errors = zip(PRICES, sampling_errors(arguments.seed), strict=True)
        cells = [[price, *(f"{error:.2f}" for error in row)] for price, row in errors]
        print(format_table(cells, ["final order cost", "smaller", "equal", "larger"]))
        return
    print(format_table(example_rows(), ["two-period example", "published", "ours"]), flush=True)

    with mock.patch.object(forecast_evolution, "rounded_normal", cache(NORMALS[arguments.normal])):
        study = Study.of(list(design(arguments.draws, arguments.seed, arguments.shared_forecasts)))
    ours, theirs, savings = study.shares(), published_shares(), study.savings()
    print(f"\nTable 4.2 on {len(study.models) * PRICES.size:,} problems, in percent: published / ours\n")
    rows = [
        [price, *(f"{published:5.2f} / {share:5.2f}" for published, share in zip(*cells, strict=True))]
        for price, *cells in zip([*PRICES, "mean"], theirs, ours, strict=True)
    ]
    print(format_table(rows, ["final order cost", "smaller", "equal", "larger"]))
    print(f"\nLargest difference in a cell: {np.abs(ours - theirs).max():.2f} points\n")
    by_pattern = savings.reshape(len(DEMAND_PATTERNS) * len(RETURN_PATTERNS), -1)
    means, peaks = by_pattern.mean(axis=1), by_pattern.max(axis=1)
    summary = [
        ("mean", "4.5", f"{savings.mean():.2f}"),
        ("means of the patterns", "3.1 to 6.5", f"{means.min():.1f} to {means.max():.1f}"),
        ("maxima of the patterns", "9.5 to 14.4", f"{peaks.min():.1f} to {peaks.max():.1f}"),
        ("part due to return updates", "about 10", f"{study.share_of_return_updates():.1f}"),
    ]
    print(format_table(summary, ["saving, percent", "published", "ours"]))


if __name__ == "__main__":
    main()
