"""Minibatch training of a `Network`."""

import numpy as np

from inv_envs.agents.learned.network import Network
from inv_envs.arrays import Array, Ints
from inv_envs.baselines.training.soap import Soap, through_activation

__all__ = ["Optimizer"]


class Optimizer:
    """Trains a network on batches of `rows` rows, by back-propagation and SOAP."""

    def __init__(self, network: Network, rows: int, passes: int, rng: np.random.Generator) -> None:
        self.network, self._rows, self._passes, self._rng = network, rows, passes, rng
        self._units, self._slopes = network.buffers(rows), network.buffers(rows)
        self._gradients = [np.zeros_like(matrix) for matrix in network.weights]
        self._soap = Soap(network.weights)

    @property
    def steps(self) -> int:
        """The gradient steps taken so far."""
        return self._soap.steps

    def batches(self, count: int) -> Ints:
        """Shuffled `[batch, row]` indices for all epochs. A few rows are dropped or repeated to fit."""
        shape = max(round(count / self._rows), 1), self._rows
        return np.vstack([np.resize(self._rng.permutation(count), shape) for _ in range(self._passes)])

    def forward(self, features: Array) -> tuple[Array, Array]:
        """The outputs, and the array into which to write the loss's gradient with respect to them."""
        self._features = features
        return self.network.forward(features, self._units), self._slopes[-1]

    def gradients(self) -> list[Array]:
        """The loss's gradient with respect to each weight matrix."""
        for layer in range(len(self._units) - 1, 0, -1):
            below, slopes = self._units[layer - 1], self._slopes[layer]
            np.dot(below.T, slopes, out=self._gradients[layer])
            np.dot(slopes, self.network.weights[layer].T, out=self._slopes[layer - 1])
            through_activation(below, self._slopes[layer - 1])
        np.dot(self._features.T, self._slopes[0], out=self._gradients[0])
        return self._gradients

    def step(self, rate: float) -> None:
        """Move the weights down the gradient."""
        self._soap.step(self.gradients(), rate)
