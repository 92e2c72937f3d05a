"""Rollouts of the behaviour policy, and the states that they visit."""

from typing import Any, NamedTuple

import numpy as np

from inv_envs.agents.core.policy import Agent
from inv_envs.agents.learned.actions import legal_values
from inv_envs.agents.learned.policy import LearnedPolicy
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.baselines.training.fitted_pi.choices import decide, detours
from inv_envs.baselines.training.fitted_pi.schedule import Phase
from inv_envs.jit.compile import kernel

__all__ = ["Paths", "Visits"]


class Visits(NamedTuple):
    """The states visited in one round. Row `step * envs + env` of each array is one state.

    Attributes:
        inputs: The observation, the policy's memory and the hidden state, concatenated.
        context: The input of the policy's networks, including the action that was taken.
        uniforms: The random numbers with which that action was sampled, encoded as in `sample`.
        age: The number of steps since the episode began.
        goes_on: Whether the env's next state belongs to the same episode.
        masks: The action masks, from `legal_values`.
        advice: The action of the agent that is imitated. It has no columns if there is none.
    """

    inputs: Floats
    context: Floats
    uniforms: Array
    age: Ints
    goes_on: Bools
    masks: Bools
    advice: Floats

    def take(self, rows: Ints) -> "Visits":
        """The visits in the given rows."""
        return Visits._make(each.take(rows, axis=0) for each in self)


@kernel
def _record(state: Floats, memory: Floats, age: Ints, observed: int, blank: Floats, inputs: Floats) -> None:
    """Write each env's `inputs`. At the start of an episode, its `memory` is first reset to `blank`."""
    for env in range(state.shape[0]):
        for column in range(observed):
            inputs[env, column] = state[env, column]
        for column in range(blank.size):
            memory[env, column] = memory[env, column] if age[env] else blank[column]
            inputs[env, observed + column] = memory[env, column]
        for column in range(observed, state.shape[1]):
            inputs[env, blank.size + column] = state[env, column]


@kernel
def _grow_older(
    state: Floats, age: Ints, life: Ints, fresh: Floats, length: int, used: int, goes_on: Bools
) -> int:
    """Advance each env's `age`, and restart those that reach their episode length, `life`.

    Start states are the rows of `fresh` from `used` on. Returns the new number of used rows.
    """
    for env in range(state.shape[0]):
        age[env] += 1
        goes_on[env] = age[env] < life[env]
        if not goes_on[env]:
            for column in range(state.shape[1]):
                state[env, column] = fresh[used, column]
            age[env], life[env], used = 0, length, used + 1
    return used


class Paths:
    """Parallel envs that sample actions from a policy's logits. Their restarts are staggered.

    Attributes:
        greedy: Which envs never explore: one in four. They visit the states that the policy itself would.
    """

    def __init__(
        self,
        policy: LearnedPolicy,
        envs: int,
        episode_steps: int,
        rng: np.random.Generator,
        teacher: Agent | None = None,
    ) -> None:
        self._policy, self._rng, self._envs = policy, rng, envs
        self._model = model = policy.model
        self._state = np.array(model.start(rng, envs), dtype=np.float64, order="C")
        self._age = np.zeros(envs, dtype=np.int64)
        self._life = rng.integers(1, (model.dynamics.horizon or episode_steps) + 1, envs)
        self._blank = policy.initial_memory()
        self._memory = np.tile(self._blank, (envs, 1))
        self._teacher, self.greedy = teacher, np.arange(envs) % 4 == 3
        self._teacher_memory = np.tile(teacher.policy.initial_memory() if teacher else [], (envs, 1))

    def walk(self, steps: int, phase: Phase) -> Visits:
        """Take `steps` steps in every env."""
        model, policy, rng, envs, state = self._model, self._policy, self._rng, self._envs, self._state
        dynamics = model.dynamics
        observed, decisions = len(dynamics.observed), len(dynamics.decisions)
        inputs = np.empty((steps, envs, state.shape[1] + self._blank.size))
        ages, goes_on = np.empty((steps, envs), dtype=np.int64), np.empty((steps, envs), dtype=bool)
        noise = np.ascontiguousarray(model.draw(rng, steps, envs), dtype=np.float64)
        uniforms = detours(
            (steps, envs, decisions), phase.straying / decisions, phase.nudging / decisions**0.5, rng
        )
        uniforms[:, self.greedy] %= 1
        advice = np.empty((steps, envs, decisions if phase.imitates else 0))
        info, contexts, masks = np.empty((len(dynamics.info_names), envs)), [], []
        fresh, used = self._starts(steps, length := dynamics.horizon or phase.episode_steps), 0
        for step in range(steps):
            _record(state, self._memory, self._age, observed, self._blank, inputs[step])
            ages[step] = self._age
            contexts.append(policy.context(inputs[step]))
            masks.append(legal_values(model, state[:, :observed]))
            decide(policy, contexts[-1], masks[-1], phase.heat, uniforms[step], greedy=self.greedy)
            if phase.imitates:
                advice[step] = self._advice()
            action = policy.actions(contexts[-1])
            if self._blank.size:
                self._memory = policy.next_memory(self._memory, state[:, :observed], action)
            dynamics.advance(state, action, noise[step], info)
            used = _grow_older(state, self._age, self._life, fresh, length, used, goes_on[step])
        parts: tuple[Any, ...] = (inputs, contexts, uniforms, ages, goes_on, masks, advice)
        return Visits._make(np.concatenate(each) for each in parts)

    def _advice(self) -> Array:
        """The teacher's `[env, decision]`. It sees its own model's variables, which are the first columns."""
        assert self._teacher is not None
        policy, observed = self._teacher.policy, len(self._teacher.model.dynamics.observed)
        self._teacher_memory[self._age == 0] = policy.initial_memory()
        actions = policy.act(self._state[:, :observed].copy(), self._teacher_memory)
        return np.reshape(actions, (self._envs, -1))

    def _starts(self, steps: int, length: int) -> Floats:
        """A first state for each episode that begins within `steps`, if new ones last `length` steps."""
        left = self._life - self._age
        restarts = int(((steps - left) // length + 1)[left <= steps].sum())
        return np.ascontiguousarray(self._model.start(self._rng, max(restarts, 1)), dtype=np.float64)
