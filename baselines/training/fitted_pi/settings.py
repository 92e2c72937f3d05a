"""The settings of fitted policy iteration. Those that differ between envs are in settings.toml."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from inv_envs.agents.learned.actions import MOST_POINTS
from inv_envs.agents.learned.network import HiddenLayers
from inv_envs.baselines.training.fitted_pi.lookahead import redraws_hidden
from inv_envs.core.model import Model
from inv_envs.inputs.parameters import Parameters, Positive, PositiveCount, Probability

__all__ = ["FITTED_PI", "FittedSettings", "is_long"]

FITTED_PI = "fitted-pi"
"""The algorithm's name."""

_STEPS_PER_MINUTE = 3_000_000
"""Converts minutes to steps. It is fixed, so that a budget gives the same settings on every machine."""
_SMALL, _LARGE = 300_000, 4_500_000
_PILOTED = 6_000_000
"""The smallest budget, in steps, at which pilot runs are long enough to be informative."""
_SMALL_SIZES = {"envs": 32, "batch_size": 128, "draws": 16, "rival_draws": 4}
_LARGE_SIZES = {
    "net_arch": (96, 96),
    "critic_arch": (96, 96),
    "rival_draws": 10,
    "learning_rate": 2.5e-3,
    "critic_learning_rate": 6e-3,
}
_MOST_ROUND_STEPS = 1_000_000

_Draws = Annotated[int, Field(ge=1, le=1000)]


def is_long(steps: int | None, minutes: float) -> bool:
    """Whether a budget in `steps`, or else `minutes`, gets the settings for long runs."""
    return (steps or minutes * _STEPS_PER_MINUTE) >= _LARGE


class FittedSettings(Parameters):
    """The hyperparameters of fitted policy iteration. `sized_for` adapts some defaults to the budget."""

    envs: PositiveCount = Field(128, description="Number of parallel envs.")
    n_steps: PositiveCount = Field(16, description="Steps per env in each round.")
    episode_steps: PositiveCount = Field(
        256, description="Length at which training episodes of an infinite-horizon model are truncated."
    )
    exploration: float = Field(
        0.2,
        ge=0,
        le=0.5,
        description="Probability of a near-greedy exploratory action; at the start, also of a random one.",
    )
    boldness: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Multiplies `exploration` and the sampling temperature. Default: 1, or for large "
        "budgets chosen by pilot runs.",
    )
    start: str | None = Field(
        None, description="A reference agent to begin from. It is returned if training cannot beat it."
    )
    belief: bool = Field(
        True, description="Whether the policy keeps the model's belief as its memory, if the model has one."
    )
    frame_stack: PositiveCount = Field(
        1, description="Number of recent observations that the policy sees; without a belief, as for PPO."
    )
    stages: PositiveCount = Field(
        3, description="Maximum number of groups of decisions, each chosen given the earlier groups."
    )
    grid_points: int = Field(
        65, ge=3, le=MOST_POINTS, description="Number of grid points for a continuous decision."
    )
    net_arch: HiddenLayers = Field((64, 64), description="Hidden layer sizes of each stage's policy network.")
    critic_arch: HiddenLayers = Field((64, 64), description="Hidden layer sizes of the critic.")
    critic_sees_hidden: bool | None = Field(
        None, description="Whether the critic sees the hidden state. By default it does if that is small."
    )
    critic_frames: PositiveCount = Field(
        4,
        description="Number of recent observations, with the actions between them, that the critic sees "
        "in place of the hidden state.",
    )
    draws: _Draws = Field(40, description="Noise samples per Bellman residual, in the last round.")
    rivals: PositiveCount = Field(
        2, description="Number of alternative actions compared with the policy's action in each state."
    )
    rival_draws: _Draws = Field(6, description="Noise samples per advantage estimate, in the last round.")
    trace_decay: Probability = Field(0.85, description="The lambda of the critic's TD(lambda) targets.")
    batch_size: PositiveCount = Field(256, description="Number of states in a minibatch.")
    n_epochs: PositiveCount = Field(2, description="Number of passes over each round's states.")
    learning_rate: Positive = Field(
        4e-3, le=1, description="Initial learning rate of the policy. It decays linearly to zero."
    )
    critic_learning_rate: Positive = Field(
        1e-2, le=1, description="Initial learning rate of the critic. It decays linearly to zero."
    )

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if max(self.round_steps, self.batch_size) > _MOST_ROUND_STEPS:
            raise ValueError(f"envs * n_steps and batch_size must each be at most {_MOST_ROUND_STEPS:,}")
        return self

    @property
    def round_steps(self) -> int:
        """The number of states visited in one round."""
        return self.envs * self.n_steps

    def shows_hidden(self, model: Model) -> bool:
        """Whether the critic sees the hidden state. By default not if it can be resampled or is large."""
        if self.critic_sees_hidden is not None:
            return self.critic_sees_hidden
        few = model.dynamics.hidden <= max(len(model.dynamics.observed), 8)
        return not redraws_hidden(model) and (few or self.frame_stack > 1)

    def blinds_critic(self, model: Model) -> bool:
        """Whether the model has hidden state that the critic neither sees nor averages over."""
        return model.dynamics.hidden > 0 and not self.shows_hidden(model) and not redraws_hidden(model)

    def sized_for(self, model: Model, steps: int | None, minutes: float) -> Self:
        """These settings, adapted to a budget in `steps` or else `minutes`. The user's values are kept.

        A small budget gets small rounds, so that there are enough of them; a large one gets larger networks.
        """
        work = steps or minutes * _STEPS_PER_MINUTE
        sizes: dict[str, Any] = {} if work >= _PILOTED else {"boldness": 1.0}
        if not _SMALL <= work < _LARGE:
            sizes |= _SMALL_SIZES if work < _SMALL else _LARGE_SIZES
        return self.replace(
            **{name: size for name, size in sizes.items() if name not in self.model_fields_set}
        )
