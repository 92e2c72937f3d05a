"""Voelkel, Sachs and Thonemann's optima and values of tracking, beside ours."""

import argparse
from functools import partial
from itertools import product
from statistics import mean
from typing import Any

from scipy.optimize import brentq

from inv_envs.agents import make_agent, solve
from inv_envs.agents.core.simulation import simulate
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from inv_envs.text import format_table
from tests.published import read_table

YIELDS, RATIOS = (0.9, 0.94, 0.98), (0.9, 0.95, 0.99)


def instance(lead_time: int, yield_rate: float, ratio: float, **others: Any) -> RandomYieldTracking:
    return RandomYieldTracking(
        lead_time=lead_time, yield_rate=(yield_rate,), backorder_cost=round(ratio / (1 - ratio)), **others
    )


def optimal_cost(model: RandomYieldTracking, tolerance: float = 1e-5, cache: bool = True) -> float:
    """The cost as the paper prints it: discounted by 0.9, and weighted by the steady state."""
    value = solve(model, 0.9, tolerance=tolerance, cache=cache, check_limits=False).stationary_value
    assert value is not None
    return -value


def table_ec1(lead_times: list[int]) -> None:
    rows: list[list[Any]] = []
    errors: dict[int, list[tuple[float, float]]] = {}
    for row in read_table("voelkel_table_ec1"):
        lead_time, tracking, published = int(row["lead_time"]), row["tracking"], float(row["optimal_cost"])
        if lead_time in lead_times:
            fee = float(row["tracking_cost"]) * (tracking == "always")
            rates = float(row["yield_per_period"]), float(row["critical_ratio"])
            ours = optimal_cost(instance(lead_time, *rates, tracking=tracking, tracking_cost=fee))
            rows.append([lead_time, *rates, row["tracking_cost"], tracking, published, f"{ours:.2f}"])
            errors.setdefault(lead_time, []).append((abs(ours - published), abs(ours / published - 1)))
    print(
        format_table(rows, ["lead time", "yield", "critical ratio", "fee", "tracking", "published", "ours"])
    )
    worst = [
        [lead_time, len(pairs), f"{max(pairs)[0]:.3f}", f"{max(share for _, share in pairs):.2%}"]
        for lead_time, pairs in errors.items()
    ]
    print("\n" + format_table(worst, ["lead time", "rows", "largest difference", "largest share"]))


def dynamic_saving(model: RandomYieldTracking, whole_fee: bool) -> float:
    """What dynamic tracking saves on the better of always and never tracking.

    The fee is the one at which those two cost the same, or the nearest whole one, as in Table EC.1.
    """
    never = optimal_cost(model.replace(tracking="never"), 1e-4)

    def excess(fee: float) -> float:
        return optimal_cost(model.replace(tracking="always", tracking_cost=fee), 1e-4, cache=False) - never

    fee = brentq(excess, 0, 8, xtol=1e-3)
    fee = round(fee) if whole_fee else fee
    return (never + min(excess(fee), 0)) / optimal_cost(
        model.replace(tracking_cost=fee), 1e-4, cache=False
    ) - 1


def dynamic_tracking(lead_times: list[int]) -> None:
    rows = []
    for lead_time, published in {2: "3.0%", 3: "3.2%", 4: "2.8%"}.items():
        if lead_time in lead_times:
            # The savings are largest at the lowest yield, as the paper finds too.
            models = [instance(lead_time, YIELDS[0], ratio, max_order=16) for ratio in RATIOS]
            whole = f"{max(dynamic_saving(model, True) for model in models):.2%}"
            even = f"{max(dynamic_saving(model, False) for model in models):.2%}" if lead_time < 4 else ""
            rows.append([lead_time, published, whole, even])
    print(format_table(rows, ["lead time", "published, up to", "ours at whole fees", "ours at break-even"]))


def heuristic_saving(model: RandomYieldTracking) -> float:
    """What `dynamic-threshold` saves on `opt` at the fee where always and never tracking cost the same."""

    def cost(name: str, fee: float, **options: Any) -> float:
        priced = model.replace(tracking_cost=fee)
        policy = make_agent(name, priced, **options).policy
        return -float(simulate(priced, policy, envs=1024, steps=1000, warmup=100, seed=1).mean())

    never, free = cost("opt", 0, track=False), cost("opt", 0, track=True)
    fee = max(
        (never - free) / (cost("opt", 1, track=True) - free), 0
    )  # Tracking's cost is linear in the fee.
    return never / cost("dynamic-threshold", fee) - 1


def dynamic_heuristic(lead_times: list[int], max_orders: list[int]) -> None:
    """The paper states no limit on orders, and the saving depends on it."""
    rows = []
    for lead_time, published in {6: "3.5% to 7.8%", 7: "3.9% to 7.8%", 8: "4.6% to 8.1%"}.items():
        if lead_time in lead_times:
            cells = []
            for max_order in max_orders:
                savings = [
                    heuristic_saving(instance(lead_time, *rates, max_order=max_order, inventory_limit=500))
                    for rates in product(YIELDS, RATIOS)
                ]
                cells.append(f"{mean(savings):.1%} ({min(savings):.1%} to {max(savings):.1%})")
            rows.append([lead_time, f"6.0% ({published})", *cells])
    ours = [f"max_order={max_order}" for max_order in max_orders]
    print(format_table(rows, ["lead time", "published mean (range)", *ours]))


PARTS = ["table-ec1", "dynamic-tracking", "dynamic-heuristic"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    lead_times = [2, 3, 4, 6, 7, 8]
    parser.add_argument(
        "--lead-times", nargs="+", type=int, choices=lead_times, default=lead_times, help="4 takes minutes"
    )
    parser.add_argument(
        "--max-orders", nargs="+", type=int, default=[20, 200], help="for dynamic-heuristic; default: 20 200"
    )
    arguments = parser.parse_args()
    heuristic = partial(dynamic_heuristic, max_orders=arguments.max_orders)
    parts: dict[str, Any] = dict(zip(PARTS, [table_ec1, dynamic_tracking, heuristic], strict=True))
    for part in arguments.parts:
        print(f"\n{part}\n", flush=True)
        parts[part](arguments.lead_times)


if __name__ == "__main__":
    main()
