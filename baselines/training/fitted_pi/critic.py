"""Policy evaluation: fitting the value function, and estimating action values from it."""

import numpy as np

from inv_envs.agents.learned.policy import ValueFunction
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.baselines.training.fitted_pi.lookahead import Lookahead, Strata
from inv_envs.baselines.training.fitted_pi.optimizer import Optimizer
from inv_envs.baselines.training.fitted_pi.paths import Visits
from inv_envs.baselines.training.fitted_pi.schedule import Phase
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

__all__ = ["Critic"]

_CENTRING = 0.2
"""The fraction of the mean value that each round subtracts from the targets. Only relative values matter."""
_VISITS_PER_PERIOD = 16
"""The steps of a long horizon are grouped, so that each group's mean is taken over about this many states."""


class Critic:
    """Fits a policy's `ValueFunction` by TD(lambda), with expected Bellman residuals as the TD errors."""

    def __init__(
        self,
        model: Model,
        value: ValueFunction,
        recalled: int,
        settings: FittedSettings,
        redraw: bool,
        rng: np.random.Generator,
    ) -> None:
        self.value, self._settings, self._horizon = value, settings, model.dynamics.horizon
        self._lookahead = Lookahead(model, value.network, recalled, redraw, rng)
        self._strata = Strata(model, 3 * settings.round_steps, rng)
        self._random = redraw or self._strata.columns > 0
        self._optimizer = Optimizer(value.network, settings.batch_size, settings.n_epochs, rng)
        self._periods = min(self._horizon or 1, max(settings.round_steps // _VISITS_PER_PERIOD, 1))
        self._levels, self._gains, self._rounds = np.zeros(self._periods), np.zeros(self._periods), 0
        self._belief = [] if self._horizon else list(model.exogenous_belief())
        self._moments = np.zeros((len(self._belief), len(self._belief) + 2))

    def worth(
        self, inputs: Floats, age: Ints, actions: Array, strata: Strata, draws: int, discount: float
    ) -> Floats:
        """Estimate Q, the expected reward plus next value, of `actions[state, action, decision]`.

        All actions of a state are evaluated with common random numbers.
        """
        noise, weights = strata.draw(len(inputs), draws if self._random else 1)
        rewards, values = self._lookahead(inputs, actions, noise)
        if self._horizon:
            values[age == self._horizon - 1] = 0
        outcomes = rewards + np.float64(discount * self.value.scale) * values
        strata.learn(noise[::8], outcomes[::8, :, 0])
        worth: Floats = np.einsum("sda,d->sa", outcomes, weights)
        if not np.isfinite(worth).all():
            raise ParameterError(
                "A reward or a value estimate is not finite. Check the model's transition for NaN or "
                "infinity, or lower learning_rate and critic_learning_rate."
            )
        return worth

    def learn(self, visits: Visits, actions: Array, phase: Phase) -> dict[str, float]:
        """Fit the values of the visited states, in which the policy takes `actions`. Returns log metrics."""
        self._rounds += 1
        value, period = self.value, self._period(visits.age)
        now = value.scale * value.network(visits.inputs)[:, 0].astype(np.float64)
        residuals = (
            self.worth(
                visits.inputs, visits.age, actions[:, None], self._strata, phase.draws, phase.discount
            )[:, 0]
            - now
        )
        gains = self._means(period, residuals)
        self._follow(gains, self._means(period, now))
        errors, levels = residuals - gains[period], self._levels[period]
        if self._belief:
            explained, levels = self._regress(visits.inputs[:, self._belief], errors, now)
            errors -= explained
        targets = now + self._traces(errors, visits, phase.discount) - _CENTRING * levels
        if phase.rescales or self._rounds == 1:
            self._rescale(targets)
        features, scaled = value.network.features(visits.inputs), (targets / value.scale).astype(np.float32)
        for rows in self._optimizer.batches(len(features)):
            outputs, slopes = self._optimizer.forward(features.take(rows, axis=0))
            slopes[:, 0] = outputs[:, 0] - scaled[rows]
            self._optimizer.step(phase.critic_rate)
        return {"train/reward": float(residuals.mean()), "train/bellman_error": float(errors.std())}

    def _period(self, age: Ints) -> Ints:
        return age * self._periods // self._horizon if self._horizon else np.zeros_like(age)

    def _means(self, period: Ints, values: Floats) -> Floats:
        counts = np.maximum(np.bincount(period, minlength=self._periods), 1)
        return np.bincount(period, values, self._periods) / counts

    def _follow(self, gains: Floats, levels: Floats) -> None:
        """Update each period's running mean value and gain (mean residual). The gains sum to the trend."""
        self._levels += 0.2 * (levels - self._levels)
        self._gains += max(0.1, 1 / self._rounds) * (gains - self._gains)
        if self._horizon:
            self.value.trend[:-1] = self._gains[self._period(np.arange(self._horizon))][::-1].cumsum()[::-1]

    def _regress(self, beliefs: Floats, errors: Floats, values: Floats) -> Floats:
        """The parts of the `errors` and of the `values` that are linear in an exogenous belief.

        No action changes the expectation of such a term, so the critic can leave it out. Where the hidden
        state changes slowly, it would be most of the value, and its noise would hide the advantages.
        """
        size = beliefs.shape[1]
        self._moments += 0.5 * (beliefs.T @ np.column_stack([beliefs, errors, values]) - self._moments)
        slopes = np.linalg.solve(self._moments[:, :size] + np.eye(size), self._moments[:, size:])
        return np.asarray(beliefs @ slopes).T

    def _traces(self, errors: Floats, visits: Visits, discount: float) -> Floats:
        """The lambda-weighted sum of the errors from each state on, cut at a restart or a random action."""
        sums = errors.reshape(self._settings.n_steps, -1).copy()
        follows = visits.goes_on & (visits.uniforms >= 0).all(axis=1)
        carry = follows.reshape(sums.shape) * (discount * self._settings.trace_decay)
        for step in range(len(sums) - 2, -1, -1):
            sums[step] += carry[step] * sums[step + 1]
        return sums.reshape(-1)

    def _rescale(self, targets: Floats) -> None:
        """Move the output scale towards the targets' root mean square, without changing the values."""
        value = self.value
        size = float(np.sqrt(np.mean(targets**2))) or value.scale
        scale = value.scale * (size / value.scale) ** max(0.1, 1 / self._rounds)
        value.network.weights[-1] *= value.scale / scale
        value.scale = scale
