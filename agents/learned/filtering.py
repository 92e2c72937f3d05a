"""A learned policy that keeps the model's belief as its memory."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from inv_envs.agents.learned.policy import LearnedPolicy, ValueFunction
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model

__all__ = ["FilteringPolicy"]


def _with_belief(model: Model, size: int, observation: Floats, memory: Floats) -> Floats:
    """The observation, followed by the belief that it leads to from the first `size` columns of `memory`."""
    return np.hstack([observation, model.track(memory[:, :size].copy(), observation)])


@dataclass
class _FilteringValue(ValueFunction):
    """Takes the states of the model that does not show its belief, of `size` columns."""

    model: Model
    size: int

    def __call__(
        self, state: Floats, memory: Floats | None = None, elapsed: Array | int | None = None
    ) -> Floats:
        if memory is None:
            raise ValueError("The value needs the policy's memory, which holds its belief.")
        shown = _with_belief(self.model, self.size, state[:, : self.observed], memory)
        inputs = np.hstack([shown, memory[:, self.size :], state[:, self.observed :]])
        return super().__call__(inputs, None, elapsed)


class FilteringPolicy(LearnedPolicy):
    """Computes the belief from the observations by `Model.track`, and lets `informed` act on both.

    Its memory is the belief after the previous observation, followed by the memory of `informed`.

    Attributes:
        informed: A policy for `model.with_belief()`.
    """

    def __init__(self, model: Model, informed: LearnedPolicy) -> None:
        observed, value = len(model.dynamics.observed), informed.value
        self._size = len(informed.model.dynamics.observed) - observed
        if value is not None:
            value = _FilteringValue(value.network, value.scale, value.trend, observed, model, self._size)
        networks = [stage.network for stage in informed.stages]
        memory = informed.remembered, informed.recalls_actions
        super().__init__(model, networks, informed.frames, informed.points, value, *memory)
        self.informed, self.seen = informed, informed.seen

    def copy(self) -> Self:
        return type(self)(self.model, self.informed.copy())

    def initial_memory(self) -> Floats:
        """A belief of zeros, which starts an episode, and then the memory of `informed`."""
        return np.append(np.zeros(self._size), self.informed.initial_memory())

    def next_memory(self, memory: Floats, observation: Floats, action: Array) -> Floats:
        shown = _with_belief(self.model, self._size, observation, memory)
        frames = self.informed.next_memory(memory[:, self._size :], shown, action)
        return np.hstack([shown[:, -self._size :], frames])

    def act(self, observation: Floats, memory: Floats) -> Array:
        beliefs = self.model.track(memory[:, : self._size], observation)
        return self.informed.act(np.hstack([observation, beliefs]), memory[:, self._size :])
