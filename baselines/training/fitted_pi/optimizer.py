"""Gradient steps for a `Network`: backpropagation, and Adam in the eigenbasis of the gradients."""

import numpy as np

from inv_envs.agents.learned.network import Network
from inv_envs.arrays import Array, Ints
from inv_envs.jit.compile import kernel

__all__ = ["Optimizer"]

_MOMENTUM, _MEMORY = 0.9, 0.99
_OBSERVE_EVERY, _REFRESH_EVERY = 4, 40
_LARGEST_BASIS = 300
"""A matrix dimension larger than this is not rotated, since the cost of an eigenbasis is cubic in it."""
_CLIP = 2.0
"""Gradients are clipped to this multiple of their running mean norm."""


@kernel(fastmath=True)
def _through_activation(units: Array, slopes: Array) -> None:
    """Multiply `slopes` by the activation's derivative, which follows from its output."""
    output, flat = units.reshape(-1), slopes.reshape(-1)
    for index in range(flat.size):
        flat[index] *= np.sqrt(min(output[index], np.float32(1)))
    for row in range(slopes.shape[0]):
        slopes[row, slopes.shape[1] - 1] = 0


@kernel(fastmath=True, error_model="numpy")
def _adam(gradient: Array, mean: Array, square: Array, factor: float, rate: float) -> None:
    """Update the moments with `factor` times the gradient, and overwrite the gradient with the step."""
    step, first, second = gradient.reshape(-1), mean.reshape(-1), square.reshape(-1)
    total, tiny = np.float32(0), np.float32(1e-15)
    for index in range(step.size):
        # The tiny term keeps the moments of a zero gradient out of the slow subnormal numbers.
        slope = step[index] * np.float32(factor) + tiny
        first[index] += np.float32(1 - _MOMENTUM) * (slope - first[index])
        second[index] += np.float32(1 - _MEMORY) * (slope * slope - second[index])
        total += second[index]
    # Directions with no gradient hold only rounding error, which this floor keeps from being amplified.
    floor = np.float32(1e-5) * np.sqrt(total / np.float32(step.size)) + np.float32(1e-12)
    for index in range(step.size):
        step[index] = np.float32(rate) * first[index] / (np.sqrt(second[index]) + floor)


class _Layer:
    """Adam's moments for one weight matrix, in the eigenbases of its row and column gradient covariances."""

    def __init__(self, matrix: Array) -> None:
        self.mean, self.square, self._scratch = (np.zeros_like(matrix) for _ in range(3))
        sides = [side for side, size in enumerate(matrix.shape) if 1 < size <= _LARGEST_BASIS]
        self.bases = {side: np.eye(matrix.shape[side], dtype=np.float32) for side in sides}
        self.covariances = {side: np.zeros_like(basis) for side, basis in self.bases.items()}

    def observe(self, gradient: Array, factor: float) -> None:
        for side, covariance in self.covariances.items():
            rows = gradient.T if side else gradient
            covariance *= 0.96
            covariance += np.dot(rows * factor**2, rows.T)

    def refresh(self) -> None:
        """Update the eigenbases by one power iteration. They move little, so the moments stay valid."""
        self.rotate(self.mean, back=True)
        for side, basis in self.bases.items():
            covariance = self.covariances[side].astype(np.float64)
            image = covariance @ basis + (1e-9 * covariance.trace() + 1e-30) * basis
            order = np.argsort(-(basis * image).sum(axis=0))
            self.square = np.ascontiguousarray(self.square.take(order, axis=side))
            basis[:] = np.linalg.qr(image[:, order])[0]
        self.rotate(self.mean, back=False)

    def rotate(self, matrix: Array, back: bool) -> None:
        source, target = matrix, self._scratch
        for side, basis in self.bases.items():
            if side:
                np.dot(source, basis.T if back else basis, out=target)
            else:
                np.dot(basis if back else basis.T, source, out=target)
            source, target = target, source
        if source is not matrix:
            matrix[:] = source


class Optimizer:
    """Trains a network on batches of `rows` rows.

    The method is that of Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam".
    """

    def __init__(self, network: Network, rows: int, passes: int, rng: np.random.Generator) -> None:
        self.network, self.steps, self._rows, self._passes, self._rng = network, 0, rows, passes, rng
        self._units, self._slopes = network.buffers(rows), network.buffers(rows)
        self._gradients = [np.zeros_like(matrix) for matrix in network.weights]
        self._layers = [_Layer(matrix) for matrix in network.weights]
        self._mean_norm = 0.0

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
            _through_activation(below, self._slopes[layer - 1])
        np.dot(self._features.T, self._slopes[0], out=self._gradients[0])
        return self._gradients

    def step(self, rate: float) -> None:
        """Move the weights down the gradient."""
        gradients = self.gradients()
        length = sum(float(np.vdot(each, each)) for each in gradients) ** 0.5
        if not 0 < length < np.inf:
            return
        self.steps += 1
        clipped = min(length, _CLIP * self._mean_norm or length)
        self._mean_norm += max(0.05, 1 / self.steps) * (clipped - self._mean_norm)
        # Dividing by the mean norm keeps the moments valid when the scale of the loss changes.
        factor = clipped / length / self._mean_norm
        rate *= (1 - _MEMORY**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        for layer, gradient, matrix in zip(self._layers, gradients, self.network.weights, strict=True):
            if self.steps % _OBSERVE_EVERY == 0:
                layer.observe(gradient, factor)
            layer.rotate(gradient, back=False)
            _adam(gradient, layer.mean, layer.square, factor, rate)
            layer.rotate(gradient, back=True)
            matrix -= gradient
            if self.steps % _REFRESH_EVERY == 0:
                layer.refresh()
