"""The heads of a `ContinuousPolicy` as the arrays of a policy file."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inv_envs.agents.learned.continuous import Head, clock_inputs
from inv_envs.agents.learned.network import Network
from inv_envs.arrays import Array
from inv_envs.core.model import Model

__all__ = ["halved", "head_arrays", "read_heads"]

_TYPES = {
    **dict.fromkeys(("edges", "columns", "sums", "decisions"), np.int64),
    **dict.fromkeys(("gains", "offsets", "linear"), np.float32),
    "scaling": np.float64,
}


def halved(weights: Array) -> Array:
    """The weights in float16, unless one is too large for that."""
    return weights.astype(np.float16) if np.abs(weights).max() < np.finfo(np.float16).max else weights


def head_arrays(heads: Sequence[Head], compact: bool) -> dict[str, Any]:
    """Head k's arrays are `head<k>_<attribute>`, and its layers `head<k>_0`, `head<k>_1` and so on."""
    arrays: dict[str, Any] = {}
    for number, head in enumerate(heads):
        arrays |= {f"head{number}_{name}": getattr(head, name) for name in _TYPES}
        for layer, matrix in enumerate(head.network.weights):
            arrays[f"head{number}_{layer}"] = halved(matrix) if compact else matrix
    return arrays


def read_heads(arrays: Mapping[str, Array], count: int, model: Model) -> list[Head]:
    """Undo `head_arrays`. Every index is checked, since the kernels that use them check none."""
    heads = [_head(arrays, f"head{number}", model) for number in range(count)]
    made = sorted(decision for head in heads for decision in head.decisions.flat)
    if made != list(range(len(model.dynamics.decisions))):
        raise ValueError("its heads do not make every decision exactly once")
    return heads


def _head(arrays: Mapping[str, Array], name: str, model: Model) -> Head:
    layers = list(
        itertools.takewhile(arrays.__contains__, (f"{name}_{layer}" for layer in itertools.count()))
    )
    for key in [*layers, *(f"{name}_{field}" for field in _TYPES)]:
        if not np.isfinite(arrays[key]).all():
            raise ValueError(f"{key} holds NaN or infinity")
    fields: dict[str, Any] = {
        field: np.array(arrays[f"{name}_{field}"], dtype=kind, order="C") for field, kind in _TYPES.items()
    }
    (peers, inputs), (_, outputs) = fields["sums"].shape, fields["decisions"].shape
    width = inputs + clock_inputs(model)
    head = Head(**fields, network=Network(np.zeros(width), np.ones(width), [arrays[key] for key in layers]))
    sizes = [width + 1, *(matrix.shape[-1] for matrix in head.network.weights[:-1]), outputs]
    fits = {
        "edges": head.edges.ndim == 1
        and (np.diff(head.edges, prepend=0, append=head.columns.size) >= 0).all(),
        "columns": head.columns.ndim == 1
        and np.isin(head.columns, range(len(model.dynamics.observed))).all(),
        "sums": peers > 0 and np.isin(head.sums, range(head.edges.size - 1)).all(),
        "gains": head.gains.shape == (peers, inputs),
        "offsets": head.offsets.shape == (peers, inputs),
        "decisions": len(head.decisions) == peers,
        "scaling": head.scaling.shape == (2, peers, outputs) and (head.scaling[1] > 0).all(),
        "linear": head.linear.shape == (width + 1, outputs),
        "0": [matrix.shape for matrix in head.network.weights] == list(itertools.pairwise(sizes)),
    }
    for field in fits:
        if not fits[field]:
            raise ValueError(f"{name}_{field} does not fit the model or the other arrays")
    return head
