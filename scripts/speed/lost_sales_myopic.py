"""CPU time per decision of `myopic`, beside the same rule with one full convolution a period."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from inv_envs.agents import make_agent
from inv_envs.arrays import Array, Floats
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.text import format_table

CASES = [(4, "poisson(5)"), (50, "poisson(5)"), (4, "poisson(1000)")]


def plain(model: LostSales, states: Floats) -> Array:
    orders, reverse, largest = [], model.demand.pmf[::-1], model.demand.largest
    for state in states.astype(int):
        left = np.ones(1)
        for arriving in state:
            net = np.convolve(np.append(np.zeros(arriving), left), reverse)
            left = np.append(net[: largest + 1].sum(), net[largest + 1 :])
        enough = np.convolve(left, reverse)[::-1].cumsum() >= model.critical_ratio - 1e-12
        orders.append(min(max(enough.argmax() - left.size + 1, 0), model.order_limit))
    return np.array(orders)


def timed(rule: Callable[[Floats], Array], states: Floats) -> tuple[str, Array]:
    """The median of five rounds, after one that compiles."""
    seconds, orders = [], rule(states)
    for _ in range(5):
        began = time.process_time()
        rule(states)
        seconds.append(time.process_time() - began)
    return f"{1e6 * np.median(seconds) / len(states):,.1f}", orders


def main() -> None:
    rows = []
    for lead_time, demand in CASES:
        model = LostSales().replace(lead_time=lead_time, demand=demand)
        states = model.demand.sample(np.random.default_rng(0), (64, lead_time))
        ours, orders = timed(partial(make_agent("myopic", model).policy.act, memory=np.empty(0)), states)
        theirs, expected = timed(partial(plain, model), states)
        rows.append((lead_time, demand, ours, theirs, np.array_equal(orders, expected)))
    print(format_table(rows, ["lead time", "demand", "myopic, us", "plain, us", "same orders"]))


if __name__ == "__main__":
    main()
