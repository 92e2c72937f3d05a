"""An agent's actions beside the reference's, over a model's two headline quantities."""

from typing import Any

import numpy as np

from inv_envs.baselines.scoring.arena import Arena
from inv_envs.baselines.scoring.stage import Actor, Stage
from inv_envs.baselines.scoring.yardstick import Yardstick
from inv_envs.core.types import Floats

_BINS = 32


def policy_map(stage: Stage, yardstick: Yardstick, seed: int = 0) -> dict[str, Any]:
    """The mean first decision of both policies on a common grid, each along its own trajectories.

    `cells` holds, for "agent" and "reference", one `[x index, y index, mean action]` per visited cell.
    """
    model = stage.model
    envs = 64 if model.dynamics.horizon is None else max(yardstick.family.scoring_episodes() // 8, 8)
    arena = stage.arena(envs)
    visits = {
        "agent": _visits(arena, stage.actor(arena, True), seed),
        "reference": _visits(*stage.reference(yardstick.policy, envs), seed),
    }
    edges = [_edges(values) for values in np.concatenate(list(visits.values())).T[:2]]
    cells = {}
    for name, rows in visits.items():
        count, total = (np.histogramdd(rows[:, :2], edges, weights=each)[0] for each in (None, rows[:, 2]))
        cells[name] = [
            [int(x), int(y), round(float(total[x, y] / count[x, y]), 2)] for x, y in np.argwhere(count)
        ]
    return {
        "axes": [*model.overview(arena.observed()), "step"][:2],
        "edges": [np.round(each, 4).tolist() for each in edges],
        "action": model.dynamics.decisions[0].name,
        "reference": yardstick.name,
        "cells": cells,
    }


def _visits(arena: Arena, actor: Actor, seed: int) -> Floats:
    """Rows of x, y and the first decision."""
    seen, rows = arena.reset(seed), []
    for step in range(arena.model.dynamics.horizon or 400):
        place = [*arena.model.overview(arena.observed()).values(), np.full(arena.envs, step)][:2]
        seen, action, _ = arena.step(actor(seen))
        rows.append(np.column_stack([*place, action[:, 0]]))
    return np.concatenate(rows)


def _edges(values: Floats) -> Floats:
    low, high = np.quantile(values, [0.001, 0.999], method="nearest")
    if high == low or (values == np.rint(values)).all():
        width = np.ceil((high - low + 1) / _BINS)
        return np.arange(low - 0.5, high + width, width)
    return np.linspace(low, high, _BINS + 1)
