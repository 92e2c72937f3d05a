"""The inaccurate-counts model as a POMDP: nothing is visible, choices are orders, outcomes are counts."""

import numpy as np

from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.arrays import Floats
from inv_envs.models.inaccurate_counts.model import InaccurateCounts


def expected_reward(model: InaccurateCounts) -> Floats:
    """`[order, stock]` (r; Ortiz, section 2.7.1)."""
    values = np.arange(model.hidden_values)
    sales = model.levels - model.transitions @ values
    return model.price * sales - model.holding_cost * values - model.order_cost * values[:, None]


def build_pomdp(model: InaccurateCounts) -> Pomdp:
    """The model as a POMDP: the true stock is hidden, and each count is an outcome."""
    orders = np.arange(model.hidden_values)
    likelihood = model.count_matrix.T[model.count_matrix.any(axis=0)]
    return Pomdp(
        visible_reward=np.zeros(1),
        legal=np.ones((1, len(orders)), dtype=bool),
        reward=expected_reward(model),
        transitions=model.transitions,
        move=orders,
        source=np.repeat(orders, len(likelihood)),
        likelihood=np.tile(likelihood, (len(orders), 1)),
        target=np.zeros(len(orders) * len(likelihood), dtype=np.int64),
        start=(0, 0),
    )
