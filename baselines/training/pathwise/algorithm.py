"""The pathwise learner: gradient descent on the simulated cost of a policy.

The method is that of Alvo, Russo, Kanoria and Lee, "Deep Reinforcement Learning for Inventory Networks:
Toward Reliable Policy Optimization".
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from inv_envs.agents.core.policy import Agent
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.pathwise.first_policy import first_policy
from inv_envs.baselines.training.pathwise.jumps import jump_warning
from inv_envs.baselines.training.pathwise.settings import PathwiseSettings
from inv_envs.baselines.training.pathwise.unroll import Unroll
from inv_envs.baselines.training.protocol import BaseLearner
from inv_envs.baselines.training.soap import Soap
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task
from inv_envs.core.gradients import Gradients
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

__all__ = ["Descent", "Pathwise"]

_FEWEST_PATHS = 8
_DECAY_ON_RECORDS = 0.5
_WARM_UP = 50
"""The updates over which the learning rate rises at the start."""
_SETTLING = 0.1
"""In this first fraction of a run, paths restart at times, so that none stays where a bad policy left it."""


class Descent:
    """A policy for `model`, and the paths and optimizers that improve it.

    Attributes:
        policy: The policy. Each update changes it in place.
        steps: The env steps of one update.
    """

    def __init__(self, model: Model, settings: PathwiseSettings, seed: int) -> None:
        self._rng, self._settings = np.random.default_rng(seed), settings
        self.policy = first_policy(model, settings.net_arch, self._rng)
        if not settings.linear_start:
            for head in self.policy.heads:
                head.linear.fill(0)
        self.gradients = Gradients(model.unrounded())
        self._horizon = self.gradients.dynamics.horizon
        self._periods = self._horizon or settings.window
        peers = max(len(head.sums) for head in self.policy.heads)
        self._paths = max(round(settings.batch_size / self._periods / math.sqrt(peers)), _FEWEST_PATHS)
        self.steps = self._periods * self._paths
        trained = self._horizon or 2 * self._periods // 3
        self._unroll = Unroll(self.policy, self.gradients, self._periods, trained, self._paths)
        self._optimizers = [Soap(head.weights) for head in self.policy.heads]
        decay = settings.weight_decay
        self._decay = _DECAY_ON_RECORDS * bool(model.dynamics.recording) if decay is None else decay
        self._state, self._updates = self._start(self._paths), 0

    def _start(self, paths: int) -> Any:
        return np.array(self.gradients.model.start(self._rng, paths), dtype=np.float64, order="C")

    def update(self, progress: float) -> float:
        """Take one gradient step. Returns the paths' mean reward: per episode, or else per period."""
        if self._horizon:
            self._state = self._start(self._paths)
        elif progress < _SETTLING:
            again = np.flatnonzero(self._rng.random(self._paths) < 0.25 * (1 - progress / _SETTLING))
            self._state[again] = self._start(self._paths)[again]
        noise = self.gradients.model.draw(self._rng, self._periods, self._paths)
        reward = self._unroll.forward(self._state, np.ascontiguousarray(noise, dtype=np.float64))
        if not math.isfinite(reward):
            raise ParameterError(
                f"The transition of {type(self.policy.model).__name__} gave the reward {reward}."
            )
        self._updates += 1
        rate = self._settings.learning_rate * min(self._updates / _WARM_UP, 1.0) * (1 - progress)
        for optimizer, gradients in zip(self._optimizers, self._unroll.backward(), strict=True):
            optimizer.step(gradients, rate)
        for matrix in (matrix for head in self.policy.heads for matrix in head.network.weights):
            matrix *= math.exp(-self._decay * rate)
        return reward if self._horizon else reward / self._periods


class Pathwise(BaseLearner):
    """Its steps are the simulated periods that it back-propagates through."""

    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> PathwiseSettings:
        return PathwiseSettings(**changes)

    def learn(self, task: Task, settings: PathwiseSettings) -> Agent:
        with threadpool_limits(1, user_api="blas"):
            with task.meter.paused():  # One update of a throwaway copy compiles the kernels.
                Descent(task.model, settings.replace(batch_size=1), 0).update(0)
            descent = Descent(task.model, settings, task.seed)
            if warning := jump_warning(descent.gradients):
                task.notes.append(warning)
            agent = Agent(self.name, descent.policy.copy(), task.model, task.source.normalize)
            while task.progress < 1:
                reward = descent.update(task.progress)
                task.count(descent.steps)
                with task.meter.paused():
                    agent.policy = descent.policy.copy()
                task.checkpoint(agent, {"train/reward": reward})
        return agent
