"""CPU seconds that `to_mdp` takes for a million state-action pairs, beside a plain Python enumeration."""

import time
from collections import Counter
from typing import Any

import gymnasium as gym

from inv_envs.agents import to_mdp
from inv_envs.core.model import Model
from inv_envs.text import format_table

CASES: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("LostSales-v0", {"lead_time": 3, "demand": "poisson(10)"}, {"lead_time": 1}),
    ("Substitution-v0", {"demand": [50, 20]}, {}),
    ("RandomYieldTracking-v0", {"lead_time": 2, "max_order": 12, "inventory_limit": 30}, {"lead_time": 1}),
    ("BatchSerialMarkov-v0", {"batch_sizes": [2, 2], "lead_times": 0}, {"batch_sizes": [2], "lead_times": 0}),
]
"""Each env with the timed parameters, and those of a small export that compiles its kernels first."""


def plain_python(model: Model) -> float:
    """The seconds per million pairs of a loop with dictionaries, for lost sales at a lead time of 3."""
    demands = list(enumerate(model.parameters()["demand"]))
    pairs = [(stock, 5, 5, order) for stock in range(40) for order in range(16)] * 30
    began = time.process_time()
    for stock, first, second, order in pairs:
        row, reward = Counter[tuple[int, int, int]](), 0.0
        for demand, chance in demands:
            row[max(stock - demand, 0) + first, second, order] += chance
            reward -= chance * max(stock - demand, 4 * (demand - stock))
    return (time.process_time() - began) / len(pairs) * 1e6


def main() -> None:
    baseline, rows = plain_python(gym.make("LostSales-v0").get_wrapper_attr("model")), []
    for env_id, parameters, small in CASES:
        to_mdp(gym.make(env_id, **small))
        began = time.process_time()
        mdp = to_mdp(gym.make(env_id, **parameters), progress=False)
        seconds, pairs = time.process_time() - began, mdp.rewards.size
        figures = f"{pairs:,}", f"{mdp.transitions.nnz:,}", f"{seconds:.1f}", f"{seconds / pairs * 1e6:.1f}"
        rows.append([env_id, *figures])
    print(format_table(rows, ["env", "pairs", "probabilities", "CPU seconds", "per million pairs"]))
    print(f"Plain Python on LostSales-v0: {baseline:.0f} CPU seconds per million pairs")


if __name__ == "__main__":
    main()
