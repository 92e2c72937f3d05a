"""The K-design (Ortiz, Algorithms 3 and 6): order freely after K stock-outs in a row, then order enough.

The thesis tabulates every belief that K + 1 stock-outs can lead to, and their number grows exponentially.
Here the design is a POMDP of its own, which counts stock-outs in its visible state, so the bounded
solver finds the same policy from the few beliefs that matter.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from inv_envs.agents.censored import problem
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.pomdp.family import Criterion
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.solver import MAX_BELIEFS, Search, solve_pomdp
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.models.censored.base import Censored


class DesignOptions(Criterion):
    """The options of an observability design."""

    k: int = Field(ge=0)


def design_pomdp(model: Censored, k: int, discount: float | None) -> Pomdp:
    """A choice is a stage and a level. Stage n follows n stock-outs of the first product in a row."""
    base = problem.for_criterion(problem.build_pomdp(model), discount)
    grid, stages = problem.stock_grid(model), k + 2
    stock, stage = design_states(grid, k)
    legal = (stage[:, None] == np.arange(stages))[:, :, None] & base.legal[stock, None]
    legal[:, -1] &= grid[:, 0] == model.max_demand
    before = np.arange(stages)[:, None]
    after = np.where(grid[base.target, 0] == 0, np.minimum(before + 1, k + 1), 0)
    return replace(
        base,
        visible_reward=base.visible_reward[stock],
        legal=legal.reshape(len(stock), -1),
        reward=np.tile(base.reward, (stages, 1)),
        move=np.tile(base.move, stages),
        source=(before * len(grid) + base.source).ravel(),
        likelihood=np.tile(base.likelihood, (stages, 1)),
        target=_visible(grid, base.target, after).ravel(),
    )


def design_states(grid: Ints, k: int) -> tuple[Ints, Ints]:
    """The stock number and the stage of each visible state."""
    empty = np.flatnonzero(grid[:, 0] == 0)
    stock = np.append(np.arange(len(grid)), np.tile(empty, k + 1))
    return stock, np.append(np.zeros(len(grid), dtype=np.int64), np.repeat(np.arange(1, k + 2), len(empty)))


def _visible(grid: Ints, stock: Ints, stage: Ints) -> Ints:
    """Only the stocks without the first product, which come first in `grid`, have later stages."""
    return np.where(stage == 0, stock, len(grid) + (stage - 1) * np.count_nonzero(grid[:, 0] == 0) + stock)


class KDesign(Policy):
    """The best policy that orders the first product up to `max_demand` after `k` + 1 stock-outs in a row.

    Attributes:
        value: What it earns, at least, by the criterion that it was built for.
        upper: What no policy of this design exceeds.
        pomdp: The design as a POMDP.
        plans: The policy's alpha vectors in that POMDP.
    """

    def __init__(
        self, model: Censored, *, k: int = 2, discount: float | None = None, tolerance: float = 1e-6
    ) -> None:
        options, search = DesignOptions(k=k, discount=discount), Search(tolerance=tolerance)
        self.k, self._model = options.k, model
        with Resources(scalable=["myopic"]) as resources:
            resources.require(problem.size(model, MAX_BELIEFS, stages=self.k + 2))
            self.pomdp = design_pomdp(model, self.k, options.discount)
            bounds = solve_pomdp(self.pomdp, options.discount, search, resources)
        self.value, self.upper, self.plans = bounds.lower, bounds.upper, bounds.controller.plans
        self._grid = problem.stock_grid(model)

    def initial_memory(self) -> Floats:
        """The stage that a stock-out would lead to, then the belief. An empty start is no stock-out."""
        return np.zeros(1 + self._model.hidden_values * (self._model.observation == "raw"))

    def act(self, observation: Floats, memory: Floats) -> Array:
        stock, beliefs = self._model.stock(observation), self._model.track(memory[:, 1:], observation)
        stage = memory[:, 0].astype(np.int64) * (stock[:, 0] == 0)
        memory[:, 0] = np.minimum(stage + 1, self.k + 1)
        visible = _visible(self._grid, problem.stock_numbers(self._model, stock), stage)
        return self._grid[self.plans.choose(visible, beliefs) % len(self._grid)] - stock
