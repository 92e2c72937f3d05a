"""The final order of a spare part, with returns and evolving forecasts (Bohner, chapter 4)."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, NonNegative, PositiveCount, per_item
from inv_envs.models.final_order.forecast_evolution import Forecasts, UpdatePmfs, at_least_zero, reach
from inv_envs.models.final_order.transition import FORECASTS, INFO, PERIOD, RETURNS, STOCK, transition

__all__ = [
    "FORECASTS",
    "INFO",
    "MAX_ERROR",
    "MAX_PERIODS",
    "MAX_UNITS",
    "PERIOD",
    "RETURNS",
    "STOCK",
    "FinalOrder",
]

MAX_PERIODS = 200
"""The limit on the periods, and on `forecast_horizon`."""
MAX_UNITS = 1_000_000
"""The limit on the sum of all forecasts."""
MAX_ERROR = 50_000
"""The limit on the sum of the forecasts' largest errors."""

_MEANING = {
    "period": "Periods gone by.",
    "stock": "Serviceable parts, less backorders.",
    "returns": "Returned parts on hand.",
    "forecast": "The forecast for that many periods ahead, from 0 to `forecast_horizon - 2`.",
    "final_order": "The parts to buy. It is ignored after period 0.",
    "remanufacture": "The returns to make serviceable.",
    "dispose": "The returns to dispose of. Requests beyond the returns on hand are clipped, disposal "
    'first, and `info["clipped"]` counts the units removed.',
}


