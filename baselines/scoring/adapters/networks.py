"""A `torch.nn.Module` as a function of a batch: a plain one, TorchScript, or one of RLlib's."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from inv_envs.errors import ParameterError


def is_module(agent: object) -> bool:
    """Whether this is a `torch.nn.Module`, found without importing torch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(agent, torch.nn.Module)


def is_rllib_module(agent: object) -> bool:
    """Whether this is an `RLModule`, found without importing Ray."""
    return hasattr(type(agent), "forward_inference")


def only_module(agent: Any) -> Any:
    """The one module of RLlib's `MultiRLModule`, as a checkpoint holds it. Any other agent as it is."""
    if not (is_rllib_module(agent) and hasattr(type(agent), "keys")):
        return agent
    names = list(agent.keys())
    if len(names) != 1:
        raise ParameterError(f"This {type(agent).__name__} holds {names}; pass one, as module[NAME].")
    return agent[names[0]]


def as_tensors(batch: Any, like: Any = None) -> Any:
    """Observations as tensors, with the type and the device of the tensor `like`."""
    import torch

    if isinstance(batch, dict):
        return {name: as_tensors(part, like) for name, part in batch.items()}
    return torch.as_tensor(batch) if like is None else torch.as_tensor(batch).to(like)


def module_function(module: Any, deterministic: bool, space: Any, envs: int) -> Callable[[Any], Any]:
    """Calls the module in eval mode and without gradients, and leaves its mode as it was."""
    import torch

    parts = list(module.modules())
    like = next((each for each in module.parameters() if each.is_floating_point()), torch.empty(0))
    forward = _rllib_forward(module, deterministic, space, envs, like) if is_rllib_module(module) else module

    def call(batch: Any) -> Any:
        training = [part for part in parts if getattr(part, "training", False)]  # A frozen one has no mode.
        for part in training:
            part.training = False
        try:
            with torch.no_grad():
                output = forward(as_tensors(batch, like))
        except Exception as error:  # A module that wants another kind of input can fail in any way.
            raise ParameterError(
                f"{type(module).__name__} cannot take a batch of observations of shape {np.shape(batch)}: "
                f"{error!r}. To call it another way, pass a function with batched=True."
            ) from error
        finally:
            for part in training:
                part.training = True
        if not isinstance(output, torch.distributions.Distribution):
            return output
        inner = output.base_dist if isinstance(output, torch.distributions.Independent) else output
        if isinstance(inner, torch.distributions.Categorical | torch.distributions.OneHotCategorical):
            return inner.probs
        return output.mode if deterministic else output.sample()

    return call


def _rllib_forward(module: Any, deterministic: bool, space: Any, envs: int, like: Any) -> Callable[..., Any]:
    """What RLlib's default connectors do around `forward_inference`, which takes and gives dicts."""
    box = isinstance(space, spaces.Box)
    if box and not ((space.low == -1).all() and (space.high == 1).all()):
        raise ParameterError(
            f"An RLlib module does not record whether its actions are to be scaled from [-1, 1] to {space}. "
            "Pass a function of a batch that calls forward_inference({'obs': ...}), with batched=True."
        )
    state = (
        _for_each_env(as_tensors(module.get_initial_state(), like), envs) if module.is_stateful() else None
    )

    def forward(observations: Any) -> Any:
        nonlocal state
        if state is None:
            output = module.forward_inference({"obs": observations})
        else:  # A recurrent module has an axis for time, after that for the batch.
            output = module.forward_inference({"obs": observations[:, None], "state_in": state})
            state = output["state_out"]
        key = "actions" if "actions" in output else "action_dist_inputs"
        chosen = output[key] if state is None else output[key][:, 0]
        if key == "actions" or not box:
            return chosen
        distribution = module.get_inference_action_dist_cls().from_logits(chosen)
        return (distribution.to_deterministic() if deterministic else distribution).sample()

    return forward


def _for_each_env(state: Any, envs: int) -> Any:
    if isinstance(state, dict):
        return {name: _for_each_env(part, envs) for name, part in state.items()}
    return state.expand(envs, *state.shape).contiguous()
