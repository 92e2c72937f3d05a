"""A learned policy, and the value function that was learned with it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.learned.actions import ActionGrid, legal_values
from inv_envs.agents.learned.network import Network
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model

__all__ = ["LearnedPolicy", "Stage", "ValueFunction", "split_decisions"]


@dataclass
class ValueFunction:
    """A policy's expected future reward from a state, in money (costs are negative).

    For a continuing model it is relative: only differences between states mean anything.

    Attributes:
        network: Takes the observation, the policy's memory and, if it is wide enough, the hidden columns.
        scale: The factor that converts the network's output to money.
        trend: For a finite horizon, the offset added after 0, 1, ..., horizon steps. Otherwise empty.
        observed: The number of observed columns.
    """

    network: Network
    scale: float
    trend: Floats
    observed: int

    def __call__(
        self, state: Floats, memory: Floats | None = None, elapsed: Array | int | None = None
    ) -> Floats:
        """The value of each `state[env, column]`, in the model's units and with its hidden columns.

        Args:
            state: As in `Batch.state`.
            memory: The policy's `[env, column]` memory before it acts there, if it has any.
            elapsed: The steps that have passed, if the horizon is finite. At the horizon the value is 0.
        """
        if memory is not None and memory.size:
            state = np.hstack([state[:, : self.observed], memory, state[:, self.observed :]])
        value = self.scale * self.network(state)[:, 0].astype(np.float64)
        if not self.trend.size:
            return value
        if elapsed is None:
            raise ValueError("The value of a finite-horizon model needs the elapsed steps.")
        return np.where(np.less(elapsed, self.trend.size - 1), value + self.trend[elapsed], 0.0)


class Stage(NamedTuple):
    """Decisions that are made together, and the network that scores their values."""

    network: Network
    grid: ActionGrid


def split_decisions(model: Model, stages: int, points: int) -> list[ActionGrid]:
    """The model's decisions in their order, in `stages` groups of about equal size."""
    edges = [len(model.dynamics.decisions) * stage // stages for stage in range(stages + 1)]
    return [ActionGrid(model, points, slice(first, end)) for first, end in itertools.pairwise(edges)]


class LearnedPolicy(Policy):
    """Takes the legal action that its networks score highest, from the last `frames` observations.

    The decisions are made in stages, with one network each, which also sees the decisions before its own.

    Attributes:
        stages: One stage per network, in the order of the decisions.
        seen: The number of columns in the stacked observations.
        remembered: How many frames are kept, including the current one. Only `value` uses more than `frames`.
        recalls_actions: Whether its memory also holds the action of each earlier frame, for `value` alone.
        value: The policy's `ValueFunction`, or None if it was stored without one.
    """

    def __init__(
        self,
        model: Model,
        networks: Network | Sequence[Network],
        frames: int,
        points: int,
        value: ValueFunction | None = None,
        remembered: int = 1,
        recalls_actions: bool = False,
    ) -> None:
        networks = [networks] if isinstance(networks, Network) else networks
        self.remembered, self.recalls_actions = max(frames, remembered), recalls_actions
        self.model, self.frames, self.points, self.value = model, frames, points, value
        self.stages = list(map(Stage, networks, split_decisions(model, len(networks), points)))
        self.seen = frames * len(model.dynamics.observed)

    def copy(self) -> Self:
        """A copy that further training does not modify."""
        value = self.value and replace(
            self.value, network=self.value.network.copy(), trend=self.value.trend.copy()
        )
        networks = [stage.network.copy() for stage in self.stages]
        return type(self)(
            self.model, networks, self.frames, self.points, value, self.remembered, self.recalls_actions
        )

    def initial_memory(self) -> Floats:
        """Past observations, then any past actions, newest first. Each starts at its centring value."""
        dynamics, earlier = self.model.dynamics, self.remembered - 1
        observations = [float(each.center) for each in dynamics.observed] * earlier
        actions = [each.largest / 2 for each in dynamics.decisions] * (earlier * self.recalls_actions)
        return np.array(observations + actions)

    def next_memory(self, memory: Floats, observation: Floats, action: Array) -> Floats:
        """The `memory[env, column]` after any `action[env, decision]` on this observation."""
        split = (self.remembered - 1) * observation.shape[1]
        observations = np.hstack([observation, memory])[:, :split]
        actions = np.hstack([action, memory[:, split:]])[:, : memory.shape[1] - split]
        return np.hstack([observations, actions])

    def act(self, observation: Floats, memory: Floats) -> Array:
        """The best `[env, decision]`, which is always legal."""
        inputs = np.hstack([observation, memory]) if self.frames > 1 else observation
        context, masks = self.context(inputs), legal_values(self.model, observation)
        for network, grid in self.stages:
            context[:, self.seen :][:, grid.decisions] = grid.best_action(network(context), masks)
        action = self.actions(context)
        if self.remembered > 1:
            memory[:] = self.next_memory(memory, observation, action)
        return action

    def context(self, inputs: Floats) -> Floats:
        """The networks' input: the stacked observations of `inputs`, then columns for the decisions."""
        context = np.zeros((len(inputs), self.seen + len(self.model.dynamics.decisions)))
        context[:, : self.seen] = inputs[:, : self.seen]
        return context

    def actions(self, context: Floats) -> Array:
        """The decisions in a `context`, as the model's transition takes them."""
        return context[:, self.seen :].astype(
            np.float64 if self.stages[0].grid.continuous else np.int64, order="C"
        )
