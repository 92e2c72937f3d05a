"""The file of a learned policy: a NumPy archive without pickle, in the format `inv-envs-policy`."""

import itertools
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from inv_envs.agents.learned.actions import MOST_POINTS
from inv_envs.agents.learned.continuous import ContinuousPolicy
from inv_envs.agents.learned.filtering import FilteringPolicy
from inv_envs.agents.learned.heads import halved, head_arrays, read_heads
from inv_envs.agents.learned.network import Network
from inv_envs.agents.learned.policy import LearnedPolicy, ValueFunction, split_decisions
from inv_envs.arrays import Array
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write
from inv_envs.inputs.parameters import PositiveCount
from inv_envs.inputs.stored import Schema, check_finite, check_format, damaged, validated

__all__ = ["load_policy", "read_details", "read_reference", "save_policy", "save_reference"]

_FORMAT, _VERSION = "inv-envs-policy", 4
"""A file gets the oldest version that can hold it.

Version 3 adds `heads`, for a `ContinuousPolicy`. Version 4 adds `belief`, for a `FilteringPolicy`, and
`reference`, the name of a reference agent in place of weights.
"""
_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error)


class _Header(Schema):
    variables: list[str]
    decisions: list[tuple[str, float]]
    horizon: PositiveCount | None
    details: dict[str, Any] = Field(default_factory=dict)


class _GridHeader(_Header):
    """Of a `LearnedPolicy`, in version 1."""

    frames: PositiveCount
    points: Annotated[int, Field(ge=3, le=MOST_POINTS)]
    scale: float | None
    stages: PositiveCount = 1
    remembered: PositiveCount = 1


class _RecallingHeader(_GridHeader):
    recalls_actions: bool
    belief: bool = False


class _ContinuousHeader(_Header):
    heads: PositiveCount


class _ReferenceHeader(_Header):
    reference: str


def save_policy(
    policy: LearnedPolicy | ContinuousPolicy,
    path: str | os.PathLike[str],
    *,
    compact: bool = False,
    details: Mapping[str, Any] | None = None,
) -> None:
    """Write a policy, with its value function if it has one.

    Args:
        policy: What to store.
        path: The file, conventionally ending in `.npz`.
        compact: Round the weights to float16, which halves the file. That can flip nearly tied actions,
            so evaluate the policy that `load_policy` gives back.
        details: JSON values for `read_details`, such as the policy's simulated value.
    """
    if isinstance(policy, ContinuousPolicy):
        header, arrays = {"version": 3, "heads": len(policy.heads)}, head_arrays(policy.heads, compact)
    else:
        header, arrays = _contents(policy, compact)
    _write(path, header | {"details": dict(details or {})}, arrays, policy.model)


def save_reference(name: str, model: Model, path: str | os.PathLike[str]) -> None:
    """Write a file that stands for one of the model's reference agents, which has no weights."""
    _write(path, {"version": 4, "reference": name}, {}, model)


def read_reference(path: str | os.PathLike[str]) -> str | None:
    """The name that `save_reference` wrote, or None for a file with weights."""
    name = _read(path)[0].get("reference")
    return None if name is None else str(name)


def _write(
    path: str | os.PathLike[str], header: Mapping[str, Any], arrays: dict[str, Any], model: Model
) -> None:
    whole = {"format": _FORMAT, **header, **_spaces(model)}
    arrays["header"] = np.frombuffer(json.dumps(whole).encode(), dtype=np.uint8)
    with atomic_write(Path(path)) as file:
        np.savez_compressed(file, **arrays)


