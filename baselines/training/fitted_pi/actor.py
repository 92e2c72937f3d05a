"""Policy improvement: one stage's scores learn how much better or worse rival actions are."""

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

__all__ = ["Actor"]

_CLOSE_CALL = np.float32(2)
"""A comparison with an action this far behind the best, in units of score, has a quarter of the weight."""


class Actor:
    """Trains the network of one of a policy's stages."""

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
        self._rivals = min(settings.rivals + min(decisions - 1, 4), int(self._grid.sizes.sum()) - decisions)
        self._states = max(round(settings.round_steps / len(policy.stages) ** 0.5), 1)
        self._stakes, self._rounds = np.zeros(decisions), 0

    def learn(self, visits: Visits, phase: Phase) -> None:
        """Fit the scores on a share of the visits, which is smaller where more stages share the time."""
        visits = visits.take(self._rng.permutation(len(visits.age))[: self._states])
        options, changed, weights = self._options(visits, phase)
        if not (rows := np.flatnonzero((changed >= 0).any(axis=1))).size:
            return
        if rows.size < len(options):  # The others have no choice.
            visits, options, changed, weights = visits.take(rows), options[rows], changed[rows], weights[rows]
        leads = self._leads(visits, options, phase)
        units = phase.resolution * self._usual_stakes(leads, changed, weights)
        if not phase.policy_rate:
            return
        targets = (leads / units[changed]).astype(np.float32)
        features, grid = self._network.features(visits.context), self._grid
        for rows in self._optimizer.batches(len(features)):
            outputs, slopes = self._optimizer.forward(features.take(rows, axis=0))
            comparison_loss(
                outputs, rows, options, changed, targets, weights, grid.edges, grid.places, slopes
            )
            self._optimizer.step(phase.policy_rate)

    def _options(self, visits: Visits, phase: Phase) -> tuple[Ints, Ints, Array]:
        """The policy's own choice and its rivals, and the decision that each changes, as in `pick_rivals`.

        Last comes the `[state, rival]` weight of each comparison, which is highest for close calls.
        """
        grid, rng, states = self._grid, self._rng, len(visits.age)
        scores, best = grid.score(self._network(visits.context), visits.masks)
        own = best.copy()
        if phase.judged_heat:
            sample(scores, best, grid.edges, phase.judged_heat, visits.uniforms[:, grid.decisions] % 1, own)
        options = np.repeat(own[:, None], self._rivals + 1, axis=1)
        changed = np.empty((states, self._rivals), dtype=np.int64)
        uniforms, turns = (
            detours(changed.shape, phase.straying, 0.0, rng),
            rng.integers(grid.sizes.size, size=states),
        )
        pick_rivals(scores, best, grid.edges, uniforms, turns, options, changed)
        behind = shortfalls(scores, best, grid.edges, options, changed)
        return options, changed, 1 / (1 + behind / _CLOSE_CALL) ** 2

    def _leads(self, visits: Visits, options: Ints, phase: Phase) -> Floats:
        """The money by which each `[state, rival]` beats the policy's choice, once later stages decide."""
        policy, (states, each, _) = self._policy, options.shape
        context = np.repeat(visits.context, each, axis=0)
        context[:, policy.seen :][:, self._grid.decisions] = self._grid.units(
            options.reshape(len(context), -1)
        )
        if self._stage + 1 < len(policy.stages):
            masks, uniforms = (np.repeat(part, each, axis=0) for part in (visits.masks, visits.uniforms % 1))
            decide(policy, context, masks, phase.judged_heat, uniforms, self._stage + 1)
        actions = policy.actions(context).reshape(states, each, -1)
        worth = self._critic.worth(
            visits.inputs, visits.age, actions, self._strata, phase.rival_draws, phase.discount
        )
        return worth[:, 1:] - worth[:, :1]

    def _usual_stakes(self, leads: Floats, changed: Ints, weights: Array) -> Floats:
        """The usual size of a lead in each decision, over the latest rounds."""
        self._rounds += 1
        counted, decisions = (changed >= 0) & (leads != 0), self._stakes.size
        which, weights = changed[counted], weights[counted]
        totals = np.bincount(which, weights * np.abs(leads[counted]), decisions)
        stakes = totals / np.maximum(np.bincount(which, weights, decisions), 1e-9)
        self._stakes += max(0.1, 1 / self._rounds) * (stakes - self._stakes)
        return np.maximum(self._stakes, 1e-3 * self._stakes.max() + 1e-9 * self._critic.value.scale)
