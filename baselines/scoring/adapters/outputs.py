"""Reading an agent's output: actions, or the probabilities or logits of each value of each decision."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy.special import softmax

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.errors import ParameterError

_SUM_TOLERANCE = 1e-2
"""How far from 1 probabilities may sum. A softmax in half precision is off by nearly this much."""


def as_array(output: Any) -> Any:
    """A tensor, on any device and with any gradient, as an array. Anything else stays as it is."""
    if not hasattr(output, "detach"):
        return output
    output = output.detach().cpu()
    return (output.double() if output.is_floating_point() else output).numpy()


def decision_sizes(space: Any) -> Ints:
    """How many values each decision has; empty for a space that is not discrete."""
    return np.ravel(space.n if isinstance(space, spaces.Discrete) else getattr(space, "nvec", []))


def is_distribution(output: Any, space: Any, envs: int) -> bool:
    """Whether a batch's output has one column for each value of each decision, and not one per decision."""
    shape: tuple[int, ...] = getattr(output, "shape", ())
    if len(shape) < 2 or shape[0] != envs:
        return False
    sizes = decision_sizes(space)
    return bool(sizes.size < math.prod(shape[1:]) == sizes.sum())


def read_output(output: Any, space: Any, envs: int, rng: np.random.Generator | None) -> Array:
    """The actions that a batch's output stands for: itself, or a distribution where its width says so.

    A distribution gives its likeliest action, or a sample if there is an `rng`.
    """
    values = check_output(output, space, envs)
    if not is_distribution(values, space, envs):
        return values
    sizes, values = decision_sizes(space), values.reshape(envs, -1)
    if rng is not None:
        values = _logits(values, sizes) + rng.gumbel(size=values.shape)
    picks = [part.argmax(axis=1) for part in np.split(values, sizes.cumsum()[:-1], axis=1)]
    return np.column_stack(picks).reshape(envs, *space.shape) + space.start


def read_probabilities(output: Any, space: Any, envs: int) -> list[Floats]:
    """For each decision, the `[env, value]` from which `read_output` samples, given a distribution."""
    sizes = decision_sizes(space)
    logits = _logits(check_output(output, space, envs).reshape(envs, -1), sizes)
    return [softmax(part, axis=1) for part in np.split(logits, sizes.cumsum()[:-1], axis=1)]


def _logits(values: Array, sizes: Ints) -> Floats:
    """`values[env, value]` as logits. Rows that are all at least 0 and sum to 1 are probabilities.

    That includes one-hot samples, and one softmax over the values of all decisions.
    """
    values, starts = values.astype(float), sizes.cumsum() - sizes
    if values.min() >= 0:
        sums = np.add.reduceat(values, starts, axis=1)
        if min(np.abs(sums - 1).max(), np.abs(sums.sum(axis=1) - 1).max()) <= _SUM_TOLERANCE:
            with np.errstate(divide="ignore"):
                values = np.log(values)
    if not np.isfinite(np.maximum.reduceat(values, starts, axis=1)).all():
        raise ParameterError(
            "The agent's output is no distribution to sample from: a logit is +inf, or no value of a "
            "decision has a positive probability."
        )
    return values


def check_output(output: Any, space: Any, envs: int) -> Array:
    """A batch's output as an array: the actions in their shape, or a distribution."""
    if isinstance(output, dict) or (isinstance(output, tuple) and len(output) != envs) or _has_parts(output):
        raise ParameterError(
            f"The agent returned a {type(output).__name__}, not the actions or the logits alone. "
            "Pass a function that picks them out, with batched=True."
        )
    values = np.asarray(as_array(output))
    distribution = is_distribution(values, space, envs)
    fits = values.shape[:1] == (envs,) and values.size == envs * math.prod(space.shape)
    if (fits and values.dtype.kind in "iuf") or (distribution and values.dtype.kind in "biuf"):
        if np.isnan(values).any():
            raise ParameterError("The agent's output holds NaN.")
        if distribution:
            return values
        values = values.reshape(envs, *space.shape)
        # As in SB3's predict: a network's last layer is seldom bounded.
        return np.clip(values, space.low, space.high) if isinstance(space, spaces.Box) else values
    sizes = decision_sizes(space)
    logit_shape = f", or logits of shape {(envs, int(sizes.sum()))}" if sizes.size else ""
    raise ParameterError(
        f"For {envs} observations the agent returned shape {values.shape}. {space} takes actions of shape "
        f"{(envs, *space.shape)}{logit_shape}."
    )


def _has_parts(output: Any) -> bool:
    """Whether this is like `(logits, value)` or `(actions, None)`, even in a batch of two."""
    return isinstance(output, tuple) and any(part is None or np.ndim(as_array(part)) for part in output)
