"""A model's step inside torch's automatic differentiation."""

import warnings
from typing import Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from inv_envs.arrays import Floats
from inv_envs.baselines.training.pathwise.jumps import jump_warning
from inv_envs.core.gradients import Gradients
from inv_envs.core.interface import ROUNDING, Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

__all__ = ["DifferentiableStep"]


def _array(tensor: torch.Tensor) -> Floats:
    """A copy, as kernels take it."""
    return np.array(tensor.detach().cpu().double().numpy(), order="C")


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, state: Any, action: Any, noise: Floats, gradients: Gradients) -> Any:
        dynamics, after = gradients.dynamics, _array(state)
        context.inputs = after.copy(), np.clip(_array(action), 0, gradients.largest), noise
        context.gradients, context.types = gradients, (state.new_empty(0), action.new_empty(0))
        info = np.empty((len(dynamics.info_names), len(after)))
        dynamics.advance(after, context.inputs[1], noise, info)
        return torch.from_numpy(after).to(state), torch.from_numpy(dynamics.money(info)).to(state)

    @staticmethod
    @once_differentiable
    def backward(context: Any, *slopes: Any) -> Any:
        state_slope, money_slope = map(_array, slopes)
        action_slope = context.gradients.pull_back(*context.inputs, money_slope, state_slope)
        state, action = context.types
        return torch.from_numpy(state_slope).to(state), torch.from_numpy(action_slope).to(action), None, None


class DifferentiableStep:
    """`state, reward = step(state, action)` for a batch, as `differentiable` returns it.

    It gives first derivatives, with respect to the action and to the state columns that actions can change.

    Attributes:
        names: The observed variables, which are the first columns of a state. A policy may read only those.
        largest: The upper limit of each decision; the lower one is 0.
        horizon: The steps of an episode, or None if the horizon is infinite.
    """

    def __init__(self, model: Model, seed: int) -> None:
        self._gradients, self._rng = Gradients(model.unrounded()), np.random.default_rng(seed)
        dynamics = self._gradients.dynamics
        self.names, self.horizon = dynamics.observation_names, dynamics.horizon
        self.largest = torch.tensor(self._gradients.largest, dtype=torch.get_default_dtype())
        self._interface = Interface(dynamics, normalize=True)
        if warning := jump_warning(self._gradients):
            warnings.warn(warning, stacklevel=3)

    def start(self, envs: int, dtype: torch.dtype = torch.float64) -> torch.Tensor:
        """The states in which episodes begin, as `[env, column]`."""
        return torch.tensor(self._gradients.model.start(self._rng, envs), dtype=dtype)

    def draw(self, steps: int, envs: int) -> torch.Tensor:
        """Noise as `[step, env, draw]`, for paths that are to be played more than once."""
        return torch.tensor(self._gradients.model.draw(self._rng, steps, envs), dtype=torch.float64)

    def observe(self, state: torch.Tensor) -> torch.Tensor:
        """The observations of an env with `normalize=True`, in torch's default type."""
        center, gain = (
            torch.from_numpy(each).to(state) for each in (self._interface.center, self._interface.gain)
        )
        return ((state[:, : len(self.names)] - center) * gain).to(torch.get_default_dtype())

    def __call__(
        self, state: torch.Tensor, action: torch.Tensor, noise: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The next `state[env, column]` and the `reward[env]`. Without `noise[env, draw]`, it draws some."""
        envs, gradients = len(state), self._gradients
        noise = self.draw(1, envs)[0] if noise is None else noise
        widths = gradients.probe.states.shape[2], gradients.largest.size, gradients.probe.noise.shape[1]
        for name, given, width in zip(
            ("state", "action", "noise"), (state, action, noise), widths, strict=True
        ):
            if tuple(given.shape) != (envs, width):
                raise ParameterError(
                    f"{name} should have the shape {(envs, width)}, not {tuple(given.shape)}."
                )
            if not torch.isfinite(given).all():
                raise ParameterError(f"{name} holds NaN or infinity.")
        outside = np.abs(2 * _array(action) / gradients.largest - 1) > 1 + ROUNDING
        for env, decision in np.argwhere(outside)[:1]:
            raise ParameterError(
                f"The decision {gradients.dynamics.decisions[decision].name} is "
                f"{action[env, decision].item():g}, "
                f"outside 0 to {gradients.largest[decision]:g}. Actions are in the model's units here."
            )
        return _Step.apply(state, action, _array(noise), gradients)
