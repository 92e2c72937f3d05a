"""A small float32 network, run by BLAS and one compiled activation."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from inv_envs.arrays import Array, Floats
from inv_envs.jit.compile import kernel

__all__ = ["CHUNK", "Network"]

HiddenLayers = Annotated[tuple[Annotated[int, Field(ge=2, le=4096)], ...], Field(min_length=1)]
"""The widths of the hidden layers, as a learner's setting."""
CHUNK = 512
"""The rows that pass through the layers together, so that they stay in the processor's cache."""


@kernel(fastmath=True)
def _activate(units: Array) -> None:
    """A ReLU whose corner is rounded between -1 and 1, in place. The last unit is the next layer's 1."""
    flat, zero, one = units.reshape(-1), np.float32(0), np.float32(1)
    for index in range(flat.size):
        rise = max(flat[index] + one, zero)
        bend = min(rise, np.float32(2))
        flat[index] = bend * bend * np.float32(0.25) + (rise - bend)
    for row in range(units.shape[0]):
        units[row, units.shape[1] - 1] = one


@kernel(fastmath=True)
def _standardise(inputs: Floats, center: Floats, gain: Floats, features: Array) -> None:
    for row in range(features.shape[0]):
        for column in range(center.size):
            features[row, column] = (inputs[row, column] - center[column]) * gain[column]
        features[row, center.size] = 1


class Network:
    """A multilayer perceptron on standardised inputs.

    Every layer's last input is the constant 1, so the last row of each matrix holds its biases.

    Attributes:
        center, gain: An input becomes the feature `(input - center) * gain`.
        weights: One float32 `[input, output]` matrix for each layer.
    """

    def __init__(self, center: Floats, gain: Floats, weights: Sequence[Array]) -> None:
        self.center, self.gain = np.array(center, dtype=np.float64), np.array(gain, dtype=np.float64)
        self.weights = [np.array(matrix, dtype=np.float32, order="C") for matrix in weights]

    @classmethod
    def random(
        cls, center: Floats, gain: Floats, hidden: Sequence[int], outputs: int, rng: np.random.Generator
    ) -> Self:
        """An untrained network, whose outputs are all 0."""
        sizes = [center.size + 1, *hidden]
        weights = [
            rng.normal(0, np.sqrt(2 / rows), (rows, columns))
            for rows, columns in zip(sizes, hidden, strict=False)
        ]
        return cls(center, gain, [*weights, np.zeros((sizes[-1], outputs))])

    @property
    def outputs(self) -> int:
        """The width of the last layer."""
        return int(self.weights[-1].shape[1])

    def copy(self) -> Self:
        """A copy that further training does not modify."""
        return type(self)(self.center, self.gain, self.weights)

    def features(self, inputs: Floats) -> Array:
        """The standardised `[row, feature]`, with the constant. Surplus columns of `inputs` are ignored."""
        if inputs.shape[1] < self.center.size:
            raise ValueError(f"The network takes {self.center.size} columns, not {inputs.shape[1]}.")
        features = np.empty((len(inputs), self.center.size + 1), dtype=np.float32)
        _standardise(np.ascontiguousarray(inputs, dtype=np.float64), self.center, self.gain, features)
        return features

    def buffers(self, rows: int) -> list[Array]:
        """Preallocated arrays for every layer's output."""
        return [np.empty((rows, matrix.shape[1]), dtype=np.float32) for matrix in self.weights]

    def forward(self, features: Array, layers: Sequence[Array]) -> Array:
        """Fill `layers`, which are `buffers` of as many rows as `features`, and give the last."""
        for matrix, units in zip(self.weights, layers, strict=True):
            features = np.dot(features, matrix, out=units)
            if units is not layers[-1]:
                _activate(units)
        return features

    def __call__(self, inputs: Floats) -> Array:
        """The float32 `[row, output]` for `inputs[row, column]`."""
        features = self.features(inputs)
        outputs = np.empty((len(inputs), self.outputs), dtype=np.float32)
        hidden = self.buffers(min(len(inputs), CHUNK))[:-1]
        for start in range(0, len(inputs), CHUNK):
            part = features[start : start + CHUNK]
            self.forward(part, [*(units[: len(part)] for units in hidden), outputs[start : start + CHUNK]])
        return outputs

    def restandardise(self, center: Floats, gain: Floats) -> None:
        """Change the scaling of the inputs, and the first layer so that the outputs stay the same."""
        first: Any = self.weights[0]
        first[-1] += ((center - self.center) * self.gain) @ first[:-1]
        first[:-1] *= (self.gain / gain)[:, None]
        self.center, self.gain = center.copy(), gain.copy()
