"""Bohner's equations 4.16 to 4.19 as they stand, for tiny instances: the check on the final-order solver."""

from functools import cache
from itertools import product

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.models.final_order.model import FinalOrder


def _outcomes(pmf: Floats) -> list[tuple[int, float]]:
    return [(index - len(pmf) // 2, float(chance)) for index, chance in enumerate(pmf) if chance > 0]


class PlainProgram:
    """A recursion over period, stock, returns and the two current forecasts, which tries every decision."""

    def __init__(self, model: FinalOrder, discount: float = 1.0) -> None:
        self.model, self.discount = model, discount
        self.value = cache(self._value)
        self.after_decision = cache(self._after_decision)

    def order_costs(self) -> Floats:
        """The expected total cost of each final order, up to more than all possible demand."""
        model = self.model
        forecasts = model.demand_forecast[0], model.return_forecast[0]
        orders = range(int(model.demands.highest.sum()) + 3)
        return np.array(
            [model.final_order_cost * y + self.after_decision(0, y, 0, *forecasts) for y in orders]
        )

    def action_cost(self, state: tuple[int, ...], remanufacture: int, dispose: int) -> float:
        period, stock, returns, *forecasts = state
        if period == self.model.periods - 1:
            dispose = returns - remanufacture
        later = self.after_decision(
            period, stock + remanufacture, returns - remanufacture - dispose, *forecasts
        )
        return self.model.remanufacturing_cost * remanufacture + self.model.disposal_cost * dispose + later

    def _value(self, *state: int) -> float:
        returns = state[2]
        return min(self.action_cost(state, r, u) for r in range(returns + 1) for u in range(returns - r + 1))

    def _after_decision(self, period: int, stock: int, kept: int, demand: int, returned: int) -> float:
        model, last = self.model, period == self.model.periods - 1
        cost = model.return_holding_cost * kept
        for surprise, chance in _outcomes(model.demands.updates[period][0]):
            left = stock - demand - surprise
            shortage_cost = model.penalty_cost if last else model.backorder_cost
            cost += chance * (model.holding_cost * max(left, 0) + shortage_cost * max(-left, 0))
            if last:
                continue
            for (late, p), (demand_change, q), (return_change, r) in product(
                _outcomes(model.returns.updates[period][0]),
                _outcomes(model.demands.known(period + 1)),
                _outcomes(model.returns.known(period + 1)),
            ):
                later = self.value(
                    period + 1,
                    left,
                    kept + max(returned + late, 0),
                    model.demand_forecast[period + 1] + demand_change,
                    model.return_forecast[period + 1] + return_change,
                )
                cost += self.discount * chance * p * q * r * later
        return cost


def order_costs_on_a_grid(model: FinalOrder) -> Floats:
    """`PlainProgram.order_costs` in arrays, for problems of the thesis's size.

    It assumes no form of the policy: each return in turn is kept, remanufactured or disposed of.
    """
    most_demand, most_returns = int(model.demands.highest.sum()), int(model.returns.highest.sum())
    # Wide enough that no state within reach is clipped, even if demand is negative.
    stock, kept = np.arange(-most_demand, 2 * most_demand + most_returns + 3), np.arange(most_returns + 1)
    later = np.zeros((kept.size, stock.size))
    for period in reversed(range(model.periods)):
        last, values = period == model.periods - 1, np.zeros(later.shape)
        shortage_cost = model.penalty_cost if last else model.backorder_cost
        ending = later + np.maximum(model.holding_cost * stock, -shortage_cost * stock)
        demand_changes, return_changes = (
            _outcomes(each.known(period)) if period else [(0, 1.0)] for each in (model.demands, model.returns)
        )
        for demand_change, p in demand_changes:
            cells = np.arange(stock.size) - model.demand_forecast[period] - demand_change
            served = sum(
                chance * ending.take(cells - surprise, axis=1, mode="clip")
                for surprise, chance in _outcomes(model.demands.updates[period][0])
            )
            for return_change, q in return_changes:
                expected = model.return_forecast[period] + return_change
                costs = model.return_holding_cost * kept[:, None] + sum(
                    chance * np.take(served, kept + max(expected + late, 0), axis=0, mode="clip")
                    for late, chance in _outcomes(model.returns.updates[period][0])
                )
                if last:
                    costs[1:] = np.inf
                for returns in kept[1:]:
                    fewer, best = costs[returns - 1], costs[returns]
                    np.minimum(best, model.disposal_cost + fewer, out=best)
                    np.minimum(best[:-1], model.remanufacturing_cost + fewer[1:], out=best[:-1])
                values += p * q * costs
        later = values
    orders = np.arange(most_demand + 3)
    return model.final_order_cost * orders + later[0, most_demand + orders]
