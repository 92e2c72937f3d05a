"""A policy unrolled through the simulator for a window of periods, and the gradient of its cost."""

import numpy as np

from inv_envs.agents.learned.continuous import Activations, ContinuousPolicy, Head
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.baselines.training.soap import through_activation
from inv_envs.core.gradients import Gradients
from inv_envs.jit.compile import kernel

__all__ = ["Unroll"]


@kernel(fastmath=True)
def _to_outputs(action_slope: Floats, decisions: Ints, derivative: Array, output_slope: Array) -> None:
    peers, count = decisions.shape
    for env in range(len(action_slope)):
        for peer in range(peers):
            for each in range(count):
                slope = action_slope[env, decisions[peer, each]] * derivative[env * peers + peer, each]
                # Subnormal numbers would slow the matrix products down many times.
                output_slope[env * peers + peer, each] = slope if abs(slope) > 1e-15 else 0.0


@kernel(fastmath=True)
def _to_state(
    input_slope: Array, edges: Ints, columns: Ints, sums: Ints, gains: Array, state_slope: Floats
) -> None:
    """Add the derivative that reaches the state through a head's inputs."""
    totals = np.empty(edges.size - 1)
    peers, inputs = sums.shape
    for env in range(len(state_slope)):
        for index in range(totals.size):
            totals[index] = 0.0
        for peer in range(peers):
            for each in range(inputs):
                totals[sums[peer, each]] += gains[peer, each] * input_slope[env * peers + peer, each]
        for index in range(totals.size):
            for entry in range(edges[index], edges[index + 1]):
                state_slope[env, columns[entry]] += totals[index]


class _Tape:
    """One head's activations in every period, and the objective's derivatives with respect to them."""

    def __init__(self, head: Head, periods: int, paths: int) -> None:
        self.head, self._all, self._slopes = head, *(head.activations(periods, paths) for _ in range(2))
        self.kept = [
            Activations(features, layers, derivative)
            for features, derivative, *layers in zip(
                self._all.features, self._all.derivative, *self._all.layers, strict=True
            )
        ]

    def pull_back(self, period: int, action_slope: Floats, state_slope: Floats) -> None:
        head, kept, weights = self.head, self.kept[period], self.head.network.weights
        slopes = [each[period] for each in self._slopes.layers]
        _to_outputs(action_slope, head.decisions, kept.derivative, slopes[-1])
        for layer in range(len(weights) - 1, 0, -1):
            np.dot(slopes[layer], weights[layer].T, out=slopes[layer - 1])
            through_activation(kept.layers[layer - 1], slopes[layer - 1])
        inputs = np.dot(slopes[0], weights[0].T, out=self._slopes.features[period])
        inputs += np.dot(slopes[-1], head.linear.T)
        _to_state(inputs, head.edges, head.columns, head.sums, head.gains, state_slope)

    def gradients(self, periods: int) -> list[Array]:
        """The gradient of each of `Head.weights`, through the decisions of the first `periods`."""
        below, slopes = (
            [each[:periods].reshape(-1, each.shape[2]) for each in (part.features, *part.layers)]
            for part in (self._all, self._slopes)
        )
        peers, inputs = self.head.offsets.shape
        offsets = slopes[0].reshape(-1, peers * slopes[0].shape[1]).sum(axis=0).reshape(peers, -1)
        layers = [np.dot(units.T, slope) for units, slope in zip(below, slopes[1:], strict=False)]
        return [*layers, np.dot(below[0].T, slopes[-1]), np.ascontiguousarray(offsets[:, :inputs])]


class Unroll:
    """Simulates `paths` paths for `periods` periods, and back-propagates their cost.

    The weights get their gradient through the decisions of the first `trained` periods only. The later
    periods are there to show the consequences of those decisions.
    """

    def __init__(
        self, policy: ContinuousPolicy, gradients: Gradients, periods: int, trained: int, paths: int
    ) -> None:
        self._policy, self._gradients, self._trained = policy, gradients, trained
        dynamics = gradients.dynamics
        self._states = np.empty((periods, paths, len(dynamics.observed) + dynamics.hidden))
        self._actions = np.empty((periods, paths, len(dynamics.decisions)))
        self._info, self._total = np.empty((2, len(dynamics.info_names), paths))
        self._tapes = [_Tape(head, periods, paths) for head in policy.heads]
        self._money_slope = np.full(paths, -1 / dynamics.reward_scale)

    def forward(self, state: Floats, noise: Floats) -> float:
        """Advance `state[path, column]` through `noise[period, path, draw]`. Returns a path's mean reward."""
        dynamics, self._noise = self._gradients.dynamics, noise
        self._total[:] = 0
        for period, action in enumerate(self._actions):
            self._states[period] = state
            self._policy.forward(state, [tape.kept[period] for tape in self._tapes], action)
            dynamics.advance(state, action, noise[period], self._info)
            self._total += self._info
        return float(dynamics.money(self._total).mean())

    def backward(self) -> list[list[Array]]:
        """For each head, the gradients of the last `forward`'s total cost, in units of the reward scale."""
        state_slope = np.zeros_like(self._states[0])
        for period in range(len(self._actions) - 1, -1, -1):
            step = self._states[period], self._actions[period], self._noise[period]
            action_slope = self._gradients.pull_back(*step, self._money_slope, state_slope)
            for tape in self._tapes:
                tape.pull_back(period, action_slope, state_slope)
        return [tape.gradients(self._trained) for tape in self._tapes]
