"""The fixed map between a model's own units and what agents see and do."""

from typing import Any

import numpy as np
from gymnasium import spaces

from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Dynamics
from inv_envs.errors import ParameterError

__all__ = ["ROUNDING", "Interface"]

ROUNDING = 1e-4
"""A continuous action this close to its range counts as the end: `RescaleAction` rounds in float32."""


class Interface:
    """The spaces and scaling of a model under one setting of `normalize`."""

    def __init__(self, dynamics: Dynamics, normalize: bool) -> None:
        observed, decisions = dynamics.observed, dynamics.decisions
        self.names = dynamics.observation_names
        self.reward_scale = float(dynamics.reward_scale) if normalize else 1.0
        if not 1e-290 < self.reward_scale < 1e290:  # Rewards would be infinite or NaN.
            raise ParameterError(
                "Rewards cannot be scaled, because the typical cost (reward_scale) is "
                f"{self.reward_scale:g}. Give the costs in other units."
            )
        self.center = np.array([each.center if normalize else 0 for each in observed], dtype=float)
        self.gain = 1 / np.array([each.spread if normalize else 1 for each in observed], dtype=float)
        self.integer = np.array([each.integer for each in observed])
        self.low = np.array([each.low for each in observed], dtype=float)
        self.high = np.array([each.high for each in observed], dtype=float)
        # Gymnasium warns of a box without width, which a constant variable would give.
        high = np.where(self.high > self.low, self.high, self.low + 1)
        self.observation_space = spaces.Box(self.encode(self.low), self.encode(high), dtype=np.float32)

        self.decisions = tuple(decision.name for decision in decisions)
        self.continuous = decisions[0].continuous
        self.largest: Array = np.array(
            [decision.largest for decision in decisions], dtype=np.float64 if self.continuous else np.int64
        )
        self.action_space: spaces.Space[Any]
        if self.continuous:
            self.action_space = spaces.Box(-1, 1, (len(decisions),), dtype=np.float32)
        elif len(decisions) == 1:
            self.action_space = spaces.Discrete(self.largest[0] + 1)
        else:
            self.action_space = spaces.MultiDiscrete(self.largest + 1)
        self.action_shape = self.action_space.shape or ()

    def encode(self, units: Floats) -> Array:
        """Observations as agents see them."""
        return ((units - self.center) * self.gain).astype(np.float32)

    def decode(self, observation: Array) -> Floats:
        """Observations in the model's units, with the rounding error of whole numbers removed."""
        units = observation / self.gain + self.center
        return np.clip(np.where(self.integer, np.rint(units), units), self.low, self.high)

    def write_actions(self, units: Array) -> Array:
        """Members of the action space, from `units[env, decision]` or `units[env]`."""
        units = np.reshape(units, (len(units), *self.action_shape))
        if self.continuous:
            return (2 * units / self.largest - 1).astype(np.float32)
        return units.astype(np.int64)

    def read_actions(self, actions: Any, envs: int) -> Array:
        """Check the actions of `envs` envs, and give them as `[env, decision]` in the model's units."""
        try:
            given = np.asarray(actions)
        except ValueError:
            raise self.refusal(actions) from None
        width = len(self.decisions)
        misshapen = given.size != envs * width or (given.ndim > 1 and given.shape[0] != envs)
        if misshapen or given.dtype.kind not in "iuf":
            raise self.refusal(actions, f" Expected numbers for {envs} env(s), {width} each.")
        given = given.reshape(envs, width)
        if self.continuous:
            legal = np.abs(given.astype(np.float64)) <= 1 + ROUNDING
        else:
            legal = (given >= 0) & (given <= self.largest)
            if given.dtype.kind == "f":
                legal &= given == np.rint(given)
        if not legal.all():
            raise self.refusal(given[np.argmin(legal.all(axis=1))].reshape(self.action_shape).tolist())
        if self.continuous:
            return np.ascontiguousarray((np.clip(given.astype(np.float64), -1, 1) + 1) * (self.largest / 2))
        return np.array(given, dtype=np.int64, order="C")

    def refusal(self, action: Any, detail: str = "") -> ValueError:
        """The error for an action outside the action space."""
        return ValueError(f"Action {action!r} is outside the action space {self.action_space}.{detail}")
