"""A learned value function as a control variate for the value of any policy."""

from itertools import pairwise

import numpy as np

from inv_envs.agents.best.stratified import Stratified
from inv_envs.agents.catalog import family_of
from inv_envs.agents.learned import LearnedPolicy
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model

__all__ = ["DRAWS", "ControlVariate", "control_pays"]

DRAWS = 16
"""The number of noise samples that estimate each step's expectation."""
_GROUP = 256
"""The number of envs whose expectations are computed in one batch. It bounds the memory used."""


def control_pays(model: Model) -> bool:
    """Whether the control variate is worth its run time, which the model's family declares."""
    return family_of(model).control_pays()


class ControlVariate:
    """Estimates a policy's value in a batch of envs by summing expected temporal differences, not rewards.

    For any function V, a step from s under the action a contributes E[r + V(s') | s, a] - V(s). The V terms
    telescope in expectation, so the mean equals the mean reward: exactly over a finite horizon, once V of the
    initial state is added, and in the steady state of a continuing model. The closer V is to a good policy's
    value function, the lower the variance. A poor V widens the confidence interval but adds no bias.

    Args:
        guide: The policy whose `value` is V. It need not be the one that acts.
        state: The initial state `[env, column]`, with the hidden columns.
        seed: The seed of the noise samples. They are independent of an env that has the same seed.
        redraw: Average over the hidden columns too, where the model can. That is unbiased only if the
            actions depend on nothing but observations.
    """

    def __init__(self, guide: LearnedPolicy, state: Floats, seed: int, redraw: bool = True) -> None:
        assert guide.value is not None, "A pretrained policy is stored with its value function."
        self._guide, self._model, self._value, self._state = guide, guide.model, guide.value, state
        dynamics, envs = guide.model.dynamics, len(state)
        self._redraw = redraw and dynamics.hidden > 0
        self._signs = dynamics.reward_signs()
        self._frames, self._elapsed = np.tile(guide.initial_memory(), (envs, 1)), 0
        edges = [*range(0, envs, _GROUP), envs]
        self._groups = [
            (
                slice(first, end),
                Stratified(np.random.SeedSequence(seed, spawn_key=(1, first)), DRAWS, end - first),
            )
            for first, end in pairwise(edges)
        ]
        self._total, self._counted = np.zeros(envs), 0

    def follow(self, action: Array, state: Floats, count: bool = True) -> None:
        """Record a step: its `action[env, decision]` and the next `state`, which is kept without copying."""
        frames = self._guide.next_memory(self._frames, self._state[:, : self._value.observed], action)
        if count:
            for group, rng in self._groups:
                self._total[group] += self._expected(self._state[group], action[group], frames[group], rng)
            if self._elapsed or self._model.dynamics.horizon is None:
                self._total -= self._value(self._state, self._frames, self._elapsed)
            self._counted += 1
        self._state, self._frames, self._elapsed = state, frames, self._elapsed + 1

    def take(self) -> Floats:
        """Each env's value over the steps that were counted since the last call, per period or episode."""
        values = self._total / (self._counted if self._model.dynamics.horizon is None else 1)
        self._total, self._counted = np.zeros_like(values), 0
        return values

    def _expected(self, state: Floats, action: Array, frames: Floats, rng: Stratified) -> Floats:
        """An unbiased estimate of each env's E[r + V(s')]."""
        model, dynamics, envs = self._model, self._model.dynamics, len(state)
        state, action, frames = (np.tile(each, (DRAWS, 1)) for each in (state, action, frames))
        rng.next_step()
        if self._redraw:
            model.redraw_hidden(state, rng)
        noise = np.ascontiguousarray(model.draw(rng, DRAWS, envs), dtype=np.float64)
        info = np.empty((len(dynamics.info_names), len(state)))
        dynamics.advance(state, action, noise.reshape(len(state), noise.shape[2]), info)
        outcomes = self._signs @ info[: self._signs.size] + self._value(state, frames, self._elapsed + 1)
        return outcomes.reshape(DRAWS, envs).mean(axis=0)
