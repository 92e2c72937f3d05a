"""An env as a `pettingzoo.ParallelEnv`."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from pettingzoo import ParallelEnv

from inv_envs.arrays import Array
from inv_envs.core.env import InventoryEnv
from inv_envs.core.local_views import LocalViews
from inv_envs.errors import ParameterError

__all__ = ["InventoryParallelEnv"]

_UNCHANGING = gym.wrappers.TimeLimit, gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker


class InventoryParallelEnv(ParallelEnv[str, Array, Array]):
    """Several agents who act on one env together. All get its whole reward, and its `info`.

    Attributes:
        central: The Gymnasium env, in which one agent sees and decides everything.
        observation_names: For each agent, the names of its observation's entries.
        action_names: For each agent, the names of its action's entries.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        core: Any = env
        while isinstance(core, _UNCHANGING):
            core = core.env
        if not isinstance(core, InventoryEnv):
            raise ParameterError(
                "parallel_env takes one env of inv_envs as gym.make gives it, without further wrappers; "
                f"got {type(core).__name__}."
            )
        self.central, self.model, self.normalize = env, core.model, core.normalize
        self._views = views = LocalViews(core.model, core.normalize)
        self.metadata = {**core.metadata, "name": type(core.model).__name__}
        self.render_mode, self.state_space = core.render_mode, core.observation_space
        self.possible_agents = list(views.columns)
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = views.observation_spaces, views.action_spaces
        self.observation_names = {
            name: tuple(core.observation_names[k] for k in own) for name, own in views.columns.items()
        }
        self.action_names = {
            name: tuple(core.action_names[k] for k in own) for name, own in views.decisions.items()
        }
        self._state: Array | None = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """The agent's part of the env's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """The agent's part of the env's action space."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, dict[str, Any]]]:
        """Begin an episode. The option "state" is the env's; PettingZoo requires that others are ignored."""
        given = {"state": options["state"]} if options and "state" in options else None
        observation, info = self.central.reset(seed=seed, options=given)
        self.agents = list(self.possible_agents)
        return self._split(observation), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Take one action of each agent."""
        if not self.agents:
            raise gym.error.ResetNeeded("No episode is running; call reset() first.")
        self._views.check_names(actions, "an action")
        observation, reward, terminated, truncated, info = self.central.step(self._views.join(actions, 1)[0])
        shared = [dict.fromkeys(self.agents, each) for each in (reward, terminated, truncated)]
        if terminated or truncated:
            self.agents = []
        return self._split(observation), shared[0], shared[1], shared[2], self._infos(info)

    def _split(self, observation: Array) -> dict[str, Array]:
        self._state = observation
        return {name: observation[columns] for name, columns in self._views.columns.items()}

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {name: info.copy() for name in self.possible_agents}  # Wrappers write into an agent's info.

    def state(self) -> Array:
        """The env's whole observation, for a central critic."""
        if self._state is None:
            raise gym.error.ResetNeeded("Call reset() before state().")
        return self._state.copy()

    def render(self) -> Any:
        """The env's own rendering."""
        return self.central.render()

    def close(self) -> None:
        """Close the env."""
        self.central.close()
