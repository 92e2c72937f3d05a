"""The policy from which training starts: untrained networks on top of a simple, stable rule."""

from collections.abc import Sequence

import numpy as np

from inv_envs.agents.core.policy import Rule
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.learned.continuous import ContinuousPolicy, Head, clock_inputs
from inv_envs.agents.learned.network import Network
from inv_envs.core.model import Model
from inv_envs.core.peers import Input, Output, Peer
from inv_envs.errors import ParameterError

__all__ = ["first_policy"]

_EMBEDDING = 4
"""Peers that share a network get this many more inputs, which are learned constants."""
_FRACTIONS = np.geomspace(1 / 256, 0.75, 16)
"""The constant actions that are tried where a model declares no peers, as fractions of the largest."""


def first_policy(model: Model, hidden: Sequence[int], rng: np.random.Generator) -> ContinuousPolicy:
    """One head for each group of the model's peers, or one for the whole model if it declares none."""
    groups = model.peers() or [[_whole_model(model)]]
    _check(model, groups)
    return ContinuousPolicy(model, [_head(group, clock_inputs(model), hidden, rng) for group in groups])


def _whole_model(model: Model) -> Peer:
    """A peer that sees every variable, and whose decisions start at the best constant action."""
    dynamics = model.dynamics
    largest = np.array([each.largest for each in dynamics.decisions], dtype=float)

    def earned(fraction: float) -> float:
        rule = Rule(lambda observation: np.tile(fraction * largest, (len(observation), 1)))
        return float(simulate(model, rule, envs=32, steps=100, warmup=0, seed=0).mean())

    centers = max(_FRACTIONS, key=earned) * largest
    spreads = np.maximum(centers / 2, largest / 50)
    return Peer(
        tuple(Input((column,), each.center, each.spread) for column, each in enumerate(dynamics.observed)),
        tuple(map(Output, range(largest.size), centers, spreads)),
    )


def _check(model: Model, groups: Sequence[Sequence[Peer]]) -> None:
    dynamics, peers = model.dynamics, [peer for group in groups for peer in group]
    inputs = [each for peer in peers for each in peer.inputs]
    outputs = [each for peer in peers for each in peer.outputs]
    scaled: list[Input | Output] = [*inputs, *outputs]
    if any(len({(len(peer.inputs), len(peer.outputs)) for peer in group}) != 1 for group in groups):
        fault = "give the peers of a group equally many inputs, and equally many outputs"
    elif sorted(each.decision for each in outputs) != list(range(len(dynamics.decisions))):
        fault = "make every decision exactly once"
    elif not all(0 <= column < len(dynamics.observed) for each in inputs for column in each.columns):
        fault = f"read only the observed columns, 0 to {len(dynamics.observed) - 1}"
    elif not all(0 < each.spread < np.inf and np.isfinite(each.center) for each in scaled):
        fault = "have finite centers, and spreads above 0"
    elif any(each.follows not in (None, *range(len(peer.inputs))) for peer in peers for each in peer.outputs):
        fault = "name one of the peer's own inputs in `follows`"
    else:
        return
    raise ParameterError(f"{type(model).__name__}.peers() must {fault}.")


def _head(group: Sequence[Peer], periods: int, hidden: Sequence[int], rng: np.random.Generator) -> Head:
    embedding = (Input(()),) * _EMBEDDING * (len(group) > 1)
    inputs = [peer.inputs + embedding for peer in group]
    distinct = dict.fromkeys(each.columns for row in inputs for each in row)
    numbers = {columns: number for number, columns in enumerate(distinct)}
    centers, spreads = np.array([[each[1:] for each in row] for row in inputs], dtype=float).transpose(
        2, 0, 1
    )
    width, count = centers.shape[1] + periods, len(group[0].outputs)
    linear = np.zeros((width + 1, count), dtype=np.float32)
    for peer in group:
        for number, output in enumerate(peer.outputs):
            if output.follows is not None:
                units = peer.inputs[output.follows].spread / output.spread
                linear[output.follows, number] += output.slope * units / len(group)
    scaling = np.array([[each[1:3] for each in peer.outputs] for peer in group], dtype=float)
    return Head(
        edges=np.cumsum([0, *map(len, distinct)]),
        columns=np.array([column for columns in distinct for column in columns], dtype=np.int64),
        sums=np.array([[numbers[each.columns] for each in row] for row in inputs]),
        gains=np.ascontiguousarray(1 / spreads, dtype=np.float32),
        offsets=np.ascontiguousarray(-centers / spreads, dtype=np.float32),
        decisions=np.array([[each.decision for each in peer.outputs] for peer in group]),
        scaling=np.ascontiguousarray(scaling.transpose(2, 0, 1)),
        network=Network.random(np.zeros(width), np.ones(width), hidden, count, rng),
        linear=linear,
    )