def _contents(policy: LearnedPolicy, compact: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    value = policy.value
    header = {"version": 2, "frames": policy.frames, "points": policy.points, "stages": len(policy.stages)}
    header |= {"remembered": policy.remembered, "recalls_actions": policy.recalls_actions}
    if isinstance(policy, FilteringPolicy):
        header |= {"version": 4, "belief": True}
    arrays: dict[str, Any] = {}
    for index, stage in enumerate(policy.stages):
        arrays |= _arrays(_stage_name(index), stage.network, compact)
    if value is not None:
        arrays |= _arrays("value", value.network, compact) | {"trend": value.trend}
    return header | {"scale": value and value.scale}, arrays


def load_policy(path: str | os.PathLike[str], model: Model) -> LearnedPolicy | ContinuousPolicy:
    """Read a policy for a model with the same variables and decisions as the one that it learned on."""
    header, arrays = _read(path)
    for name, own in _spaces(model).items():
        if header.get(name) != own:
            raise ParameterError(f"{path} is for a model with the {name} {header.get(name)}, not {own}.")
    if "reference" in header:
        raise ParameterError(
            f"{path} has no weights: its run returned the reference agent {header['reference']!r}. "
            "Use load_run on its folder, or make_agent."
        )
    informed = model.with_belief() if header.get("belief") else model
    if informed is None:
        raise ParameterError(f"{path} needs a belief, but {type(model).__name__} has no with_belief.")
    try:
        if "heads" in header:
            return ContinuousPolicy(model, read_heads(arrays, header["heads"], model))
        policy = _policy(header, arrays, informed)
        return policy if informed is model else FilteringPolicy(model, policy)
    except KeyError as error:
        raise damaged(path, f"it lacks the array {error}") from None
    except _DAMAGE as error:
        raise damaged(path, error) from None


def read_details(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `details` that were saved with a policy."""
    return dict(_read(path)[0].get("details", {}))


def _spaces(model: Model) -> dict[str, Any]:
    dynamics = model.dynamics
    # A continuous limit is computed, and may differ in its last digits between machines.
    limits = [[each.name, float(f"{each.largest:.7g}")] for each in dynamics.decisions]
    return {"variables": list(dynamics.observation_names), "decisions": limits, "horizon": dynamics.horizon}


def _arrays(name: str, network: Network, compact: bool) -> dict[str, Array]:
    arrays: dict[str, Array] = {f"{name}_scaling": np.array([network.center, network.gain])}
    for layer, matrix in enumerate(network.weights):
        arrays[f"{name}_{layer}"] = halved(matrix) if compact else matrix
    return arrays


def _stage_name(stage: int) -> str:
    return f"policy{stage or ''}"


def _policy(header: Mapping[str, Any], arrays: Mapping[str, Array], model: Model) -> LearnedPolicy:
    observed, value = len(model.dynamics.observed), None
    seen, points, stages = observed * header["frames"], header["points"], header.get("stages", 1)
    if stages > len(model.dynamics.decisions):
        raise ValueError(f"it has {stages} stages, which is more than its decisions")
    remembered = header.get("remembered", header["frames"])
    recalls_actions = header["version"] > 1 and bool(header["recalls_actions"])
    if header["scale"] is not None:
        known = observed * remembered + recalls_actions * (remembered - 1) * len(model.dynamics.decisions)
        critic = _network("value", arrays, (known, known + model.dynamics.hidden), 1)
        if arrays["trend"].shape != ((horizon + 1,) if (horizon := model.dynamics.horizon) else (0,)):
            raise ValueError("its trend does not fit the horizon")
        value = ValueFunction(critic, float(header["scale"]), arrays["trend"], observed)
    networks = [
        _network(_stage_name(stage), arrays, (seen + grid.decisions.start,), grid.outputs)
        for stage, grid in enumerate(split_decisions(model, stages, points))
    ]
    return LearnedPolicy(model, networks, header["frames"], points, value, remembered, recalls_actions)


def _network(name: str, arrays: Mapping[str, Array], widths: tuple[int, ...], outputs: int) -> Network:
    layers = itertools.takewhile(arrays.__contains__, (f"{name}_{layer}" for layer in itertools.count()))
    if (scaling := arrays[f"{name}_scaling"]).ndim != 2 or len(scaling) != 2:
        raise ValueError(f"{name}_scaling should have two rows")
    center, gain = scaling
    network = Network(center, gain, [arrays[layer] for layer in layers])
    rows = center.size + 1
    for matrix in network.weights:
        if matrix.ndim != 2 or len(matrix) != rows:
            raise ValueError(f"the layers of its {name} do not fit together")
        rows = matrix.shape[1]
    if not network.weights or center.size not in widths or rows != outputs:
        raise ValueError(f"its {name} does not fit the model")
    return network


def _read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes()) if "header" in arrays else {}
    except _DAMAGE as error:
        raise ParameterError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    check_format(path, header, _FORMAT, _VERSION)
    grid = _GridHeader if header["version"] == 1 else _RecallingHeader
    weights = _ContinuousHeader if "heads" in header else grid
    validated(path, _ReferenceHeader if "reference" in header else weights, header)
    check_finite(path, arrays)
    return header, arrays
