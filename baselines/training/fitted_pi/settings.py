"""The settings of fitted policy iteration, which are the same for every env."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from inv_envs.agents.learned.actions import MOST_POINTS
from inv_envs.baselines.training.fitted_pi.lookahead import redraws_hidden
from inv_envs.core.model import Model
from inv_envs.inputs.parameters import Parameters, Positive, PositiveCount, Probability

__all__ = ["FITTED_PI", "FittedSettings"]

FITTED_PI = "fitted-pi"
"""The algorithm's name."""

_STEPS_PER_MINUTE = 3_000_000
"""A fixed rate for sizing, so that a budget gives the same settings on every machine."""
_SMALL, _LARGE = 300_000, 4_500_000
_PILOTED = 6_000_000
"""A smaller budget leaves pilot runs too short to tell anything."""
_SMALL_SIZES = {"envs": 32, "batch_size": 128, "draws": 16, "rival_draws": 4}
_LARGE_SIZES = {
    "net_arch": (96, 96),
    "critic_arch": (96, 96),
    "rival_draws": 10,
    "learning_rate": 2.5e-3,
    "critic_learning_rate": 6e-3,
}
_LARGE_BLIND = {"learning_rate": 7e-4, "critic_learning_rate": 3e-3, "boldness": 0.1}
"""Hidden columns that the critic cannot see are noise in its targets, which smaller steps average out.

Pilot runs are too short for such steps, and would choose the boldest paths, which end worse.
"""
_WIDE_STATE = 100
"""With more columns than this, copying and stepping a state costs more than valuing it."""
_MOST_ROUND_STEPS = 1_000_000

_Layers = Annotated[tuple[Annotated[int, Field(ge=2, le=4096)], ...], Field(min_length=1)]
_Draws = Annotated[int, Field(ge=1, le=1000)]


class FittedSettings(Parameters):
    """How fitted policy iteration is set up. `sized_for` fits some defaults to the budget."""

    envs: PositiveCount = Field(128, description="The paths that explore side by side.")
    n_steps: PositiveCount = Field(16, description="The steps of each path in one round.")
    episode_steps: PositiveCount = Field(256, description="Where the paths of a continuing model restart.")
    exploration: float = Field(
        0.2, ge=0, le=0.5, description="The chance that a path takes a rival, and at first any legal action."
    )
    boldness: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Scales `exploration` and the paths' scatter. By default pilot runs choose.",
    )
    frame_stack: PositiveCount = Field(1, description="The observations that the policy sees, as for PPO.")
    stages: PositiveCount = Field(3, description="The most groups in which decisions are made in turn.")
    grid_points: int = Field(
        65, ge=3, le=MOST_POINTS, description="The values scored of a continuous decision."
    )
    net_arch: _Layers = Field((64, 64), description="The hidden layers of each stage's network.")
    critic_arch: _Layers = Field((64, 64), description="The hidden layers of the critic.")
    critic_sees_hidden: bool | None = Field(
        None, description="Whether the critic reads the hidden columns. By default if they are few."
    )
    critic_frames: PositiveCount = Field(
        4,
        description="The observations that the critic sees, with their actions, in place of hidden columns.",
    )
    draws: _Draws = Field(40, description="The draws of the noise behind a state's value, in the last round.")
    rivals: PositiveCount = Field(2, description="The actions compared with the policy's own in a state.")
    rival_draws: _Draws = Field(6, description="The draws behind that comparison, in the last round.")
    trace_decay: Probability = Field(0.85, description="Lambda: the weight of each later residual of a path.")
    batch_size: PositiveCount = Field(256, description="The states in one gradient step.")
    n_epochs: PositiveCount = Field(2, description="The passes over a round's states.")
    learning_rate: Positive = Field(4e-3, le=1, description="The policy's first step size. It falls to zero.")
    critic_learning_rate: Positive = Field(1e-2, le=1, description="The same for the critic.")

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if max(self.round_steps, self.batch_size) > _MOST_ROUND_STEPS:
            raise ValueError(f"envs times n_steps, and batch_size, can be at most {_MOST_ROUND_STEPS:,}")
        return self

    @property
    def round_steps(self) -> int:
        """The states that one round visits."""
        return self.envs * self.n_steps

    def shows_hidden(self, model: Model) -> bool:
        """Whether the critic reads the hidden columns: unless they can be averaged out, or would swamp it."""
        if self.critic_sees_hidden is not None:
            return self.critic_sees_hidden
        few = model.dynamics.hidden <= max(len(model.dynamics.observed), 8)
        return not redraws_hidden(model) and (few or self.frame_stack > 1)

    def blinds_critic(self, model: Model) -> bool:
        """Whether there are hidden columns that the critic neither reads nor averages over."""
        return model.dynamics.hidden > 0 and not self.shows_hidden(model) and not redraws_hidden(model)

    def sized_for(self, model: Model, steps: int | None, minutes: float) -> Self:
        """These settings for a budget in `steps`, or else `minutes`. Values that were given stay.

        A small budget gets small rounds, so that there are enough of them; a large one gets larger networks.
        """
        work = steps or minutes * _STEPS_PER_MINUTE
        sizes: dict[str, Any] = {} if work >= _PILOTED else {"boldness": 1.0}
        if not _SMALL <= work < _LARGE:
            sizes |= _SMALL_SIZES if work < _SMALL else _LARGE_SIZES
        if work >= _LARGE and self.blinds_critic(model):
            sizes |= _LARGE_BLIND
        if len(model.dynamics.observed) + model.dynamics.hidden > _WIDE_STATE:
            sizes |= {name: sizes.get(name, getattr(self, name)) // 2 for name in ("draws", "rival_draws")}
        return self.replace(
            **{name: size for name, size in sizes.items() if name not in self.model_fields_set}
        )
