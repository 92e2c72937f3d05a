"""Policies, which work in a model's units, and agents, which give them SB3's `predict`."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from inv_envs.agents.core.pickling import PicklesClosures
from inv_envs.arrays import Array, Floats
from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

__all__ = ["Agent", "Policy", "RandomPolicy", "Rule"]


class Policy(PicklesClosures, ABC):
    """A decision rule for a batch of observations. Its `Agent` exposes its public attributes."""

    def initial_memory(self) -> Floats:
        """The policy's memory at the start of an episode: a flat array, empty by default."""
        return np.empty(0)

    @abstractmethod
    def act(self, observation: Floats, memory: Floats) -> Array:
        """Legal actions for `observation[env, variable]`, all in the model's units.

        Returns `[env, decision]`, or `[env]` for a single decision. `memory[env]` is updated in place.
        """


class Rule(Policy):
    """A policy without memory, from a function of `observation[env, variable]`.

    Keywords become attributes, such as the level that a heuristic chose.
    """

    def __init__(self, function: Callable[[Floats], Array], **attributes: Any) -> None:
        self._function = function
        self.__dict__.update(attributes)

    def act(self, observation: Floats, memory: Floats) -> Array:
        return self._function(observation)


class RandomPolicy(Policy):
    """Chooses uniformly at random among the legal actions."""

    def __init__(self, model: Model, *, seed: int = 0) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ParameterError(f"seed should be a whole number of at least 0, not {seed!r}.")
        self._model, self._seed = model, seed
        # Not default_rng(seed): an env with the same seed would draw its demand from these very numbers.
        self._rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])

    def restarted(self, seed: int) -> Self:
        """A copy whose draws depend only on `seed` and its own seed. With its own, it starts over."""
        twin, key = copy.copy(self), (0,) if seed == self._seed else (0, self._seed)
        twin._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        return twin

    def act(self, observation: Floats, memory: Floats) -> Array:
        decisions = self._model.dynamics.decisions
        uniforms = self._rng.random((len(observation), len(decisions)))
        if decisions[0].continuous:
            return uniforms * [decision.largest for decision in decisions]
        edges = np.cumsum([int(decision.largest) + 1 for decision in decisions])[:-1]
        ranks = [
            mask.cumsum(axis=1) for mask in np.split(self._model.action_masks(observation), edges, axis=1)
        ]
        picks = [
            (rank <= u[:, None] * rank[:, -1:]).sum(axis=1) for rank, u in zip(ranks, uniforms.T, strict=True)
        ]
        return np.column_stack(picks)


class Agent(PicklesClosures):
    """A reference policy with SB3's `predict`, which uses the env's observation and action spaces.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import make_agent
        >>> env = gym.make("LostSales-v0", lead_time=2)
        >>> agent = make_agent("optimal", env)
        >>> observation, info = env.reset(seed=0)
        >>> action, state = agent.predict(observation)
        >>> int(action)
        5
    """

    def __init__(self, name: str, policy: Policy, model: Model, normalize: bool) -> None:
        self.name = name
        self.policy = policy
        self.model = model
        self.interface = Interface(model.dynamics, normalize)
        self.observation_space = self.interface.observation_space
        self.action_space = self.interface.action_space

    def predict(
        self,
        observation: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, tuple[Array, ...] | None]:
        """The action for one observation or a batch, and the `state` to pass to the next call."""
        given = np.asarray(observation, dtype=np.float64)
        width = len(self.interface.names)
        if given.ndim not in (1, 2) or given.shape[-1] != width or not np.isfinite(given).all():
            raise ValueError(
                f"Agent {self.name!r} takes {width} finite numbers per env as its observation; "
                f"got shape {given.shape}."
            )
        batch = self.interface.decode(np.atleast_2d(given))
        blank = self.policy.initial_memory()
        memory = np.tile(blank, (len(batch), 1)) if state is None else np.array(state[0], dtype=np.float64)
        if memory.shape != (len(batch), blank.size):
            raise ValueError(f"state does not belong to {len(batch)} env(s) of agent {self.name!r}.")
        if episode_start is not None and blank.size:
            memory[np.broadcast_to(np.asarray(episode_start, dtype=bool), len(batch))] = blank
        actions = self.interface.write_actions(self.policy.act(batch, memory))
        return (actions if given.ndim == 2 else actions[0]), ((memory,) if blank.size else None)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "policy":
            raise AttributeError(name)
        return getattr(self.policy, name)

    def __repr__(self) -> str:
        return f"<Agent {self.name!r} for {type(self.model).__name__}>"
