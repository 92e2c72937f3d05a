"""The solver and the agents that the two censored-demand models share."""

from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.censored import problem
from inv_envs.agents.censored.design import KDesign
from inv_envs.agents.censored.heuristics import myopic, tuned_myopic
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.pomdp.family import PomdpFamily
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.solver import MAX_BELIEFS
from inv_envs.arrays import Floats, Ints
from inv_envs.models.censored.base import Censored


class CensoredFamily(PomdpFamily[Censored]):
    """What the censored-demand models share: the stock is visible, and a choice is a level."""

    costly_agents = ("k-design", "tuned-myopic")

    def __init__(self, model: Censored) -> None:
        super().__init__(model)
        self._grid = problem.stock_grid(model)

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        fits = Resources().fits(problem.size(self.model, MAX_BELIEFS, stages=2))
        rules: dict[str, Callable[..., Policy]] = {"myopic": myopic, "tuned-myopic": tuned_myopic}
        return {**rules, "k-design": KDesign} if fits else rules

    def pomdp(self, discount: float | None) -> Pomdp:
        return problem.for_criterion(problem.build_pomdp(self.model), discount)

    def search_size(self, max_beliefs: int) -> Size:
        return problem.size(self.model, max_beliefs)

    def default_beliefs(self) -> int:
        return MAX_BELIEFS

    def visible(self, observation: Floats) -> Ints:
        return problem.stock_numbers(self.model, self.model.stock(observation))

    def orders(self, observation: Floats, choices: Ints) -> Ints:
        return self._grid[choices] - self.model.stock(observation)

    def choices(self, observation: Floats, orders: Ints) -> Ints:
        levels = np.minimum(self.model.stock(observation) + orders, self.model.products.capacity)
        return problem.stock_numbers(self.model, levels)
