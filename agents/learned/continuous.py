"""A differentiable policy for continuous decisions, whose like decision makers share their weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.learned.network import CHUNK, Network
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.model import Model
from inv_envs.jit.compile import kernel

__all__ = ["Activations", "ContinuousPolicy", "Head", "clock_inputs"]

_SOFTNESS = 0.15
"""The width of the softplus that keeps a decision in its range, in units of the decision's spread."""
_MOST_CLOCK_INPUTS = 64


@kernel(fastmath=True)
def _gather(
    state: Floats, edges: Ints, columns: Ints, sums: Ints, gains: Array, offsets: Array, features: Array
) -> None:
    """Fill the first columns of `features[env * peers + peer, input]`. The arrays are those of `Head`."""
    totals = np.empty(edges.size - 1)
    peers, inputs = sums.shape
    for env in range(len(state)):
        for index in range(totals.size):
            total = 0.0
            for entry in range(edges[index], edges[index + 1]):
                total += state[env, columns[entry]]
            totals[index] = total
        for peer in range(peers):
            row = env * peers + peer
            for each in range(inputs):
                features[row, each] = gains[peer, each] * totals[sums[peer, each]] + offsets[peer, each]


@kernel(fastmath=True)
def _softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)), and its derivative."""
    if abs(x) > 25:
        return (x, 1.0) if x > 0 else (0.0, 0.0)
    power = math.exp(x)
    return math.log1p(power), power / (1 + power)


@kernel(fastmath=True)
def _decide(
    outputs: Array, linear: Array, decisions: Ints, scaling: Floats, largest: Floats, action: Floats
) -> None:
    """Fill `action`, and overwrite `linear` with the derivative of each decision by its output."""
    peers, count = decisions.shape
    for env in range(len(action)):
        for peer in range(peers):
            row = env * peers + peer
            for each in range(count):
                decision, center, spread = (
                    decisions[peer, each],
                    scaling[0, peer, each],
                    scaling[1, peer, each],
                )
                wanted, width = center + spread * (outputs[row, each] + linear[row, each]), _SOFTNESS * spread
                above_zero, slope = _softplus(wanted / width)
                excess, excess_slope = _softplus((wanted - largest[decision]) / width)
                action[env, decision] = min(max(width * (above_zero - excess), 0.0), largest[decision])
                linear[row, each] = spread * (slope - excess_slope)


def clock_inputs(model: Model) -> int:
    """The number of one-hot inputs for the time. In a long episode, neighbouring periods share one."""
    dynamics = model.dynamics
    return min(dynamics.horizon, _MOST_CLOCK_INPUTS) if dynamics.horizon and dynamics.clock else 0


@dataclass
class Activations:
    """What a head computes for a batch, with one row for each env and peer."""

    features: Array
    layers: list[Array]
    derivative: Array


@dataclass
class Head:
    """The network of one group of peers: a multilayer perceptron plus a linear function of the same inputs.

    Attributes:
        edges, columns: Sum k adds up the observed `columns[edges[k]:edges[k + 1]]`.
        sums, gains, offsets: As `[peer, input]`. An input is its gain times its sum, plus its offset.
            The offsets are learned, so that peers can differ. The one-hot time and a constant 1 follow.
        decisions: The `[peer, output]` numbers of the decisions.
        scaling: The centers and the spreads of the decisions, as `[2, peer, output]`.
        network: The perceptron.
        linear: The `[feature, output]` weights of the linear function.
    """

    edges: Ints
    columns: Ints
    sums: Ints
    gains: Array
    offsets: Array
    decisions: Ints
    scaling: Floats
    network: Network
    linear: Array

    @property
    def weights(self) -> list[Array]:
        """All that is learned."""
        return [*self.network.weights, self.linear, self.offsets]

    def activations(self, *shape: int) -> Activations:
        """Arrays for `shape[-1]` envs. Any axes before that, such as the step, stay in front."""
        rows = (*shape[:-1], shape[-1] * len(self.sums))
        features = np.zeros((*rows, len(self.linear)), dtype=np.float32)
        features[..., -1] = 1
        *layers, derivative = (
            np.zeros((*rows, matrix.shape[1]), dtype=np.float32)
            for matrix in (*self.network.weights, self.linear)
        )
        return Activations(features, layers, derivative)


class ContinuousPolicy(Policy):
    """The policy that `train(env, "pathwise")` learns. It has no memory.

    Attributes:
        heads: One network for each group of peers. Together they make every decision.
        value: None, since it is learned without a value function.
    """

    value = None

    def __init__(self, model: Model, heads: Sequence[Head]) -> None:
        dynamics = model.dynamics
        self.model, self.heads = model, list(heads)
        self._largest = np.array([each.largest for each in dynamics.decisions], dtype=float)
        self._periods = clock_inputs(model)

    def copy(self) -> Self:
        """A copy that further training does not modify."""
        heads = []
        for head in self.heads:
            learned = {name: getattr(head, name).copy() for name in ("network", "linear", "offsets")}
            heads.append(Head(**vars(head) | learned))
        return type(self)(self.model, heads)

    def act(self, observation: Floats, memory: Floats) -> Array:
        observation = np.ascontiguousarray(observation, dtype=np.float64)
        action = np.empty((len(observation), self._largest.size))
        chunk = max(2 * CHUNK // max(len(head.sums) for head in self.heads), 1)
        for first in range(0, len(observation), chunk):
            part = observation[first : first + chunk]
            self.forward(
                part, [head.activations(len(part)) for head in self.heads], action[first : first + chunk]
            )
        return action

    def forward(self, state: Floats, activations: Sequence[Activations], action: Floats) -> None:
        """Fill `action[env, decision]` and each head's `activations`, from `state`'s observed columns."""
        for head, kept in zip(self.heads, activations, strict=True):
            _gather(state, head.edges, head.columns, head.sums, head.gains, head.offsets, kept.features)
            if self._periods:
                clock = kept.features[:, -1 - self._periods : -1]
                clock[:] = 0
                clock[np.arange(len(clock)), self._period(state).repeat(len(head.sums))] = 1
            outputs = head.network.forward(kept.features, kept.layers)
            np.dot(kept.features, head.linear, out=kept.derivative)
            _decide(outputs, kept.derivative, head.decisions, head.scaling, self._largest, action)

    def _period(self, state: Floats) -> Ints:
        dynamics = self.model.dynamics
        column = dynamics.observation_names.index(str(dynamics.clock))
        clock = dynamics.observed[column]
        fraction = (state[:, column] - clock.low) / (clock.high - clock.low)
        return np.clip((fraction * self._periods + 1e-6).astype(np.int64), 0, self._periods - 1)
