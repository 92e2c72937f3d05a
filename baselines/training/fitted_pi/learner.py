"""Fitted policy iteration: one round explores, looks one step ahead, and fits the critic and the policy."""

import numpy as np

from inv_envs.agents.core.policy import Agent
from inv_envs.agents.learned.network import Network
from inv_envs.agents.learned.policy import LearnedPolicy, ValueFunction, split_decisions
from inv_envs.arrays import Floats
from inv_envs.baselines.training.fitted_pi.actor import Actor
from inv_envs.baselines.training.fitted_pi.choices import decide
from inv_envs.baselines.training.fitted_pi.critic import Critic
from inv_envs.baselines.training.fitted_pi.lookahead import redraws_hidden
from inv_envs.baselines.training.fitted_pi.paths import Paths, Visits
from inv_envs.baselines.training.fitted_pi.restraint import Restraint
from inv_envs.baselines.training.fitted_pi.schedule import Phase
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from inv_envs.baselines.training.fitted_pi.start import bell_outputs, best_centres
from inv_envs.core.model import Model

__all__ = ["Learner"]

_NARROWEST = 0.2
"""An input's scale never shrinks below this fraction of the spread that the model declares for it."""
_SHARPNESS = 2.0
"""The first layer's initial weights are multiplied by this, since cost functions have kinks."""


class Learner:
    """A policy and its value function, with the envs, critic and actors that train them.

    With the setting `start`, `teacher` is that agent.

    Attributes:
        policy: The current policy, which is updated in place.
        steps: The number of states visited so far.
    """

    def __init__(
        self, model: Model, settings: FittedSettings, seed: int, teacher: Agent | None = None
    ) -> None:
        self.model, self.settings, self.steps, self._rounds = model, settings, 0, 0
        self._rng = rng = np.random.default_rng(seed)
        self._spreads: dict[Network, Floats] = {}
        dynamics, frames, points = model.dynamics, settings.frame_stack, settings.grid_points
        observed = [(each.center, each.spread) for each in dynamics.observed]
        decided = [(each.largest / 2, each.largest / 4 or 1.0) for each in dynamics.decisions]
        networks = [
            self._network(
                observed * frames + decided[: grid.decisions.start], settings.net_arch, grid.outputs
            )
            for grid in split_decisions(model, min(settings.stages, len(decided)), points)
        ]
        hidden = dynamics.hidden if settings.shows_hidden(model) else 0
        redraw = not hidden and redraws_hidden(model)
        uses_history = settings.blinds_critic(model)
        remembered = max(frames, settings.critic_frames if uses_history else 1)
        recalled = decided * (remembered - 1) if uses_history else []
        network = self._network(
            observed * remembered + recalled + [(0.0, 1.0)] * hidden, settings.critic_arch, 1
        )
        trend = np.zeros(dynamics.horizon + 1 if dynamics.horizon else 0)
        value = ValueFunction(network, dynamics.reward_scale, trend, len(dynamics.observed))
        self.policy = LearnedPolicy(model, networks, frames, points, value, remembered, bool(recalled))
        self._paths = Paths(self.policy, settings.envs, Phase.at(0, settings).episode_steps, rng, teacher)
        self._restraint = Restraint(model, self._paths.greedy)
        self._critic = Critic(model, value, len(recalled), settings, redraw, rng)
        self._actors = [
            Actor(self.policy, stage, self._critic, settings, rng) for stage in range(len(networks))
        ]

    def place_first_actions(self) -> None:
        """Centre the untrained policy on the best constant action."""
        centres = best_centres(self.model, self.policy.points, self._rng)
        for network, grid in self.policy.stages:
            network.weights[-1][-1] = bell_outputs(grid, centres[None, grid.decisions])[0]

    def improve(self, progress: float) -> dict[str, float]:
        """Run one round. `progress` is the fraction of the budget spent so far. Returns log metrics."""
        phase = Phase.at(progress, self.settings, self._restraint.factor)
        visits = self._paths.walk(self.settings.n_steps, phase)
        self.steps, self._rounds = self.steps + len(visits.age), self._rounds + 1
        if phase.rescales and (self._rounds < 20 or self._rounds % 4 == 0):
            self._standardise(visits)
        self._restraint.update(visits)
        target_context = visits.context.copy()
        decide(self.policy, target_context, visits.masks, phase.judged_heat, visits.uniforms % 1)
        figures = self._critic.learn(visits, self.policy.actions(target_context), phase)
        for actor in reversed(self._actors):
            actor.learn(visits, phase)
        return figures | {"train/restraint": self._restraint.factor}

    def _network(self, scales: list[tuple[float, float]], hidden: tuple[int, ...], outputs: int) -> Network:
        """An untrained network, for inputs with these centres and spreads."""
        center, spread = np.array(scales, dtype=float).T
        network = Network.random(center, 1 / spread, hidden, outputs, self._rng)
        network.weights[0] *= _SHARPNESS
        self._spreads[network] = spread
        return network

    def _standardise(self, visits: Visits) -> None:
        """Move each network's input normalisation towards the mean and spread of the visited states."""
        share = max(0.2, 1 / self._rounds)
        for network, declared in self._spreads.items():
            inputs = visits.inputs if network is self._critic.value.network else visits.context
            inputs = inputs[:, : declared.size]
            spread = np.maximum(inputs.std(axis=0), _NARROWEST * declared)
            center = network.center + share * (inputs.mean(axis=0) - network.center)
            gain = network.gain * (spread * network.gain) ** -share
            if self._rounds == 1:  # The random weights were made for standardised inputs.
                network.center, network.gain = center, gain
            else:
                network.restandardise(center, gain)