class FinalOrder(Model):
    """A last buy of spare parts, then remanufacturing and disposal of returns, as forecasts evolve.

    ## Description
    In period 0 the agent places the final order. In each later period it remanufactures some of the
    returned parts and disposes of some. Both kinds of supply arrive at once. Demand, returns and the
    forecast changes are then revealed. Unmet demand is backordered. The last period disposes of all returns
    left.

    ## Rewards
    Minus the costs of buying, remanufacturing, disposal, stock left after demand, returns kept and
    backorders, which cost `penalty_cost` in the last period. A negative `disposal_cost` is a revenue.

    ## Start
    No stock, no returns, and the initial forecasts.

    ## End
    The episode terminates after one period for each entry of `demand_forecast`.
    """

    demand_forecast: Annotated[tuple[Count, ...], Field(min_length=1, max_length=MAX_PERIODS)] = Field(
        default=(10,) * 6,
        description="The initial forecast of each period's demand, in whole units. Its length sets the "
        "number of periods.",
    )
    return_forecast: tuple[Count, ...] = Field(
        default=(5,) * 6,
        description="The initial forecast of each period's returns, in whole units. It must have the same "
        "length as `demand_forecast`.",
    )
    demand_sd: NonNegative = Field(
        default=1.0, description="The standard deviation of a demand forecast's last change."
    )
    return_sd: NonNegative = Field(
        default=1.0, description="The standard deviation of a return forecast's last change."
    )
    final_order_cost: NonNegative = Field(default=12.0, description="Cost per unit bought in period 0.")
    remanufacturing_cost: NonNegative = Field(default=12.0, description="Cost per unit remanufactured.")
    disposal_cost: float = Field(
        default=0.0, description="Cost per unit disposed of. Negative for a salvage value."
    )
    holding_cost: NonNegative = Field(
        default=1.0, description="Cost per period for each unit left after demand."
    )
    return_holding_cost: NonNegative = Field(
        default=0.5, description="Cost per period for each returned part in stock."
    )
    backorder_cost: NonNegative = Field(
        default=5.0, description="Cost per unit short in any period but the last."
    )
    penalty_cost: NonNegative = Field(default=40.0, description="Cost per unit short in the last period.")
    forecast_updates: Literal["both", "demand", "none"] = Field(
        default="both",
        description='Which forecasts are revised ahead of the outcome: `"both"`, `"demand"` or `"none"`. '
        "Outcomes have the same distribution under all three.",
    )
    forecast_horizon: Annotated[PositiveCount, Field(le=MAX_PERIODS)] = Field(
        default=2, description="How many times a forecast changes; the last change gives the outcome."
    )
    demand_update_pmf: UpdatePmfs | None = Field(
        default=None,
        description="Explicit changes of the demand forecast, in place of normally distributed ones: the "
        "probabilities of -k, ..., k, with mean 0. One list, or one per lead from 0 (the last change) to "
        "`forecast_horizon - 1`.",
    )
    return_update_pmf: UpdatePmfs | None = Field(
        default=None, description="As `demand_update_pmf`, for the return forecast."
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"demand_forecast": [6, 5, 5], "return_forecast": [3, 3, 3], "demand_sd": 0.5},
        "default": {},
        "large": {
            "demand_forecast": list(range(60, 36, -1)),
            "return_forecast": list(range(20, 44)),
            "demand_sd": 2.0,
            "return_sd": 2.0,
            "holding_cost": 0.25,
            "return_holding_cost": 0.1,
        },
        "thesis-example": {
            "demand_forecast": [15, 14],
            "return_forecast": [9, 0],
            "demand_update_pmf": [0.3, 0.4, 0.3],
            "return_sd": 0.0,
            "final_order_cost": 10.0,
            "remanufacturing_cost": 10.0,
            "return_holding_cost": 0.8,
        },
        "hard": {
            "demand_forecast": [16, 15, 13, 9, 5, 2],
            "return_forecast": [16, 15, 13, 9, 5, 2],
            "demand_sd": 0.5,
            "return_sd": 3.0,
            "final_order_cost": 7.0,
            "remanufacturing_cost": 2.0,
            "holding_cost": 3.0,
            "return_holding_cost": 2.5,
            "backorder_cost": 20.0,
        },
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.return_forecast) != self.periods:
            raise ValueError(
                f"demand_forecast has {self.periods} entries but return_forecast has "
                f"{len(self.return_forecast)}; give one of each for every period."
            )
        for stream in ("demand", "return"):
            sd, pmfs = getattr(self, f"{stream}_sd"), self._pmfs(stream)
            if pmfs is not None and sd != type(self).model_fields[f"{stream}_sd"].default:
                raise ValueError(f"{stream}_update_pmf replaces {stream}_sd; give one of the two.")
            if sum(getattr(self, f"{stream}_forecast")) > MAX_UNITS:
                raise ValueError(f"{stream}_forecast adds to more than {MAX_UNITS:,}; count in larger units.")
            error = 3 * sd * (self.forecast_horizon - 1 + math.sqrt(self.periods))
            if self.periods * (sum(len(pmf) // 2 for pmf in pmfs) if pmfs else error) > MAX_ERROR:
                raise ValueError(
                    f"{stream}_{'update_pmf' if pmfs else 'sd'} lets the forecast errors add to more than "
                    f"{MAX_ERROR:,}; count in larger units, or shorten forecast_horizon."
                )
        return self

    def _pmfs(self, stream: str) -> tuple[tuple[float, ...], ...] | None:
        name = f"{stream}_update_pmf"
        given = getattr(self, name)
        return given and per_item(name, given, self.forecast_horizon, "forecast_horizon", "lead")

    @property
    def periods(self) -> int:
        """The length of an episode."""
        return len(self.demand_forecast)

    @property
    def shortage_costs(self) -> Floats:
        """The cost of a unit short in each period."""
        return np.array([self.backorder_cost] * (self.periods - 1) + [self.penalty_cost])

    @cached_property
    def demands(self) -> Forecasts:
        """How the demand forecasts evolve."""
        pmfs = self._pmfs("demand")
        forecasts = Forecasts.build(self.demand_forecast, self.forecast_horizon, self.demand_sd, pmfs)
        return forecasts.static() if self.forecast_updates == "none" else forecasts

    @cached_property
    def returns(self) -> Forecasts:
        """How the return forecasts evolve."""
        pmfs = self._pmfs("return")
        forecasts = Forecasts.build(self.return_forecast, self.forecast_horizon, self.return_sd, pmfs)
        return forecasts if self.forecast_updates == "both" else forecasts.static()

    def newsvendor_order(self, use_returns: bool) -> int:
        """The best final order if every return is remanufactured at once, or else if none is."""
        smallest, net_demand = 0, np.ones(1)
        orders = np.arange(self.demands.highest.sum() + 1)
        marginal_cost = np.full(orders.size, self.final_order_cost)
        for period, shortage_cost in enumerate(self.shortage_costs):
            smallest += self.demands.lowest[period]
            net_demand = np.convolve(net_demand, self.demands.errors[period])
            covered = np.interp(orders - smallest, np.arange(net_demand.size), np.cumsum(net_demand), left=0)
            marginal_cost += self.holding_cost * covered - shortage_cost * (1 - covered)
            if use_returns:
                least, returned = at_least_zero(self.return_forecast[period], self.returns.errors[period])
                smallest -= least + returned.size - 1
                net_demand = np.convolve(net_demand, returned[::-1])
        return int(np.count_nonzero(marginal_cost < -1e-12 * self.shortage_costs.max()))

    @cached_property
    def max_final_order(self) -> int:
        """Returns only make a shortage less likely, so no order above the best one without them pays."""
        return max(self.newsvendor_order(use_returns=False), 1)

    @cached_property
    def limits(self) -> Ints:
        """`[period]`: the least stock, the most stock plus returns, and the most returns, at its start."""
        returned = np.append(self.returns.highest[:-1], 0)
        steps = np.column_stack([-self.demands.highest, returned - self.demands.lowest, returned])
        steps[0, 1] += self.max_final_order
        return np.vstack([np.zeros((1, 3), dtype=np.int64), steps.cumsum(axis=0)])

    def build_dynamics(self) -> Dynamics:
        periods, (least, most, returns) = self.periods, self.limits.T
        demand = max(float(np.mean(self.demand_forecast)), 1.0)
        returned = max(float(np.mean(self.return_forecast)), 1.0)
        typical_stock = max(self.max_final_order / 4, 1.0)
        observed = [
            Variable(
                "period", 0, periods, (periods - 1) / 2, max(periods / 4, 0.5), description=_MEANING["period"]
            ),
            Variable(
                "stock",
                int(least.min()),
                int(most.max()),
                typical_stock / 2,
                typical_stock,
                description=_MEANING["stock"],
            ),
            Variable("returns", 0, int(returns.max()), returned, returned, description=_MEANING["returns"]),
        ]
        for stream, forecasts in (("demand", self.demands), ("return", self.returns)):
            low, high = min(int(forecasts.lowest.min()), 0), int(forecasts.highest.max())
            center, spread = float(np.mean(forecasts.initial)), max(np.ptp([*forecasts.lowest, high]) / 4, 1)
            observed += [
                Variable(
                    f"{stream}_forecast_{ahead}",
                    low,
                    high,
                    center,
                    float(spread),
                    description=_MEANING["forecast"],
                )
                for ahead in range(self.forecast_horizon - 1)
            ]
        prices = {
            "final_order_cost": self.final_order_cost,
            "remanufacturing_cost": self.remanufacturing_cost,
            "disposal_cost": max(self.disposal_cost, 0.0),
            "holding_cost": self.holding_cost,
            "return_holding_cost": self.return_holding_cost,
            "backorder_cost": self.backorder_cost,
            "penalty_cost": self.penalty_cost,
            "salvage_revenue": max(-self.disposal_cost, 0.0),
        }
        initial = np.array([self.demand_forecast, self.return_forecast], dtype=float)
        money = np.array([prices[name] for name in INFO.costs + INFO.revenues])
        most_returns = max(int(returns.max()), 1)
        return Dynamics(
            transition=transition,
            constants=(initial, *self.demands.sampling_tables(), *self.returns.sampling_tables(), money),
            observed=tuple(observed),
            decisions=(
                Decision("final_order", self.max_final_order, description=_MEANING["final_order"]),
                Decision("remanufacture", most_returns, description=_MEANING["remanufacture"]),
                Decision("dispose", most_returns, description=_MEANING["dispose"]),
            ),
            info=INFO,
            reward_scale=demand * float(np.sort(money)[-2:].mean() or 1.0),
            horizon=periods,
            clock="period",
        )

    def _forecast_columns(self, period: int) -> dict[str, tuple[int, int]]:
        """The initial value of each forecast on show in `period`, and how far it may have moved."""
        return {
            f"{stream}_forecast_{ahead}": (
                (forecasts.initial[period + ahead], reach(forecasts.known(period + ahead, ahead)))
                if period + ahead < self.periods
                else (0, 0)
            )
            for stream, forecasts in (("demand", self.demands), ("return", self.returns))
            for ahead in range(self.forecast_horizon - 1)
        }

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.broadcast_to(self._first_state, (envs, self._first_state.size))

    @cached_property
    def _first_state(self) -> Floats:
        return np.array([0, 0, 0, *(initial for initial, _ in self._forecast_columns(0).values())], float)

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return rng.random((steps, envs, 2 * self.forecast_horizon))

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        period, stock, returns = (int(given.get(name, 0)) for name in ("period", "stock", "returns"))
        least, most, most_returns = self.limits[period]
        ranges = {"returns": (returns, 0, most_returns), "stock": (stock, least, most - returns)}
        for column, (name, (initial, moved)) in enumerate(self._forecast_columns(period).items(), FORECASTS):
            state[:, column] = given.get(name, initial)
            ranges[name] = (int(given.get(name, initial)), initial - moved, initial + moved)
        for name, (value, low, high) in ranges.items():
            if not low <= value <= high:
                raise ParameterError(
                    f"In period {period}, {name} must be from {low} to {high}, not {value:g}."
                )

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock": observation[:, STOCK], "returns": observation[:, RETURNS]}

    def action_masks(self, observation: Floats) -> Bools:
        order, remanufacture, _ = (np.arange(each.largest + 1) for each in self.dynamics.decisions)
        on_hand = remanufacture <= observation[:, [RETURNS]]
        return np.hstack([(order == 0) | (observation[:, [PERIOD]] == 0), on_hand, on_hand])
