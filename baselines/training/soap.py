"""Gradient steps for the weights of a `Network`: Adam in the eigenbasis of the gradients."""

from collections.abc import Sequence

import numpy as np

from inv_envs.arrays import Array
from inv_envs.jit.compile import kernel

__all__ = ["Soap", "through_activation"]

_MOMENTUM, _MEMORY = 0.9, 0.99
_OBSERVE_EVERY, _REFRESH_EVERY = 4, 40
_LARGEST_BASIS = 300
"""A matrix dimension larger than this is not rotated, since the cost of an eigenbasis is cubic in it."""
_CLIP = 2.0
"""Gradients are clipped to this multiple of their running mean norm."""


@kernel(fastmath=True)
def through_activation(units: Array, slopes: Array) -> None:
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


class Soap:
    """The optimizer of Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam".

    It changes the float32 matrices `weights` in place.
    """

    def __init__(self, weights: Sequence[Array]) -> None:
        self._weights, self._layers = weights, [_Layer(matrix) for matrix in weights]
        self.steps, self._mean_norm = 0, 0.0

    def step(self, gradients: Sequence[Array], rate: float) -> None:
        """Move the weights down the `gradients`, which are overwritten."""
        length = sum(float(np.vdot(each, each)) for each in gradients) ** 0.5
        if not 0 < length < np.inf:
            return
        self.steps += 1
        clipped = min(length, _CLIP * self._mean_norm or length)
        self._mean_norm += max(0.05, 1 / self.steps) * (clipped - self._mean_norm)
        # Dividing by the mean norm keeps the moments valid when the scale of the loss changes.
        factor = clipped / length / self._mean_norm
        rate *= (1 - _MEMORY**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        for layer, gradient, matrix in zip(self._layers, gradients, self._weights, strict=True):
            if self.steps % _OBSERVE_EVERY == 0:
                layer.observe(gradient, factor)
            layer.rotate(gradient, back=False)
            _adam(gradient, layer.mean, layer.square, factor, rate)
            layer.rotate(gradient, back=True)
            matrix -= gradient
            if self.steps % _REFRESH_EVERY == 0:
                layer.refresh()
