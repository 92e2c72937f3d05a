"""Schedules for exploration, the discount, the sample sizes and the learning rates."""

import math
from typing import NamedTuple, Self

from inv_envs.baselines.training.fitted_pi.settings import FittedSettings

__all__ = ["IMITATION", "Phase"]

IMITATION = 0.2
"""The fraction of the budget in which the policy imitates the agent that it starts from, if there is one."""
_WARM_UP = 0.03
"""The fraction of the budget in which only the critic learns. An untrained critic can collapse the policy."""
_FIRST_EPISODE_STEPS = 48
"""Early episodes are short, since a poor policy drifts to states that a good one never visits."""


class Phase(NamedTuple):
    """The values of all scheduled hyperparameters in one round.

    Attributes:
        heat: Sampling temperature of the behaviour policy, in logits.
        judged_heat: Temperature of the target policy, which the critic evaluates. None once it is greedy.
        straying: Probability of a random action, which ignores the logits.
        nudging: Probability of a near-greedy exploratory action. The critic has to value the states that
            such actions lead to, so it must be trained on them.
        resolution: Advantage per logit, relative to the running mean absolute advantage.
        episode_steps: The length at which episodes of an infinite-horizon model are truncated.
        discount: The discount factor. It rises to 1, so that the objective is the same as that of `solve`.
        draws, rival_draws: Noise samples per state value and per advantage. They grow to the values in the
            settings, since sampling error limits accuracy only in the last rounds.
        rescales: Whether the normalisation of the networks' inputs and the critic's output is still updated.
        policy_rate, critic_rate: The learning rates.
        imitates: Whether the policy is fitted to the actions of the `start` agent, and not to advantages.
    """

    heat: float
    judged_heat: float | None
    straying: float
    nudging: float
    resolution: float
    episode_steps: int
    discount: float
    draws: int
    rival_draws: int
    rescales: bool
    policy_rate: float
    critic_rate: float
    imitates: bool = False

    @classmethod
    def at(cls, progress: float, settings: FittedSettings, restraint: float = 1.0) -> Self:
        """The hyperparameters when the fraction `progress` of the budget is spent.

        `restraint` multiplies the boldness; see `Restraint`.
        """

        def ramp(first: float, last: float) -> float:
            return min(max((progress - first) / (last - first), 0.0), 1.0)

        boldness = (settings.boldness or 1.0) * restraint
        exploration = boldness * settings.exploration
        temperature, draw_fraction = boldness * 0.1**progress, 0.2 + 0.8 * progress**2
        target_temperature = temperature * (1 - ramp(0.05, 0.35))
        shortest = min(_FIRST_EPISODE_STEPS, settings.episode_steps)
        phase = cls(
            heat=temperature,
            judged_heat=target_temperature if target_temperature > 0.01 else None,
            straying=exploration * max(1 - ramp(0, 0.7), 0.25),
            nudging=exploration,
            resolution=0.5 - 0.15 * progress,
            episode_steps=int(shortest + (settings.episode_steps - shortest) * ramp(0, 0.5) ** 2),
            discount=1 - 0.05 * (1 - ramp(0, 0.3)) ** 2,
            draws=math.ceil(settings.draws * draw_fraction),
            rival_draws=math.ceil(settings.rival_draws * draw_fraction),
            rescales=progress < 0.5,
            policy_rate=settings.learning_rate * (1 - progress) * ramp(_WARM_UP, 2 * _WARM_UP),
            critic_rate=settings.critic_learning_rate * (1 - progress),
        )
        if settings.start is None:
            return phase
        # A good policy needs no easier problem to begin with, and would be spoiled by solving one.
        phase = phase._replace(judged_heat=None, discount=1.0)
        if progress < IMITATION:
            return phase._replace(
                imitates=True, policy_rate=settings.learning_rate * (1 - ramp(0, IMITATION))
            )
        return phase._replace(policy_rate=phase.policy_rate * ramp(IMITATION, 1.5 * IMITATION))
