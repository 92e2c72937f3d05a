"""The solver and the agents of LostSales-v0."""

from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.catalog import find_answer
from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.lost_sales import heuristics
from inv_envs.agents.lost_sales.bound import shorter_lead_time_bound
from inv_envs.agents.lost_sales.exact import Table
from inv_envs.arrays import Array, Floats
from inv_envs.errors import ParameterError
from inv_envs.models.lost_sales.model import LostSales

_MYOPIC_TERMS = 5e5
"""At this many for each order, simulating the myopic policy takes a minute."""


def _is_cheap(table: Table) -> bool:
    """Whether a table is small and quick. Each period that its largest stock takes to sell costs a sweep."""
    sells = table.position <= 1000 * table.model.demand.mean
    box = table.rows * (table.position + 1)
    return sells and box <= 6e6 and box * table.terms <= 3e9 and Resources().fits(table.size())


class LostSalesFamily(Family[LostSales]):
    """The solver and the agents of LostSales."""

    @property
    def costly_agents(self) -> tuple[str, ...]:  # type: ignore[override]
        """A myopic order takes the stock's distribution through each period of the lead time."""
        demand, periods = self.model.demand, self.model.lead_time
        terms = periods * demand.pmf.size * 14 * demand.sd * periods**0.5
        return ("myopic", "myopic-2") if terms > _MYOPIC_TERMS else ("myopic-2",)

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {
            "capped-base-stock": heuristics.capped_base_stock,
            "base-stock": heuristics.base_stock,
            "myopic": heuristics.myopic,
            "myopic-2": heuristics.myopic_2,
            "constant-order": heuristics.constant_order,
        }

    def size(self) -> Size:
        return Table.sufficient(self.model).size()

    def solve(self, discount: float | None, resources: Resources, *, all_states: bool = False) -> Answer:
        """With `all_states`, also solve the states that an optimal policy never meets."""
        if not isinstance(all_states, bool):
            raise ParameterError(f"all_states should be True or False, not {all_states!r}.")
        if all_states and discount is None and self.model.demand.largest == 0:
            raise ParameterError("all_states needs a discount if demand is always 0, as stock never sells.")
        return (Table.whole if all_states else Table.sufficient)(self.model).solve(discount, resources)

    def bound(self) -> float | None:
        return shorter_lead_time_bound(self.model)

    def policy(self, answer: Answer) -> Policy:
        table, beyond = self._table(answer), heuristics.myopic(self.model)

        def act(observation: Floats) -> Array:
            row, stock, inside = table.locate(observation)
            orders = answer.arrays["orders"][table.first[row] + stock].astype(np.int64)
            if not inside.all():
                orders[~inside] = beyond.act(observation[~inside], np.empty(0))
            return orders

        return Rule(act)

    def regret(self, answer: Answer) -> Regret:
        return self.values(answer, None).regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions:
        if _is_cheap(Table.whole(self.model)):  # No agent can leave that table.
            answer = find_answer(self, discount, all_states=True)
        table, values = self._table(answer), answer.arrays["values"]
        later = values if discount is None else discount * values

        def state_values(observation: Floats) -> Floats:
            row, stock, inside = table.locate(observation)
            return np.where(inside, values[table.first[row] + stock], np.nan)

        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            row, stock, inside = table.locate(observation)
            position = observation.sum(axis=1).astype(np.int64)
            order = np.minimum(action[:, 0], self.model.position_limit - position)
            inside &= (order <= table.order) & (position + order <= table.position)
            best = answer.arrays["orders"][table.first[row] + stock].astype(np.int64)
            ideal, taken = (table.action_values(later, row, stock, each) for each in (best, order * inside))
            return np.where(inside, np.maximum(ideal - taken, 0), np.nan), best[:, None]

        return ValueFunctions(state_values, regret)

    def _table(self, answer: Answer) -> Table:
        return Table(self.model, *answer.arrays["limits"].tolist())
