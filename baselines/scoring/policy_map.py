"""An agent's actions beside the reference's, over a model's headline quantities."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.simulation import Actor, Simulation
from inv_envs.arrays import Bools, Floats
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

VERSION = 2
_BINS = 32


class _Visits(NamedTuple):
    """For each visit: the headline quantities, the action, and whether each decision had a choice."""

    places: dict[str, Floats]
    actions: Floats
    free: Bools


def policy_map(
    scored: AgentOnEnv, reference: Reference, seed: int = 0, deterministic: bool = True
) -> dict[str, Any]:
    """Every decision's mean for both policies, each along its own trajectories. `panels` reads it."""
    envs = 64 if scored.model.dynamics.horizon is None else max(reference.episodes // 8, 8)
    with Progress("Mapping the policy"), scored.seeded(seed):
        visits = {"agent": _visits(*scored.with_agent(envs, deterministic, seed=seed), seed)}
        if reference.name is not None:
            visits["reference"] = _visits(*scored.with_reference(reference.policy, envs), seed)
    decisions = [
        {"action": decision.name, "reference": reference.best.name, **_panel(visits, index)}
        for index, decision in enumerate(scored.model.dynamics.decisions)
    ]
    return {"version": VERSION, "reference": reference.best.name, "decisions": decisions}


def panels(stored: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A policy map of any version, as one panel per decision.

    A panel has the names of the "action" and the "reference", one or two "axes" with their "edges", and
    "cells": for "agent" and any "reference", one `[x index, y index, mean action]` per visited cell.
    With one axis the y index is 0.
    """
    version = stored.get("version", 1)
    if version == VERSION:
        return list(stored["decisions"])
    if version != 1:
        raise ParameterError(f"This policy map has version {version}; upgrade inv-envs to read it.")
    for dead in (1, 0):
        if len(stored["edges"][dead]) == 2:  # One cell wide.
            kept = 1 - dead
            cells = {side: [[row[kept], 0, row[2]] for row in rows] for side, rows in stored["cells"].items()}
            axis = {key: [stored[key][kept]] for key in ("axes", "edges")}
            return [{**stored, **axis, "cells": cells}]
    return [dict(stored)]


def _visits(envs: ScoringEnvs, actor: Actor, seed: int) -> _Visits:
    model, places, actions, free = envs.model, [], [], []
    for step in Simulation(envs, actor, seed).run(model.dynamics.horizon or 400, states=True):
        place = dict(model.overview(step.state))
        if model.dynamics.horizon is not None or not place:
            place.setdefault("step", np.full(envs.num_envs, float(step.number)))
        places.append(place)
        actions.append(step.action.copy())
        free.append(_has_choice(model, step.state))
    joined = {name: np.concatenate([place[name] for place in places]) for name in places[0]}
    return _Visits(joined, np.concatenate(actions), np.concatenate(free))


def _has_choice(model: Model, state: Floats) -> Bools:
    decisions = model.dynamics.decisions
    if decisions[0].continuous or len(decisions) == 1:
        return np.ones((len(state), len(decisions)), dtype=bool)
    starts = np.cumsum([0, *(int(each.largest) + 1 for each in decisions[:-1])])
    return np.add.reduceat(model.action_masks(state), starts, axis=1, dtype=np.int64) > 1


def _panel(visits: Mapping[str, _Visits], decision: int) -> dict[str, Any]:
    """One decision where it is open, over the first two quantities that vary there."""
    ever = any(each.free[:, decision].any() for each in visits.values())
    rows = {side: each.free[:, decision] | (not ever) for side, each in visits.items()}
    edges = {
        name: _edges(np.concatenate([each.places[name][rows[side]] for side, each in visits.items()]))
        for name in visits["agent"].places
    }
    axes = [name for name in edges if len(edges[name]) > 2][:2] or list(edges)[:1]
    cells = {}
    for side, each in visits.items():
        points = np.column_stack([each.places[name][rows[side]] for name in axes])
        count, total = (
            np.histogramdd(points, [edges[name] for name in axes], weights=weights)[0]
            for weights in (None, each.actions[rows[side], decision])
        )
        count, total = count.reshape(len(count), -1), total.reshape(len(count), -1)
        cells[side] = [
            [int(x), int(y), round(float(total[x, y] / count[x, y]), 2)] for x, y in np.argwhere(count)
        ]
    return {"axes": axes, "edges": [np.round(edges[name], 4).tolist() for name in axes], "cells": cells}


def _edges(values: Floats) -> Floats:
    low, high = np.quantile(values, [0.001, 0.999], method="nearest")
    if high - low < 0.01:
        return np.array([low - 0.5, low + 0.5])
    if (values == np.rint(values)).all():
        width = np.ceil((high - low + 1) / _BINS)
        return np.arange(low - 0.5, high + width, width)
    return np.linspace(low, high, _BINS + 1)
