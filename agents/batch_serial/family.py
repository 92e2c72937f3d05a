"""The solver and the agents of BatchSerial-v0 and BatchSerialMarkov-v0."""

from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.batch_serial.decomposition import (
    decompose,
    decomposition_size,
    extended,
    lowest_position,
    policy_cost,
    reorder_points_of,
    rounding_error,
)
from inv_envs.agents.batch_serial.policies import EchelonPolicy, base_stock, stationary, tuned_base_stock
from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.listed_noise import Column, ListedNoise
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.arrays import Array, Floats
from inv_envs.models.batch_serial.serial_system import SerialSystem


class BatchSerialFamily(Family[SerialSystem]):
    """The solver and the agents of the serial systems."""

    version = 2

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        # Every rule runs the decomposition on a model of about the same size.
        rules = {"base-stock": base_stock, "stationary": stationary, "tuned-base-stock": tuned_base_stock}
        return rules if Resources().fits(self.size()) else {}

    def size(self) -> Size:
        return decomposition_size(self.model)

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        model, echelons = self.model, []
        for echelon in decompose(model, discount):
            echelons.append(echelon)
            resources.report(f"Echelon {len(echelons)} of {model.stages}")
        points = reorder_points_of(echelons)
        lower = -float(sum(echelon.most_cost for echelon in echelons))
        upper = -float(sum(echelon.least_cost for echelon in echelons))
        if (error := rounding_error(model, discount)) > 1e-9 * abs(lower):
            lower, upper = lower - error, upper + error
        table = [
            {model.dynamics.observation_names[0]: phase}
            | {
                f"reorder_point_{stage}": int(at) if at > -np.inf else "none"
                for stage, at in enumerate(row, 1)
            }
            for phase, row in enumerate(points)
        ]
        steady = -policy_cost(model, points) / (1 - discount) if model.markov and discount else None
        costs = {f"action_costs_{stage}": echelon.action_costs for stage, echelon in enumerate(echelons)}
        return Answer(
            (lower + upper) / 2,
            lower,
            upper,
            stationary_value=steady,
            arrays={"reorder_points": points, **costs},
            details={"reorder_points": table},
        )

    def policy(self, answer: Answer) -> EchelonPolicy:
        return EchelonPolicy(self.model, answer.arrays["reorder_points"])

    def listed_noise(self) -> ListedNoise:
        """The outcomes of a step, for `to_mdp`: the demand, and any move of the demand state."""
        phases = self.model.phases
        columns = [Column.uniform(each) for each in (phases.pmf, phases.transitions) if each is not None]
        return ListedNoise(columns, lambda seen, _: [seen[:, 0].astype(np.int64)] * len(columns))

    def regret(self, answer: Answer) -> Regret:
        model, policy = self.model, self.policy(answer)

        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            phase = np.minimum(observation[:, 0].astype(np.int64), len(model.phases) - 1)
            best = policy.act(observation, np.empty(0))
            cells = model.positions(observation) - lowest_position(model)
            reached = np.array(
                [cells + model.orders(observation, each) * model.batch_sizes for each in (action, best)]
            )
            lost = np.zeros(len(observation))
            for stage, batch in enumerate(model.batch_sizes):
                taken, least = extended(
                    answer.arrays[f"action_costs_{stage}"], batch, phase, reached[..., stage]
                )
                lost += taken - least
            return np.maximum(lost, 0.0), best

        return regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions:
        """The cost to come is a sum of one table for each running total of the stock columns."""
        model, terms, size = self.model, list[Floats](), self.size()
        Resources().require(Size(size.bytes * (model.stage_lead_times.max() + 2), size.cause))
        list(decompose(model, discount, terms=terms))
        batches = np.repeat(model.batch_sizes, model.stage_lead_times + 1)

        def state_values(observation: Floats) -> Floats:
            phase, units = observation[:, 0].astype(np.int64), observation[:, 1:].astype(np.int64)
            cells, values = units.cumsum(axis=1) - lowest_position(model), np.zeros(len(observation))
            for table, batch, cell in zip(terms, batches, cells.T, strict=True):
                inside = cell < table.shape[1]
                values -= np.where(inside, extended(table, batch, phase, cell * inside), np.nan)
            return values

        return ValueFunctions(state_values, self.regret(answer))


class BatchSerialMarkovFamily(BatchSerialFamily):
    """The same decomposition, with demand states in place of periods."""
