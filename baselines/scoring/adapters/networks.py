"""A `torch.nn.Module` as a function of a batch, and a network's output as actions."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from inv_envs.arrays import Array
from inv_envs.errors import ParameterError


def is_module(agent: object) -> bool:
    """Whether this is a `torch.nn.Module`, found without importing torch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(agent, torch.nn.Module)


def as_array(output: Any) -> Any:
    """A tensor, on any device and with any gradient, as an array. Anything else stays as it is."""
    if not hasattr(output, "detach"):
        return output
    output = output.detach().cpu()
    return (output.double() if output.is_floating_point() else output).numpy()


def as_tensors(batch: Any, like: Any = None) -> Any:
    """Observations as tensors, with the type and the device of the tensor `like`."""
    import torch

    if isinstance(batch, dict):
        return {name: as_tensors(part, like) for name, part in batch.items()}
    return torch.as_tensor(batch) if like is None else torch.as_tensor(batch).to(like)


def module_function(module: Any, deterministic: bool) -> Callable[[Any], Any]:
    """Calls the module in eval mode and without gradients, and leaves its mode as it was."""
    import torch

    parts = list(module.modules())
    like = next((each for each in module.parameters() if each.is_floating_point()), torch.empty(0))

    def call(batch: Any) -> Any:
        training = [part for part in parts if part.training]
        for part in training:
            part.training = False
        try:
            with torch.no_grad():
                output = module(as_tensors(batch, like))
        except (RuntimeError, NotImplementedError, TypeError) as error:
            raise ParameterError(
                f"{type(module).__name__} cannot take a batch of observations of shape {np.shape(batch)}: "
                f"{error}. To call it another way, pass a function with batched=True."
            ) from error
        finally:
            for part in training:
                part.training = True
        if isinstance(output, torch.distributions.Categorical):
            return output.logits
        if isinstance(output, torch.distributions.Distribution):
            return output.mode if deterministic else output.sample()
        return output

    return call


def read_output(output: Any, space: Any, envs: int, rng: np.random.Generator | None) -> Array:
    """The actions that a batch's output stands for: itself, or logits where its width says so.

    Logits give their likeliest action, or a sample if there is an `rng`.
    """
    if isinstance(output, dict) or (isinstance(output, tuple) and len(output) != envs) or _has_parts(output):
        raise ParameterError(
            f"The agent returned a {type(output).__name__}, not the actions or the logits alone. "
            "Pass a function that picks them out, with batched=True."
        )
    values = np.asarray(as_array(output))
    sizes = np.ravel(space.n if isinstance(space, spaces.Discrete) else getattr(space, "nvec", []))
    width = int(np.prod(space.shape))
    if values.shape[:1] == (envs,) and values.dtype.kind in "iuf":
        if np.isnan(values).any():
            raise ParameterError("The agent's output holds NaN.")
        if values.size == envs * width:
            values = values.reshape(envs, *space.shape)
            # As in SB3's predict: a network's last layer is seldom bounded.
            return np.clip(values, space.low, space.high) if isinstance(space, spaces.Box) else values
        if sizes.size and values.size == envs * sizes.sum():
            logits = values.reshape(envs, -1) + (0 if rng is None else rng.gumbel(size=(envs, sizes.sum())))
            picks = [part.argmax(axis=1) for part in np.split(logits, sizes.cumsum()[:-1], axis=1)]
            return np.column_stack(picks).reshape(envs, *space.shape) + space.start
    logit_shape = f", or logits of shape {(envs, int(sizes.sum()))}" if sizes.size else ""
    raise ParameterError(
        f"For {envs} observations the agent returned shape {values.shape}. {space} takes actions of shape "
        f"{(envs, *space.shape)}{logit_shape}."
    )


def _has_parts(output: Any) -> bool:
    """Whether this is like `(logits, value)` or `(actions, None)`, even in a batch of two."""
    return isinstance(output, tuple) and any(part is None or np.ndim(as_array(part)) for part in output)
