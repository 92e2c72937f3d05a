"""Serial systems in which each stage orders whole batches (Huh and Janakiraman)."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator
from scipy.sparse.csgraph import connected_components

from inv_envs.arrays import Ints
from inv_envs.core.model import Variable
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.matrices import state_rows
from inv_envs.inputs.parameters import PositiveCount, Probability
from inv_envs.models.batch_serial.demand_phases import DemandPhases, Distributions
from inv_envs.models.batch_serial.serial_system import SerialSystem

__all__ = ["BatchSerial", "BatchSerialMarkov"]


class BatchSerial(SerialSystem):
    """Stages in series that order whole batches, over a finite horizon with time-varying demand.

    ## Description
    Each stage orders from the stock that the stage above holds when the period begins, and the last from
    a supplier with unlimited stock. Orders placed `lead_times` periods ago then arrive. Stage 1 meets demand,
    and unmet demand is backordered.

    ## Actions
    One count of batches per stage. If a stage orders while its position is two batches or more below zero,
    the env adds the batches that bring it back above that level (`info["topped_up"]`). Orders are then
    clipped to the upstream stock and to the largest echelon positions, `ceilings` (`info["clipped"]`).
    Neither rule changes the optimum.

    ## Rewards
    Minus `backorder_cost` per unit of backlog, and minus a stage's `echelon_holding_costs` per unit at
    that stage or anywhere below it, after demand.

    ## Start
    The system is empty.

    ## End
    The episode terminates after `periods` periods, by default one for each distribution in `demand`.
    """

    demand: Distributions = Field(
        default=tuple(Distribution.poisson(mean) for mean in (1, 1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2) * 2),
        description="One distribution, or a list with one per period. It repeats as often as `periods` "
        "needs.",
    )
    periods: Annotated[PositiveCount, Field(le=5000)] | None = Field(
        default=None, description="The horizon. By default one period for each distribution in `demand`."
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"batch_sizes": [2, 4], "lead_times": 0, "periods": 8},
        "default": {},
        "large": {"batch_sizes": [4, 4, 8, 8, 16, 16, 32, 32], "echelon_holding_costs": 0.2, "periods": 96},
        "hard": {
            "batch_sizes": [16, 32],
            "backorder_cost": 39,
            "demand": ["poisson(0.2)"] * 10 + ["nbinom(1, 0.2)"] * 2,
            "periods": 24,
        },
    }

    def _build_phases(self) -> DemandPhases:
        if self.periods is None and len(self.demand) == 1:
            raise ValueError(
                "demand is a single distribution; give periods too, or one distribution per period."
            )
        periods = range(self.periods or len(self.demand))
        return DemandPhases(tuple(self.demand[period % len(self.demand)] for period in periods))

    def _phase_variable(self) -> Variable:
        periods = len(self.phases)
        return Variable(
            "period", 0, periods, (periods - 1) / 2, max(periods / 4, 0.5), description="Periods gone by."
        )

    def _least_sums(self, phase: int) -> Ints:
        return np.full(self._last_columns[-1], -sum(each.largest for each in self.phases.demand[:phase]))


class BatchSerialMarkov(SerialSystem):
    """Stages in series that order whole batches, with demand modulated by an observed Markov chain.

    ## Description
    As `BatchSerial`. After each period's demand, the demand state moves by `transition_matrix`.

    ## Actions
    As `BatchSerial`, but a stage two batches or more below zero is topped up even if it orders nothing.
    That bounds the backlog without writing any of it off.

    ## Rewards
    As `BatchSerial`.

    ## Start
    The system is empty, in demand state 0.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    demand: Distributions = Field(
        default=tuple(Distribution.poisson(mean) for mean in (1, 3, 6)),
        description="One distribution per demand state.",
    )
    transition_matrix: tuple[tuple[Probability, ...], ...] = Field(
        default=(
            (0.9, 0.1, 0.0),
            (0.1, 0.8, 0.1),
            (0.0, 0.1, 0.9),
        ),
        description="Row i is the distribution of the demand state that follows state i. Every state must "
        "be able to reach every other.",
    )
    _read_transitions = field_validator("transition_matrix", mode="before")(state_rows)

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"batch_sizes": [2, 4], "lead_times": 0},
        "default": {},
        "large": {"batch_sizes": [4, 4, 8, 8, 16, 16, 32, 32], "echelon_holding_costs": 0.2},
        "hard": {
            "batch_sizes": [16, 32],
            "lead_times": 0,
            "backorder_cost": 19,
            "demand": ["poisson(0.2)", "poisson(20)"],
            "transition_matrix": [[0.98, 0.02], [0.2, 0.8]],
        },
    }

    def _build_phases(self) -> DemandPhases:
        states = len(self.demand)
        if {len(self.transition_matrix), *map(len, self.transition_matrix)} != {states}:
            raise ValueError(
                f"demand has {states} distribution(s), so transition_matrix must be {states} by {states}."
            )
        matrix = np.array(self.transition_matrix)
        for state, total in enumerate(matrix.sum(axis=1)):
            if abs(total - 1) > 1e-6:
                raise ValueError(f"transition_matrix[{state}] sums to {total:.8g}; each row must sum to 1.")
        if connected_components(matrix > 0, connection="strong")[0] > 1:
            raise ValueError("transition_matrix must let every demand state reach every other.")
        return DemandPhases(self.demand, matrix / matrix.sum(axis=1, keepdims=True))

    def _phase_variable(self) -> Variable:
        last = len(self.demand) - 1
        return Variable(
            "demand_state",
            0,
            last,
            last / 2,
            max(last / 3, 0.5),
            description="Which of the distributions in `demand` holds in this period.",
        )

    def _least_sums(self, phase: int) -> Ints:
        largest = max(each.largest for each in self.demand)
        return -2 * self.batch_sizes[-1] - largest * np.arange(self._last_columns[-1], 0, -1)
