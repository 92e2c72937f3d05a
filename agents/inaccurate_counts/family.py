"""The solver and the agents of InaccurateCounts-v0."""

from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Size
from inv_envs.agents.inaccurate_counts.problem import build_pomdp
from inv_envs.agents.inaccurate_counts.zero_memory import overstock, trust_count, tuned_count
from inv_envs.agents.pomdp.family import PomdpFamily
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.solver import search_size
from inv_envs.arrays import Floats, Ints
from inv_envs.models.inaccurate_counts.model import InaccurateCounts


class InaccurateCountsFamily(PomdpFamily[InaccurateCounts]):
    """The solver and the agents of InaccurateCounts."""

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {"trust-count": trust_count, "overstock": overstock, "tuned-count": tuned_count}

    def solution_name(self) -> str:
        return "belief-based"

    def pomdp(self, discount: float | None) -> Pomdp:
        return build_pomdp(self.model)

    def search_size(self, max_beliefs: int) -> Size:
        values = self.model.hidden_values
        # The mixtures of all counts, for several orders, take about twice as much again as the outcomes.
        return search_size(1, values, values, 3 * values, max_beliefs)

    def default_beliefs(self) -> int:
        # Every count leaves a doubt, so a belief costs far more here than under censored demand.
        return min(600, 15_000 // self.model.hidden_values)

    def visible(self, observation: Floats) -> Ints:
        return np.zeros(len(observation), dtype=np.int64)

    def orders(self, observation: Floats, choices: Ints) -> Ints:
        return choices[:, None]

    def choices(self, observation: Floats, orders: Ints) -> Ints:
        return orders[:, 0]
