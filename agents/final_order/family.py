"""The solver and the agents of FinalOrder-v0."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.listed_noise import Column, ListedNoise
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.final_order import policies
from inv_envs.agents.final_order.policies import TwoLevelPolicy
from inv_envs.agents.final_order.solver import CostTables, backward_induction, tables_size
from inv_envs.arrays import Array, Floats
from inv_envs.models.final_order.model import PERIOD, RETURNS, FinalOrder


class FinalOrderFamily(Family[FinalOrder]):
    """The solver and the agents of FinalOrder."""

    def _sees_further(self) -> bool:
        """Whether the env shows changes to forecasts beyond the current period's."""
        rows = self.model.demands.updates + self.model.returns.updates
        return any(update.size > 1 for row in rows for update in row[2:])

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        if not Resources().fits(tables_size(self.model)):
            return {"newsvendor": policies.newsvendor}
        best = {"current-forecasts-only": policies.current_forecasts_only} if self._sees_further() else {}
        return best | {
            "demand-updates-only": policies.demand_updates_only,
            "static-forecast": policies.static_forecast,
            "newsvendor": policies.newsvendor,
        }

    def size(self) -> Size:
        if self._sees_further():
            horizon = self.model.forecast_horizon
            return Size(np.inf, f"forecast_horizon is {horizon}, and the exact solver takes 1 or 2")
        return tables_size(self.model)

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        tables = backward_induction(self.model, discount or 1.0)
        policy = TwoLevelPolicy.of(self.model, tables)
        details: dict[str, Any] = {"final_order": tables.final_order}
        if self.model.periods > 1:
            details["levels_at_the_initial_forecasts"] = [
                {"period": period, "remanufacture_up_to": _whole(up_to), "dispose_down_to": _whole(down_to)}
                for period in range(1, self.model.periods)
                for up_to, down_to in [policy.levels(period)]
            ]
        return Answer(-tables.cost, -tables.cost, -tables.cost, arrays=vars(tables), details=details)

    def policy(self, answer: Answer) -> TwoLevelPolicy:
        return TwoLevelPolicy.of(self.model, CostTables(**answer.arrays))

    def listed_noise(self) -> ListedNoise:
        """The outcomes of a step, for `to_mdp`: the change of each forecast, of demand and of returns."""
        columns = []
        for stream in (self.model.demands, self.model.returns):
            chances = np.diff(stream.cdf_table(), prepend=0)
            for lead in range(self.model.forecast_horizon):
                beyond = np.eye(1, chances.shape[2]).repeat(lead, axis=0)  # The draw is not read.
                columns.append(Column.uniform(np.vstack([chances[lead:, lead], beyond])))
        return ListedNoise(columns, lambda seen, _: [seen[:, PERIOD].astype(np.int64)] * len(columns))

    def regret(self, answer: Answer) -> Regret:
        return self.values(answer, None).regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions:
        model, tables, policy = self.model, CostTables(**answer.arrays), self.policy(answer)
        start = model.start(np.random.default_rng(0), 1)

        def cost(observation: Floats, choice: Array) -> Floats:
            """The cost to come. The final order's costs are tabulated for the usual start alone."""
            period, change, stock = policy.locate(observation)
            cell, returns = stock - tables.levels[0], observation[:, RETURNS].astype(np.int64)
            known = (cell >= 0) & (cell + returns < tables.levels.size)
            known &= (period > 0) | (observation == start).all(axis=1)
            cell, returns = cell * known, returns * known
            remanufactured = np.minimum(choice[:, 1], returns)
            undisposed = np.maximum(returns - choice[:, 2], remanufactured)
            later = tables.stock_costs[period, cell + remanufactured]
            later += tables.total_costs[period, change, cell + undisposed]
            later += model.disposal_cost * (stock + returns) - model.remanufacturing_cost * stock
            return np.where(known, np.where(period == 0, tables.order_costs[choice[:, 0]], later), np.nan)

        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            best = policy.act(observation, np.empty(0))
            lost = cost(observation, np.asarray(action, dtype=np.int64)) - cost(observation, best)
            return np.maximum(lost, 0.0), best

        return ValueFunctions(lambda seen: -cost(seen, policy.act(seen, np.empty(0))), regret)


def _whole(level: float) -> int | str:
    return int(level) if np.isfinite(level) else str(level)
