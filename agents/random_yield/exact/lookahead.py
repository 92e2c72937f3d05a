"""The policies of a solved table, and their regret."""

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel

TIE = 1e-12
"""Action values this close, relative to their size, tie. The lowest code wins."""


@kernel
def _expect(
    places: Ints, future: Floats, demand: Floats, arrival: Floats, last_risk: Floats, levels: int, out: Floats
) -> None:
    """Fill `out[env, action]` with the expectation of `future[next, rest, action, level]`."""
    untracked, width = future.shape[0] - 1, future.shape[3]
    chances, reached = np.zeros(width), np.zeros(width, dtype=np.int64)
    for env in range(places.shape[0]):
        arriving, code, rest, level = places[env, 0], places[env, 1], places[env, 2], places[env, 3]
        units, count = max(code - untracked, 0), 0
        for received in range(arriving + 1):
            if arrival[arriving, received] == 0:
                continue
            for good in range(units + 1):
                both = arrival[arriving, received] * last_risk[units, good]
                for taken in range(demand.size if both > 0 else 0):
                    target = min(max(level + received - taken, 0), levels - 1) + good
                    chance = both * demand[taken]
                    if chance > 0 and chances[target] == 0:
                        reached[count] = target
                        count += 1
                    chances[target] += chance
        for action in range(future.shape[2]):
            total = 0.0
            for i in range(count):
                total += chances[reached[i]] * future[0 if units else code, rest, action, reached[i]]
            out[env, action] = total
        for i in range(count):
            chances[reached[i]] = 0.0


class Lookahead(Policy):
    """The greedy policy of the values for every state of the env, by one step of lookahead."""

    def __init__(self, layout: Layout, future: Floats, discount: float = 1.0) -> None:
        self._layout, self._future = layout, future
        self._demand = discount * layout.model.demand.pmf
        self._arrival = layout.survivors(layout.model.mean_yield)
        self._last_risk = layout.survivors(layout.model.rates[-1])

    def action_costs(self, observation: Floats) -> tuple[Floats, Ints]:
        """The cost of each `[env, code]`, but for this period's stock cost, and the best codes."""
        layout, costs = self._layout, np.empty((len(observation), self._layout.codes))
        places = layout.locate(observation)
        _expect(places, self._future, self._demand, self._arrival, self._last_risk, layout.levels, costs)
        costs += layout.fees
        least = costs.min(axis=1, keepdims=True)
        return costs, np.argmax(costs <= least + TIE * np.abs(least), axis=1)

    def act(self, observation: Floats, memory: Floats) -> Array:
        return self._layout.actions[self.action_costs(observation)[1]]

    def state_values(self, observation: Floats) -> Floats:
        """V*, up to a constant."""
        arriving, _, _, level = self._layout.locate(observation).T
        return -self.action_costs(observation)[0].min(axis=1) - self._layout.stock_costs[arriving, level]

    def regret(self, observation: Floats, action: Array) -> tuple[Floats, Array]:
        """The money that each action loses against the best one, and the best actions."""
        costs, best = self.action_costs(observation)
        envs = np.arange(len(costs))
        lost = costs[envs, self._layout.action_codes(action)] - costs[envs, best]
        return np.maximum(lost, 0.0), self._layout.actions[best]


class Choices(Policy):
    """A policy that holds an action's code for every state."""

    def __init__(self, layout: Layout, choices: Array) -> None:
        self._layout, self._choices = layout, choices

    def act(self, observation: Floats, memory: Floats) -> Array:
        return self._layout.actions[self._choices[tuple(self._layout.locate(observation).T)]]
