"""A dict of local agents, as one agent of the whole env."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inv_envs.agents.core.simulation import Actor
from inv_envs.arrays import Array
from inv_envs.baselines.scoring.adapters.actors import check_agent, make_caller, refuse_peeking
from inv_envs.baselines.scoring.adapters.wrappers import check_space
from inv_envs.core.local_views import LocalViews
from inv_envs.core.model import Model


class Team:
    """Each member sees only what `parallel_env` would show it, and may be any kind of agent."""

    def __init__(self, members: Mapping[Any, Any], model: Model, normalize: bool, batched: bool) -> None:
        self._views = views = LocalViews(model, normalize)
        self._members, self._batched = {str(name): each for name, each in members.items()}, batched
        views.check_names(self._members, "a policy")
        for name, member in self._members.items():
            check_agent(member)
            refuse_peeking(member)
            for kind, spaces in (("observation", views.observation_spaces), ("action", views.action_spaces)):
                if (own := getattr(member, f"{kind}_space", None)) is not None:
                    check_space(f"The {kind}_space of the agent {name!r}", own, spaces[name])
        self.observation_space = views.interface.observation_space
        self.action_space = views.interface.action_space

    def predict(
        self, observation: Array, state: dict[str, Actor] | None = None, deterministic: bool = True
    ) -> tuple[Array, dict[str, Actor]]:
        """The joint actions for a batch. `state` holds the members with their memories of this episode."""
        views, envs = self._views, len(observation)
        if state is None:
            state = {
                name: make_caller(
                    member, envs, lambda: None, deterministic, views.action_spaces[name], self._batched
                )
                for name, member in self._members.items()
            }
        seen = np.asarray(observation)
        return views.join(
            {name: act(seen[:, views.columns[name]]) for name, act in state.items()}, envs
        ), state
