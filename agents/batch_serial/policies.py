"""Echelon (R, nQ) policies, and simple ways to set their reorder points."""

from functools import cache

import numpy as np

from inv_envs.agents.batch_serial.decomposition import decompose, policy_cost, reorder_points_of
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.search import hill_climb
from inv_envs.arrays import Floats, Ints
from inv_envs.models.batch_serial.model import BatchSerialMarkov
from inv_envs.models.batch_serial.serial_system import SerialSystem


class EchelonPolicy(Policy):
    """Each stage orders the fewest batches that lift its echelon position above its reorder point.

    Attributes:
        reorder_points: `[period or demand state, stage]`. Minus infinity means no order at all.
    """

    def __init__(self, model: SerialSystem, reorder_points: Floats) -> None:
        self._model = model
        self.reorder_points = reorder_points

    def act(self, observation: Floats, memory: Floats) -> Ints:
        model = self._model
        phase = np.minimum(observation[:, 0].astype(np.int64), len(self.reorder_points) - 1)
        lacking = np.maximum(self.reorder_points[phase] + 1 - model.positions(observation), 0)
        return model.action_for(observation, np.ceil(lacking / model.batch_sizes))


def stationary(model: SerialSystem) -> EchelonPolicy:
    """The (R, nQ) policy that would be optimal for ever if each period drew from the pooled demand."""
    shared = {name: getattr(model, name) for name in SerialSystem.model_fields}
    shared["demand"] = model.phases.pooled
    pooled = BatchSerialMarkov(**shared, transition_matrix=((1.0,),))
    return EchelonPolicy(model, np.repeat(reorder_points_of(decompose(pooled)), len(model.phases), axis=0))


def base_stock(model: SerialSystem) -> EchelonPolicy:
    """The base-stock levels that are optimal without batches, with orders rounded to the nearest batch."""
    levels = reorder_points_of(decompose(model.replace(batch_sizes=[1] * model.stages))) + 1
    return EchelonPolicy(model, levels - (np.array(model.batch_sizes) + 1) // 2)


def tuned_base_stock(model: SerialSystem) -> EchelonPolicy:
    """`base_stock` with each stage's points shifted by the one number that costs least: a tuned rounding."""
    rounded, batches = base_stock(model).reorder_points, np.array(model.batch_sizes)

    def shifted(shifts: tuple[int, ...]) -> Floats:
        # The range in which `policy_cost` holds, and the env places every order.
        points = np.clip(rounded + shifts, -batches, model.reorder_bounds - 1)
        return np.where(np.isfinite(rounded), points, rounded)

    @cache
    def value(shifts: tuple[int, ...]) -> float:
        return -policy_cost(model, shifted(shifts))

    # Neighbouring stages move together. All at once would have 3**stages neighbours.
    shifts, before = (0,) * model.stages, None
    while shifts != before:
        before = shifts
        for first in range(max(model.stages - 1, 1)):
            bounds = [
                (-batch, batch) if 0 <= stage - first < 2 else (shift, shift)
                for stage, (shift, batch) in enumerate(zip(shifts, model.batch_sizes, strict=True))
            ]
            shifts = hill_climb(value, shifts, bounds)
    return EchelonPolicy(model, shifted(shifts))
