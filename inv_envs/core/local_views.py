"""An env's observation and action, split among the agents that its model names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

__all__ = ["LocalViews"]


class LocalViews:
    """For each agent by name: its `columns` of the observation, its `decisions`, and its two spaces."""

    def __init__(self, model: Model, normalize: bool) -> None:
        if not (views := model.local_views()):
            raise ParameterError(
                f"{type(model).__name__} has one agent only. The supply networks have one for each site."
            )
        self.interface = interface = Interface(model.dynamics, normalize)
        self.columns = {name: np.array(columns) for name, (columns, _) in views.items()}
        self.decisions = {name: np.array(decisions) for name, (_, decisions) in views.items()}
        box = interface.observation_space
        self.observation_spaces = {
            name: spaces.Box(box.low[columns], box.high[columns]) for name, columns in self.columns.items()
        }
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(-1, 1, own.shape)
            if interface.continuous
            else spaces.MultiDiscrete(interface.largest[own] + 1)
            for name, own in self.decisions.items()
        }

    def check_names(self, given: Mapping[Any, Any], what: str) -> None:
        """Raise `ParameterError` unless `given` has `what` for exactly these agents."""
        for name in given:
            if name not in self.columns:
                raise ParameterError(unknown_name("agent", name, self.columns))
        if missing := [name for name in self.columns if name not in given]:
            raise ParameterError(f"Give {what} for each agent; {', '.join(missing)} has none.")

    def join(self, actions: Mapping[str, Any], envs: int) -> Any:
        """The env's actions as `[env, decision]`, from each agent's own."""
        joined = np.empty((envs, len(self.interface.decisions)))
        for name, own in self.decisions.items():
            action = np.asarray(actions[name])
            if action.size != envs * own.size or action.dtype.kind not in "iuf":
                raise ValueError(
                    f"The action of {name} is outside its action space {self.action_spaces[name]}: expected "
                    f"{own.size} number(s) for each of {envs} env(s), and got shape {action.shape}."
                )
            joined[:, own] = action.reshape(envs, own.size)
        return joined
