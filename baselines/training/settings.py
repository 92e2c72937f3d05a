"""The tuned settings of settings.toml, and the algorithms that read them."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, Literal, Self

from pydantic import model_validator
from pydantic_core import to_jsonable_python

from inv_envs.baselines.training.catalog import (
    algorithm_name,
    check_algorithm,
    list_algorithms,
    needs_simulator,
    needs_torch,
)
from inv_envs.baselines.training.fitted_pi.settings import FITTED_PI, FittedSettings
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters, Positive, PositiveCount, Probability
from inv_envs.registry import entry_of

__all__ = [
    "Settings",
    "algorithm_name",
    "list_algorithms",
    "needs_simulator",
    "needs_torch",
    "tuned_settings",
]

ALGORITHMS = {
    "ppo": "stable_baselines3:PPO",
    "recurrent-ppo": "sb3_contrib:RecurrentPPO",
    "maskable-ppo": "sb3_contrib:MaskablePPO",
    "a2c": "stable_baselines3:A2C",
    "dqn": "stable_baselines3:DQN",
    "sac": "stable_baselines3:SAC",
    FITTED_PI: "inv_envs.baselines.training.fitted_pi.trainer:Trainer",
}
"""The class behind each algorithm that `tuned_settings` serves. `catalog.LEARNERS` lists all of `train`'s."""
_KINDS = {
    "ppo": ("on-policy",),
    "a2c": ("on-policy",),
    "recurrent-ppo": ("on-policy", "ppo"),
    "maskable-ppo": ("on-policy", "ppo"),
}
"""The tables of settings.toml that an algorithm reads between "any" and its own."""


class _Common(Parameters):
    """Keywords that SB3 does not validate. Bad values would fail late, or silently spoil training."""

    gamma: Probability = 1
    gae_lambda: Probability = 1
    n_epochs: PositiveCount = 1
    policy_kwargs: dict[str, Any] | None = None


class Settings(Parameters):
    """The hyperparameters of an SB3 algorithm.

    Attributes:
        envs: The number of parallel envs.
        episode_steps: The length at which training episodes of an infinite-horizon model are truncated.
            Short episodes reset envs that are stuck in bad states. Long ones are faster, since SB3 runs the
            critic once at each truncation.
        frame_stack: How many of the latest observations the policy sees.
        center_rewards: Whether training uses `CenteredRewards`.
        ordered_actions: Whether discrete actions use `OrderedLogits`, which add a bell-shaped term.
        initial_action: The initial centre of that bell, as a fraction of the decision's range. Give one
            number, or one per decision.
        initial_spread: The initial width of the bell, given in the same way.
        learning_rate: The initial learning rate. It decays linearly to zero, as does a numeric `ent_coef`.
        options: Further keywords of the SB3 class.
    """

    envs: PositiveCount
    episode_steps: PositiveCount = 512
    frame_stack: PositiveCount = 1
    center_rewards: bool = False
    ordered_actions: bool = False
    initial_action: Probability | tuple[Probability, ...] = 0.375
    initial_spread: Positive | tuple[Positive, ...] = 0.25
    net_arch: tuple[PositiveCount, ...] = (64, 64)
    activation: Literal["Tanh", "ReLU"] = "Tanh"
    learning_rate: Positive
    options: dict[str, Any]

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        _Common(**{name: value for name, value in self.options.items() if name in _Common.model_fields})
        for name, value in self.options.items():
            try:
                to_jsonable_python(value)
            except ValueError:
                raise ValueError(
                    f"{name} must be a JSON value, since runs store their settings. "
                    "To pass a class or a function, use SB3 directly with an env from make_sb3_env."
                ) from None
        return self


def tuned_settings(
    algorithm: str, model: Model, changes: Mapping[str, Any] | None = None, *, long: bool = False
) -> Settings | FittedSettings:
    """The algorithm's general settings, overlaid by the env's and then by the user's `changes`.

    `long` adds an env's settings of fitted-pi for a long budget.
    """
    algorithm = check_algorithm(algorithm, model)
    stored = tomllib.loads((files(__package__) / "settings.toml").read_text(encoding="utf-8"))
    kinds = ["any", *_KINDS.get(algorithm, ()), algorithm]
    merged: dict[str, Any] = {}
    for scope in ("all", entry_of(model).id):
        for kind in kinds:
            merged |= stored.get(scope, {}).get(kind, {})
    if algorithm == "recurrent-ppo":
        merged["frame_stack"] = 1
    if algorithm == FITTED_PI:
        listed = dict(stored.get(entry_of(model).id, {}).get(FITTED_PI, {}))
        for_long_runs = listed.pop("long", {})
        listed |= (for_long_runs if long else {}) | dict(changes or {})
        if not FittedSettings(**listed).belief or model.with_belief() is None:
            listed.setdefault("frame_stack", merged.get("frame_stack", 1))  # It sees what PPO sees.
        return FittedSettings(**listed)
    merged |= changes or {}
    own = {name: merged.pop(name) for name in Settings.model_fields if name in merged and name != "options"}
    settings = Settings(**own, options=merged.pop("options", {}) | merged)
    decisions = len(model.dynamics.decisions)
    for name in ("initial_action", "initial_spread"):
        given = getattr(settings, name)
        if isinstance(given, tuple) and len(given) != decisions:
            raise ParameterError(f"{name} takes one number, or {decisions} (one per decision); got {given}.")
    return settings
