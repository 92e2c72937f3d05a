"""The policy of a solved tabular MDP, and the regret of other actions."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.tabular.criteria import Optimum
from inv_envs.agents.tabular.numbering import Numbering
from inv_envs.agents.tabular.state_set import StateSet
from inv_envs.agents.tabular.table import Table
from inv_envs.agents.tabular.transitions import Transitions
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.model import Model

_TIE = 1e-5
"""An advantage below this fraction of the value per period is solver error, and counts as a tie."""


def pack(table: Table, optimum: Optimum, discount: float | None) -> dict[str, Array]:
    """What `TablePolicy` needs, as arrays for an `Answer`. The transitions are not among them."""
    states, actions = table.transitions.states, table.transitions.actions
    arrays = {
        "box": np.array([states.low, states.high]),
        "fastest": np.array([states.fastest, actions.fastest]),
        "members": table.members.table,
        "actions": optimum.actions.astype(np.min_scalar_type(actions.count)),
        "discount": np.array(discount or 1.0),
    }
    if table.transitions.model.dynamics.horizon is not None:
        arrays["last_period"] = np.zeros(table.count, bool)
        for chunk in table.layers[-1]:
            arrays["last_period"][chunk.states] = True
    return arrays if optimum.values is None else arrays | {"values": optimum.values}


class TablePolicy(Policy):
    """The stored optimal action. In a state outside the table, the best one by one-step lookahead."""

    def __init__(self, model: Model, arrays: Mapping[str, Array]) -> None:
        column, decision = arrays["fastest"].tolist()
        states = Numbering(arrays["box"][0], arrays["box"][1], column)
        self._transitions = Transitions(model, states, Numbering.of_actions(model.dynamics, decision))
        self._members, self._arrays = StateSet(states.count, arrays["members"]), arrays
        self._values = arrays["values"] if "values" in arrays else np.zeros(arrays["actions"].size)
        # The value of unknown states: so low that the lookahead prefers actions that return to the table.
        self._unknown = self._values.min() - np.ptp(self._values) - 1e3 * model.dynamics.reward_scale

    def act(self, observation: Floats, memory: Floats) -> Ints:
        return self._transitions.actions.digits(self.action_keys(observation))

    def action_keys(self, observation: Floats) -> Ints:
        """The keys of the actions for `observation[env, variable]`."""
        ranks = self._ranks(observation)
        keys = self._arrays["actions"][ranks].astype(np.int64)
        dynamics, unlisted = self._transitions.model.dynamics, ranks < 0
        if dynamics.clock is not None:  # A vector env also shows the terminal state, which has no action.
            clock = dynamics.observation_names.index(dynamics.clock)
            ended = unlisted & (observation[:, clock] >= dynamics.observed[clock].high)
            keys[ended], unlisted = 0, unlisted & ~ended
        if (outside := np.flatnonzero(unlisted)).size:
            states = np.array(observation[outside], float, order="C")
            owners, options = self._transitions.pairs(states)
            worth = self._q_values(states, owners, self._transitions.actions.digits(options), self._unknown)
            order = np.lexsort((-np.nan_to_num(worth, nan=-np.inf), owners))
            keys[outside] = options[order[np.searchsorted(owners, np.arange(outside.size))]]
        return keys

    def _ranks(self, observation: Floats) -> Ints:
        return self._members.ranks(self._transitions.states.keys(observation))

    def _q_values(self, states: Floats, owners: Ints, actions: Ints, unknown: float) -> Floats:
        """Q* of pairs given as in `Transitions.blocks`. States outside the table have the value `unknown`."""
        worth, weight = np.empty(owners.size), np.full(owners.size, self._arrays["discount"])
        if (last := self._arrays.get("last_period")) is not None:
            ranks = self._ranks(states)[owners]
            weight[(ranks >= 0) & last[ranks]] = 0
        for part, keys, rewards, chances in self._transitions.blocks(states, owners, actions):
            ranks = self._members.ranks(keys)
            ahead = np.where(ranks >= 0, self._values[ranks], unknown) @ chances
            worth[part] = rewards + np.where(weight[part] > 0, weight[part] * ahead, 0)
        return worth


class TableRegret(TablePolicy):
    """The `Regret` of an answer. It reruns the transition, so it covers any action with known successors.

    `doubt` is called with a warning if an action is better than the stored optimal one.
    """

    def __init__(self, model: Model, answer: Answer, doubt: Callable[[str], None] = warnings.warn) -> None:
        super().__init__(model, answer.arrays)
        self._doubt = doubt
        self._tie = _TIE * max(abs(answer.value) / (model.dynamics.horizon or 1), 1e-3)

    def state_values(self, observation: Floats) -> Floats:
        """V* as the table has it; NaN outside."""
        ranks = self._ranks(observation)
        return np.where(ranks >= 0, self._values[ranks], np.nan)

    def __call__(self, observation: Floats, action: Array) -> tuple[Floats, Ints]:
        states, ranks = np.array(observation, float, order="C"), self._ranks(observation)
        best = self._transitions.actions.digits(self._arrays["actions"][ranks].astype(np.int64))
        other = np.flatnonzero((ranks >= 0) & (action != best).any(axis=1))
        both = np.concatenate([best[other], action[other].astype(np.int64)])
        ideal, taken = self._q_values(states, np.tile(other, 2), both, np.nan).reshape(2, -1)
        loss = np.where(ranks >= 0, 0.0, np.nan)
        loss[other] = np.maximum(ideal - taken, 0)
        if (better := other[taken > ideal + self._tie]).size:
            loss[better] = np.nan
            self._doubt(
                f"In the state {states[better[0]].tolist()}, the action {action[better[0]].tolist()} beats "
                "every action that action_masks and candidate_actions allow, so the solution is optimal "
                "only among the allowed actions."
            )
        return loss, best
