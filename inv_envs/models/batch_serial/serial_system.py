"""Stages in series that order whole batches: the dynamics, and the limits that keep them bounded."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numba.extending import register_jitable
from pydantic import BeforeValidator, Field, model_validator

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.model import Decision, Dynamics, InfoRows, Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, Positive, PositiveCount, one_or_many, per_item
from inv_envs.inputs.sampling import guide_table, guided_pick
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT
from inv_envs.models.batch_serial.demand_phases import DemandPhases, Distributions, cumulative

__all__ = [
    "INFO",
    "MAX_COLUMNS",
    "MAX_TABLE",
    "MAX_UNITS",
    "SerialSystem",
    "backlog_batches",
    "batches_ordered",
]

MAX_UNITS = 2_000_000
"""The widest range of stock. Observations in float32 tell whole numbers apart up to here."""
MAX_COLUMNS = 1000
"""The limit on stages plus lead times."""
MAX_TABLE = 5_000_000
"""The limit on phases times the largest demand."""
_ONE_OR_MANY = BeforeValidator(one_or_many)

INFO = InfoRows(costs=("holding_cost", "backorder_cost"), facts=("demand", "sales", "topped_up", "clipped"))
"""The rows of `info`, by name."""

_MEANING = {
    "stock": "On hand at that stage; at stage 1, less the backlog.",
    "due_in": "The shipment that reaches that stage in that many periods.",
    "batches": "The batches that the stage orders, before the env tops up or cuts the order.",
}


@register_jitable
def backlog_batches(position: Any, batch: Any) -> Any:
    """The batches that come on top of an action: all but one of those that the echelon's backlog fills."""
    return np.maximum(-position // batch - 1, 0)


@register_jitable
def batches_ordered(action: Any, position: Any, batch: Any, highest: Any, always: bool) -> tuple[Any, Any]:
    """The batches that an action asks for, and those that fit under the `highest` position."""
    asked = action + backlog_batches(position, batch) * ((action > 0) | always)
    return asked, np.minimum(asked, (highest - position) // batch)


@kernel(error_model="numpy", **NO_REFCOUNT)
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    stages: Ints,
    holding_costs: Floats,
    backorder_cost: float,
    demand_cdf: Floats,
    demand_guides: Array,
    phase_cdf: Floats,
    phase_guides: Array,
) -> None:
    """`stages[stage]` holds the column of its stock, its lead time, its batch size and its ceiling.

    Each stage has its own loop over the envs. Meanwhile the row of sales holds the echelon's position.
    One loop that calls `batches_ordered` makes a vector step about 1.7 times as long.
    """
    markov, top, every_holding_cost = phase_cdf.size > 0, len(stages) - 1, 0.0
    for cost in holding_costs:
        every_holding_cost += cost
    envs, one = state.shape[0], np.uint64(1)  # Unsigned indices spare Numba its test for negative ones.
    positions, holding = info[INFO.sales], info[INFO.holding_cost]
    for env in range(envs):
        phase = int(state[env, 0])
        info[INFO.demand, env] = guided_pick(demand_cdf, demand_guides, phase, noise[env, 0])
        state[env, 0] = guided_pick(phase_cdf, phase_guides, phase, noise[env, 1]) if markov else phase + 1
        positions[env] = holding[env] = info[INFO.topped_up, env] = info[INFO.clipped, env] = 0.0
    for stage in range(top + 1):
        first, batch, ceiling = np.uint64(stages[stage, 0]), float(stages[stage, 2]), float(stages[stage, 3])
        last, holding_cost = first + np.uint64(stages[stage, 1]), holding_costs[stage]
        for env in range(envs):
            # All that is due moves one column on, and the first of it joins the stock.
            stock, in_transit, column = state[env, first], 0.0, first + one
            if last > first:
                stock += state[env, column]
            while column < last:
                state[env, column] = state[env, column + one]
                in_transit += state[env, column]
                column += one
            position, wanted = positions[env] + stock + in_transit, float(action[env, stage])
            highest = min(ceiling, position + state[env, last + one]) if stage < top else ceiling
            # As `batches_ordered`, in floats: they are exact here, and whole numbers divide far more slowly.
            extra = max(np.floor(-position / batch) - 1, 0.0) * ((wanted > 0) | markov)
            order = min(wanted + extra, np.floor((highest - position) / batch)) * batch
            info[INFO.topped_up, env] += extra * batch
            info[INFO.clipped, env] += (wanted + extra) * batch - order
            if stage < top:
                state[env, last + one] -= order
            positions[env] = position + order
            if last > first:
                state[env, first], state[env, last] = stock, order
                in_transit += order
            else:
                state[env, first] = stock + order
            holding[env] += holding_cost * (position + order - in_transit - info[INFO.demand, env])
    for env in range(envs):
        stock, demand = state[env, 1], info[INFO.demand, env]
        state[env, 1] = stock - demand
        backlog = max(demand - stock, 0.0)
        # Echelon stock is net of the backlog, which pays no holding.
        holding[env] = max(holding[env] + every_holding_cost * backlog, 0.0)
        info[INFO.backorder_cost, env] = backorder_cost * backlog
        info[INFO.sales, env] = min(demand, max(stock, 0.0))


class SerialSystem(Model):
    """What `BatchSerial` and `BatchSerialMarkov` share. Sequences run from stage 1, which meets demand."""

    batch_sizes: Annotated[tuple[PositiveCount, ...], Field(min_length=1), _ONE_OR_MANY] = Field(
        default=(4, 8, 16),
        description="One per stage, from stage 1, which meets demand. Each is a multiple of the one before.",
    )
    lead_times: Annotated[tuple[Count, ...], _ONE_OR_MANY] = Field(
        default=(1,),
        description="The periods that a shipment takes to reach a stage. One number, or one per stage "
        "from stage 1.",
    )
    echelon_holding_costs: Annotated[tuple[Positive, ...], _ONE_OR_MANY] = Field(
        default=(0.5,),
        description="Cost per unit per period, for stock at a stage or anywhere downstream of it. One "
        "number, or one per stage from stage 1.",
    )
    backorder_cost: Positive = Field(default=9.0, description="Cost per unit of backlog per period.")
    demand: Distributions

    @model_validator(mode="after")
    def _check(self) -> Self:
        for stage, (batch, above) in enumerate(zip(self.batch_sizes, self.batch_sizes[1:], strict=False), 1):
            if above % batch:
                raise ValueError(
                    f"batch_sizes must nest, but stage {stage + 1}'s {above} is no multiple of stage "
                    f"{stage}'s {batch}. List them from the stage that meets demand upwards."
                )
        self._per_stage("echelon_holding_costs")
        if sum(self._per_stage("lead_times")) + self.stages > MAX_COLUMNS:
            raise ValueError(f"lead_times and the number of batch_sizes add to more than {MAX_COLUMNS:,}.")
        largest = max(each.largest for each in self.phases.demand)
        if largest == 0:
            raise ValueError("demand is always 0; give some probability to a positive value.")
        if largest * len(self.phases) > MAX_TABLE:
            raise ValueError(f"demand has more than {MAX_TABLE:,} probabilities; count in larger units.")
        if self.batch_sizes[-1] > MAX_UNITS or self.ceilings[-1] - self.least_stock > MAX_UNITS:
            raise ValueError(
                f"demand, lead_times and batch_sizes let stock range over more than {MAX_UNITS:,} units; "
                "count in larger units."
            )
        return self

    def _per_stage(self, name: str) -> tuple[Any, ...]:
        return per_item(name, getattr(self, name), self.stages, "the number of batch_sizes", "stage")

    @abstractmethod
    def _build_phases(self) -> DemandPhases: ...

    @abstractmethod
    def _phase_variable(self) -> Variable: ...

    @abstractmethod
    def _least_sums(self, phase: int) -> Ints:
        """Lower bounds on the running sum of the stock columns, which every step preserves."""

    @cached_property
    def phases(self) -> DemandPhases:
        """The demand of each period or demand state."""
        return self._build_phases()

    @property
    def markov(self) -> bool:
        """Whether the phases follow a Markov chain, without an end."""
        return self.phases.transitions is not None

    @property
    def stages(self) -> int:
        """How many stages there are."""
        return len(self.batch_sizes)

    @cached_property
    def stage_lead_times(self) -> Ints:
        """`lead_times`, with one entry per stage."""
        return np.array(self._per_stage("lead_times"))

    @cached_property
    def stage_holding_costs(self) -> Floats:
        """`echelon_holding_costs`, with one entry per stage."""
        return np.array(self._per_stage("echelon_holding_costs"))

    @cached_property
    def _last_columns(self) -> Ints:
        """Each stage's last column, which is also the number of periods that its position must cover."""
        return np.cumsum(self.stage_lead_times + 1)

    @property
    def least_stock(self) -> int:
        """The lowest stock less backlog that any policy reaches."""
        return int(self._least_sums(len(self.phases))[0])

    @cached_property
    def reorder_bounds(self) -> Ints:
        """Positions from which no optimal policy orders: a batch is then too unlikely to be needed."""
        holding = self.stage_holding_costs
        chances = holding / (self.backorder_cost + np.cumsum(holding[::-1])[::-1])
        return np.array(self.phases.tail_bounds(self._last_columns.tolist(), np.maximum(chances, 1e-300)))

    @cached_property
    def ceilings(self) -> Ints:
        """The highest position of each echelon, far enough above the optimum for a policy to overstock."""
        peak = max(each.mean for each in self.phases.demand)
        return np.maximum.accumulate(self.reorder_bounds + 2 * np.array(self.batch_sizes)) + round(4 * peak)

    @cached_property
    def max_batches(self) -> Ints:
        """Each stage's largest action, which reaches its reorder bound from any position."""
        return -((1 - self.reorder_bounds) // np.array(self.batch_sizes)) + 2

    def positions(self, observation: Floats) -> Ints:
        """`[env, stage]`: all stock at, below and on its way to each stage, less the backlog."""
        return np.cumsum(observation[:, 1:], axis=1)[:, self._last_columns - 1].astype(np.int64)

    def _highest_positions(self, observation: Floats) -> Ints:
        stock_above = observation[:, self._last_columns[:-1] + 1].astype(np.int64)
        highest = np.tile(self.ceilings, (len(observation), 1))
        highest[:, :-1] = np.minimum(highest[:, :-1], self.positions(observation)[:, :-1] + stock_above)
        return highest

    def orders(self, observation: Floats, action: Array) -> Ints:
        """`[env, stage]`: the batches that `action[env, stage]` sends on their way."""
        position, highest = self.positions(observation), self._highest_positions(observation)
        action = np.asarray(action, dtype=np.int64)
        return batches_ordered(action, position, np.array(self.batch_sizes), highest, self.markov)[1]

    def action_for(self, observation: Floats, batches: Array) -> Ints:
        """The smallest action that orders `batches[env, stage]`, or as near to that as the env allows."""
        position, batch = self.positions(observation), np.array(self.batch_sizes)
        batches = np.minimum(batches, (self._highest_positions(observation) - position) // batch)
        least = 0 if self.markov else batches > 0
        return np.clip(batches - backlog_batches(position, batch), least, self.max_batches).astype(np.int64)

    def build_dynamics(self) -> Dynamics:
        demand, least = self.phases.pooled, self.least_stock
        observed, below = [self._phase_variable()], 0
        stages = np.column_stack(
            [
                self._last_columns - self.stage_lead_times,
                self.stage_lead_times,
                self.batch_sizes,
                self.ceilings,
            ]
        )
        for stage, (_, lead_time, batch, ceiling) in enumerate(stages.tolist(), 1):
            spread = max(2 * demand.sd, demand.mean, batch / 2, 1.0)
            low, high = (least, ceiling) if stage == 1 else (0, ceiling - least)
            observed.append(
                Variable(
                    f"stock_{stage}",
                    low,
                    high,
                    demand.mean + (batch - below) / 2,
                    2 * spread,
                    description=_MEANING["stock"],
                )
            )
            observed += [
                Variable(
                    f"stage_{stage}_due_in_{due}",
                    0,
                    ceiling - least,
                    demand.mean,
                    spread,
                    description=_MEANING["due_in"],
                )
                for due in range(lead_time)
            ]
            below = batch
        transitions = self.phases.transitions
        phase_cdf = np.empty((0, 0)) if transitions is None else cumulative(transitions)
        tables = (self.phases.cdf, guide_table(self.phases.cdf), phase_cdf, guide_table(phase_cdf))
        holding = self.stage_holding_costs
        return Dynamics(
            transition=_transition,
            constants=(stages, holding, self.backorder_cost, *tables),
            observed=tuple(observed),
            decisions=tuple(
                Decision(f"batches_{stage}", int(most), description=_MEANING["batches"])
                for stage, most in enumerate(self.max_batches, 1)
            ),
            info=INFO,
            reward_scale=float(holding @ self.ceilings + self.backorder_cost * demand.sd),
            horizon=None if self.markov else len(self.phases),
            clock=None if self.markov else "period",
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.zeros((envs, self._last_columns[-1] + 1))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return rng.random((steps, envs, 1 + self.markov))

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        names, units = self.dynamics.observation_names[1:], state[0, 1:]
        # Stock waits to leave in the batches of the stage below; a shipment is in those of its receiver.
        batches = [1, *np.repeat(self.batch_sizes, self.stage_lead_times + 1)]
        floors = self._least_sums(int(state[0, 0]))
        for name, held, batch, total, floor in zip(
            names, units, batches, units.cumsum(), floors, strict=False
        ):
            if held % batch:
                raise ParameterError(f"{name} must be a multiple of the batch size {batch}, not {held:g}.")
            if total < floor:
                raise ParameterError(
                    f"The backlog is too large: the sum up to {name} must be {floor} or more, not {total:g}."
                )
        for stage, (position, ceiling) in enumerate(
            zip(self.positions(state)[0], self.ceilings, strict=True), 1
        ):
            if position > ceiling:
                raise ParameterError(
                    f"The position of echelon {stage} must be at most {ceiling}, not {position}."
                )

    def overview(self, observation: Floats) -> dict[str, Floats]:
        positions = self.positions(observation).astype(float)
        shown = {f"position_{stage + 1}": positions[:, stage] for stage in range(min(self.stages, 3))}
        return shown | {self._phase_variable().name: observation[:, 0], "stock_1": observation[:, 1]}
