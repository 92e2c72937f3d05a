"""The exact program of Bohner's equations 4.16 to 4.19, split into two of one dimension.

Take the stock less the period's demand forecast, and the total of that and the returns. Remanufacturing
raises the first, disposal lowers the second, and the first cannot pass the second. The cost of a decision
is a convex function of the one plus a convex function of the other, and as in a serial system of two
stages, that form carries over from each period to the one before.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inv_envs.agents.core.resources import Size, count
from inv_envs.arrays import Floats, Ints
from inv_envs.models.final_order.forecast_evolution import changes, reach
from inv_envs.models.final_order.model import FinalOrder
from inv_envs.moved import forward

TIE = 1e-14
"""A unit that saves less than this share of the largest cost in its table is not taken."""
MAX_OPERATIONS = 2e11


@dataclass(frozen=True)
class CostTables:
    """A solved instance. `change` is the return forecast's change so far, plus the largest possible one.

    Attributes:
        levels: The forecast-corrected levels at which the costs are tabulated.
        order_costs: `[quantity]`: the expected total cost with each final order.
        stock_costs: `[period, level]`: the part of the cost to go that depends on the stock after
            remanufacturing.
        total_costs: `[period, change, level]`: the part that depends on stock plus returns after disposal.
        remanufacture_up_to: `[period, change]`. The first or last of `levels` means never or always.
        dispose_down_to: `[period, change]`, likewise.
    """

    levels: Ints
    order_costs: Floats
    stock_costs: Floats
    total_costs: Floats
    remanufacture_up_to: Ints
    dispose_down_to: Ints

    @property
    def final_order(self) -> int:
        return int(_lowest_minimizer(self.order_costs))

    @property
    def cost(self) -> float:
        return float(self.order_costs.min())


def tables_size(model: FinalOrder) -> Size:
    """The memory of `backward_induction`; infinite where it would take too long."""
    lowest, highest = _level_range(model)
    cells = model.periods * (2 * _largest_change(model) + 1) * (highest - lowest + 1)
    width = max(error.size for error in model.demands.errors + model.returns.errors)
    if cells * width > MAX_OPERATIONS:
        return Size(np.inf, f"{count(cells * width)} operations; count in larger units")
    return Size(8 * cells * (1 + 10 / model.periods), f"{count(cells)} action values")


def backward_induction(model: FinalOrder, discount: float = 1.0) -> CostTables:
    """The best policy that reads the current period's forecasts alone: the optimum up to a horizon of 2."""
    lowest, highest = _level_range(model)
    levels, widest = np.arange(lowest, highest + 1), _largest_change(model)
    stock_costs = np.empty((model.periods, levels.size))
    total_costs = np.empty((model.periods, 2 * widest + 1, levels.size))
    up_to, down_to = np.empty((2, model.periods, 2 * widest + 1), dtype=np.int64)
    stock_value = total_value = np.zeros(levels.size)

    for period in reversed(range(model.periods)):
        stock_cost, total_cost = _decision_costs(
            model, period, levels, discount * stock_value, discount * total_value
        )
        # The two levels have to meet where the stock would pass the total.
        first, second = _lowest_minimizer(stock_cost), _lowest_minimizer(total_cost)
        joint = _lowest_minimizer(stock_cost + total_cost)
        first, second = np.where(first > second, joint, first), np.where(first > second, joint, second)
        # Changes that this period's forecast cannot have take the nearest one's place.
        nearest = np.clip(np.arange(-widest, widest + 1) + len(first) // 2, 0, len(first) - 1)
        stock_costs[period], total_costs[period] = stock_cost, total_cost[nearest]
        up_to[period], down_to[period] = levels[first[nearest]], levels[second[nearest]]

        # Each level is clamped between the stock and the total: f(clamp) = f(max) + f(min) - f(level).
        chance, rows, cells = model.returns.known(period), np.arange(len(first))[:, None], levels - lowest
        first, second = first[:, None], second[:, None]
        above = stock_cost[np.maximum(first, cells)] + total_cost[rows, np.maximum(second, cells)]
        below = stock_cost[np.minimum(first, cells)] + total_cost[rows, np.minimum(second, cells)]
        stock_value = chance @ above - model.remanufacturing_cost * levels
        total_value = chance @ (below - stock_cost[first] - total_cost[rows, second])
        total_value += model.disposal_cost * levels

    orders = np.arange(model.max_final_order + 1)
    ordered = orders - model.demand_forecast[0]
    order_costs = (
        model.final_order_cost * orders
        + (model.disposal_cost - model.remanufacturing_cost) * ordered
        + (stock_costs[0] + total_costs[0, widest])[ordered - lowest]
    )
    return CostTables(levels, order_costs, stock_costs, total_costs, up_to, down_to)


def _decision_costs(
    model: FinalOrder, period: int, levels: Ints, stock_value: Floats, total_value: Floats
) -> tuple[Floats, Floats]:
    """A period's costs as `[level]` and `[change, level]`, from the two parts of the next one's value."""
    surprise, known_returns = model.demands.updates[period][0], model.returns.known(period)
    shortage_cost = model.shortage_costs[period]
    stock_cost = _expected(np.maximum(model.holding_cost * levels, -shortage_cost * levels), surprise, 0)
    if period == model.periods - 1:
        stock_cost += (model.remanufacturing_cost - model.disposal_cost) * levels
        return stock_cost, np.zeros((known_returns.size, levels.size))

    # A level falls by this period's surprise and by the next period's forecast.
    fall, forecast = np.convolve(surprise, model.demands.known(period + 1)), model.demand_forecast[period + 1]
    stock_cost += (model.remanufacturing_cost - model.return_holding_cost) * levels
    stock_cost += _expected(stock_value, fall, forecast)

    late_returns, most = model.returns.updates[period][0], int(model.returns.highest[period])
    returned = model.return_forecast[period] + changes(known_returns)[:, None] + changes(late_returns)
    returned = np.maximum(returned, 0)
    least = int(returned.min())
    chance = np.zeros((known_returns.size, most - least + 1))
    np.add.at(chance, (np.arange(known_returns.size)[:, None], returned - least), late_returns)
    raised = _extended(_expected(total_value, fall, forecast), least, levels.size + most)
    total_cost = chance @ np.ascontiguousarray(sliding_window_view(raised, levels.size))
    return stock_cost, total_cost + (model.return_holding_cost - model.disposal_cost) * levels


def _expected(values: Floats, change: Floats, fall: int) -> Floats:
    """E values[level - fall - change] at each level."""
    reached = _extended(values, -fall - reach(change), values.size - fall + reach(change))
    return np.convolve(reached, change, "valid")


def _extended(values: Floats, first: int, stop: int) -> Floats:
    """`values[first:stop]`, continued past both ends as straight lines, which all costs are out there."""
    cells = np.arange(first, stop)
    inside = np.minimum(np.maximum(cells, 0), values.size - 1)
    slope = np.where(cells < 0, values[1] - values[0], values[-1] - values[-2])
    return values[inside] + slope * (cells - inside)


def _lowest_minimizer(convex: Floats) -> Ints:
    return (convex[..., 1:] - convex[..., :-1] < -TIE * np.abs(convex).max()).sum(axis=-1)


def _level_range(model: FinalOrder) -> tuple[int, int]:
    """A range that holds every reachable level and, strictly inside it, every kink of the costs."""
    swing = int((model.demands.highest + model.returns.highest).sum()) + 2
    return -swing, swing + model.max_final_order


def _largest_change(model: FinalOrder) -> int:
    return max(sum(map(reach, row[1:])) for row in model.returns.updates)


__getattr__ = forward(__name__)
