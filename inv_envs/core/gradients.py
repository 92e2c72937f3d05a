"""The derivatives of a model's transition: from its `backward` kernel, or else by finite differences."""

from functools import cached_property

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

__all__ = ["Gradients", "Probe"]

_STEP = 1e-6
"""A finite difference's step, as a fraction of the variable's size."""
_MOST_CELLS = 4_000_000
"""The most state entries that are perturbed in one call of the transition."""
_PROBE_ENVS, _PROBE_STEPS = 16, 40


class Probe:
    """Paths of a model under three random policies that meet the same noise: no action, small ones and large.

    Attributes:
        states, actions: As `[policy, sample, column]`, where a sample is one env in one step.
        noise: As `[sample, draw]`.
    """

    def __init__(self, model: Model) -> None:
        dynamics, rng = model.dynamics, np.random.default_rng(0)
        state = np.tile(np.asarray(model.start(rng, _PROBE_ENVS), dtype=float), (3, 1))
        # An order may need as many steps as there are columns to pass through all of them.
        steps = dynamics.horizon or _PROBE_STEPS + min(state.shape[1], 200)
        noise = np.asarray(model.draw(rng, steps, _PROBE_ENVS), dtype=float)
        largest = np.array([each.largest for each in dynamics.decisions], dtype=float)
        uniforms = rng.random((steps, _PROBE_ENVS, largest.size))
        actions = largest * np.concatenate([0 * uniforms, uniforms**4, uniforms], axis=1)
        states, info = np.empty((steps, *state.shape)), np.empty((len(dynamics.info_names), len(state)))
        for step in range(steps):
            states[step] = state
            dynamics.advance(state, actions[step], np.tile(noise[step], (3, 1)), info)
        self.states, self.actions = (
            np.stack([part.reshape(-1, part.shape[2]) for part in np.split(each, 3, axis=1)])
            for each in (states, actions)
        )
        self.noise = noise.reshape(steps * _PROBE_ENVS, -1)

    @property
    def controlled(self) -> Ints:
        """The state columns that depend on the actions. The others, such as the time, need no derivative."""
        return np.flatnonzero((self.states != self.states[0]).any(axis=(0, 1)))


class Gradients:
    """Back-propagates through one step of a model with continuous decisions, in the model's units."""

    def __init__(self, model: Model) -> None:
        self.model, self.dynamics = model, model.dynamics
        if not self.dynamics.decisions[0].continuous:
            raise ParameterError(
                f"The decisions of {type(model).__name__} are whole numbers, so its step has no gradient. "
                "Gradients need Decision(..., continuous=True)."
            )
        self.largest = np.array([each.largest for each in self.dynamics.decisions], dtype=float)

    @cached_property
    def probe(self) -> Probe:
        """Sample states and actions of the model."""
        return Probe(self.model)

    @cached_property
    def sizes(self) -> Floats:
        """The typical spread of each controlled column; 1 for a hidden one."""
        dynamics = self.dynamics
        return np.array([each.spread for each in dynamics.observed] + [1.0] * dynamics.hidden)[
            self.probe.controlled
        ]

    @cached_property
    def _perturbed(self) -> tuple[Ints, Floats, Floats]:
        """The controlled columns; then the size and the upper limit of those and of the decisions."""
        columns, observed, hidden = self.probe.controlled, self.dynamics.observed, self.dynamics.hidden
        highs = np.array([each.high for each in observed] + [np.inf] * hidden)
        return columns, np.append(self.sizes, self.largest / 10), np.append(highs[columns], self.largest)

    def pull_back(
        self, state: Floats, action: Floats, noise: Floats, money_slope: Floats, state_slope: Floats
    ) -> Floats:
        """The derivative of an objective with respect to `action[env, decision]`.

        Args:
            state, action, noise: The step's inputs, as for `Dynamics.advance`. They are not changed.
            money_slope: The objective's derivative with respect to each env's reward in money.
            state_slope: On entry its derivative with respect to the next state, and on return with respect
                to `state`.
        """
        dynamics = self.dynamics
        if dynamics.backward is None:
            return self.by_differences(state, action, noise, money_slope, state_slope)
        if dynamics.declared_noise.selectors:
            noise = dynamics.declared_noise.resolve(state, noise)
        action_slope = np.empty_like(action)
        dynamics.backward(state, action, noise, money_slope, state_slope, action_slope, *dynamics.constants)
        return action_slope

    def by_differences(
        self, state: Floats, action: Floats, noise: Floats, money_slope: Floats, state_slope: Floats
    ) -> Floats:
        """`pull_back` by one-sided differences: one transition for each controlled column and decision."""
        columns, sizes, highs = self._perturbed
        copies, split = sizes.size + 1, columns.size
        chunk = max(_MOST_CELLS // (copies * state.shape[1]), 1)
        action_slope = np.empty_like(action)
        for first in range(0, len(state), chunk):
            envs = slice(first, first + chunk)
            values = np.hstack([state[envs, columns], action[envs]]).T
            steps = _STEP * (np.abs(values) + sizes[:, None])
            steps[values + steps > highs[:, None]] *= -1
            # Copy k has input k moved by its step, and the last copy has none moved.
            states, actions, noises = (np.tile(each[envs], (copies, 1, 1)) for each in (state, action, noise))
            states[np.arange(split), :, columns] += steps[:split]
            actions[np.arange(split, copies - 1), :, np.arange(action.shape[1])] += steps[split:]
            rows = copies * values.shape[1]
            info = np.empty((len(self.dynamics.info_names), rows))
            flat = [each.reshape(rows, each.shape[2]) for each in (states, actions, noises)]
            self.dynamics.advance(flat[0], flat[1], flat[2], info)
            money, after = self.dynamics.money(info).reshape(copies, -1), states[:, :, columns]
            change = np.einsum("kec,ec->ke", after[:-1] - after[-1], state_slope[envs, columns])
            slopes = (change + money_slope[envs] * (money[:-1] - money[-1])) / steps
            state_slope[envs] = 0
            state_slope[envs, columns], action_slope[envs] = slopes[:split].T, slopes[split:].T
        return action_slope
