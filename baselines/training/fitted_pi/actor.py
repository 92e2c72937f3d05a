"""Policy improvement: differences between a stage's logits are regressed on estimated advantages."""

import numpy as np

from inv_envs.agents.learned.policy import LearnedPolicy
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.baselines.training.fitted_pi.choices import (
    comparison_loss,
    decide,
    detours,
    pick_rivals,
    sample,
    shortfalls,
)
from inv_envs.baselines.training.fitted_pi.critic import Critic
from inv_envs.baselines.training.fitted_pi.lookahead import Strata
from inv_envs.baselines.training.fitted_pi.optimizer import Optimizer
from inv_envs.baselines.training.fitted_pi.paths import Visits
from inv_envs.baselines.training.fitted_pi.schedule import Phase
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from inv_envs.baselines.training.fitted_pi.start import imitation_targets

__all__ = ["Actor"]

_WEIGHT_WIDTH = np.float32(2)
"""A comparison with an action this many logits below the greedy one gets a quarter of the full weight."""


class Actor:
    """Trains the network of one stage of a policy. A stage is a group of decisions made together."""

    def __init__(
        self,
        policy: LearnedPolicy,
        stage: int,
        critic: Critic,
        settings: FittedSettings,
        rng: np.random.Generator,
    ) -> None:
        self._policy, self._stage, self._critic, self._rng = policy, stage, critic, rng
        self._network, self._grid = policy.stages[stage]
        self._optimizer = Optimizer(self._network, settings.batch_size, settings.n_epochs, rng)
        self._strata = Strata(policy.model, 2 * settings.round_steps, rng)
        decisions = self._grid.sizes.size
        self._alternatives = min(
            settings.rivals + min(decisions - 1, 4), int(self._grid.sizes.sum()) - decisions
        )
        self._states = max(round(settings.round_steps / len(policy.stages) ** 0.5), 1)
        self._scales, self._rounds = np.zeros(decisions), 0

    def learn(self, visits: Visits, phase: Phase) -> None:
        """Fit the logits on a sample of the visited states. With more stages, each uses a smaller sample."""
        visits = visits.take(self._rng.permutation(len(visits.age))[: self._states])
        if phase.imitates:
            visits.context[:, self._policy.seen :] = visits.advice
        options, changed, weights = self._options(visits, phase)
        if not (rows := np.flatnonzero((changed >= 0).any(axis=1))).size:
            return
        if rows.size < len(options):  # The other states have only one legal action.
            visits, options, changed, weights = visits.take(rows), options[rows], changed[rows], weights[rows]
        if phase.imitates:
            targets, weights = imitation_targets(self._grid, options, changed), np.ones_like(weights)
        else:
            advantages = self._advantages(visits, options, phase)
            units = phase.resolution * self._update_scales(advantages, changed, weights)
            targets = (advantages / units[changed]).astype(np.float32)
        if not phase.policy_rate:
            return
        features, grid = self._network.features(visits.context), self._grid
        for rows in self._optimizer.batches(len(features)):
            outputs, slopes = self._optimizer.forward(features.take(rows, axis=0))
            comparison_loss(
                outputs, rows, options, changed, targets, weights, grid.edges, grid.places, slopes
            )
            self._optimizer.step(phase.policy_rate)

    def _options(self, visits: Visits, phase: Phase) -> tuple[Ints, Ints, Array]:
        """The policy's action and its alternatives, and the decision that each changes (see `pick_rivals`).

        The third result is the `[state, alternative]` weight of each comparison. It is highest where both
        actions are nearly greedy. During imitation, the teacher's action takes the place of the policy's.
        """
        grid, rng, states = self._grid, self._rng, len(visits.age)
        scores, best = grid.score(self._network(visits.context), visits.masks)
        own = grid.indices(visits.advice[:, grid.decisions]) if phase.imitates else best.copy()
        if phase.judged_heat:
            sample(scores, best, grid.edges, phase.judged_heat, visits.uniforms[:, grid.decisions] % 1, own)
        options = np.repeat(own[:, None], self._alternatives + 1, axis=1)
        changed = np.empty((states, self._alternatives), dtype=np.int64)
        uniforms, turns = (
            detours(changed.shape, phase.straying, 0.0, rng),
            rng.integers(grid.sizes.size, size=states),
        )
        pick_rivals(scores, best, grid.edges, uniforms, turns, options, changed)
        behind = shortfalls(scores, best, grid.edges, options, changed)
        return options, changed, 1 / (1 + behind / _WEIGHT_WIDTH) ** 2

    def _advantages(self, visits: Visits, options: Ints, phase: Phase) -> Floats:
        """The advantage of each `[state, alternative]` over the policy's action, in the model's money.

        Later stages choose their decisions anew for each alternative.
        """
        policy, (states, each, _) = self._policy, options.shape
        context = np.repeat(visits.context, each, axis=0)
        context[:, policy.seen :][:, self._grid.decisions] = self._grid.units(
            options.reshape(len(context), -1)
        )
        if self._stage + 1 < len(policy.stages):
            masks, uniforms = (np.repeat(part, each, axis=0) for part in (visits.masks, visits.uniforms % 1))
            decide(policy, context, masks, phase.judged_heat, uniforms, self._stage + 1)
        actions = policy.actions(context).reshape(states, each, -1)
        q_values = self._critic.worth(
            visits.inputs, visits.age, actions, self._strata, phase.rival_draws, phase.discount
        )
        return q_values[:, 1:] - q_values[:, :1]

    def _update_scales(self, advantages: Floats, changed: Ints, weights: Array) -> Floats:
        """Update and return each decision's running mean absolute advantage."""
        self._rounds += 1
        counted, decisions = (changed >= 0) & (advantages != 0), self._scales.size
        which, weights = changed[counted], weights[counted]
        totals = np.bincount(which, weights * np.abs(advantages[counted]), decisions)
        scales = totals / np.maximum(np.bincount(which, weights, decisions), 1e-9)
        self._scales += max(0.1, 1 / self._rounds) * (scales - self._scales)
        return np.maximum(self._scales, 1e-3 * self._scales.max() + 1e-9 * self._critic.value.scale)
