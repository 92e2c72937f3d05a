"""Remanufacture-up-to, dispose-down-to policies (Bohner, theorem 4.1), and the ways to set their levels."""

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.final_order.solver import CostTables, backward_induction, tables_size
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.models.final_order.forecast_evolution import reach
from inv_envs.models.final_order.model import FORECASTS, PERIOD, RETURNS, STOCK, FinalOrder


class TwoLevelPolicy(Policy):
    """Remanufacture the stock up to one level, and dispose of returns until stock plus returns is at another.

    Attributes:
        final_order: The quantity bought in period 0.
        remanufacture_up_to: `[period, change]`, in units above the period's demand forecast. An infinite
            level means always or never.
        dispose_down_to: `[period, change]`, likewise.
        return_forecast_changes: `[change]`: the current return forecast less the initial one.
    """

    def __init__(
        self, model: FinalOrder, final_order: int, up_to: Floats, down_to: Floats, reads_demand: bool = True
    ) -> None:
        self._model, self._reads_demand = model, reads_demand
        self.final_order = final_order
        self.remanufacture_up_to, self.dispose_down_to = up_to, down_to
        self.return_forecast_changes = np.arange(up_to.shape[1]) - up_to.shape[1] // 2

    @classmethod
    def of(cls, model: FinalOrder, tables: CostTables, reads_demand: bool = True) -> "TwoLevelPolicy":
        up_to, down_to = (
            np.select([level == tables.levels[0], level == tables.levels[-1]], [-np.inf, np.inf], level)
            for level in (tables.remanufacture_up_to, tables.dispose_down_to)
        )
        return cls(model, tables.final_order, up_to, down_to, reads_demand)

    def levels(
        self, period: int, demand_forecast: int | None = None, return_forecast: int | None = None
    ) -> tuple[float, float]:
        """The remanufacture-up-to and dispose-down-to levels in units; forecasts default to the initial."""
        model = self._model
        if period not in range(1, model.periods):
            raise ParameterError(f"period must be from 1 to {model.periods - 1}, not {period!r}.")
        moved = reach(model.returns.known(period))
        change = 0 if return_forecast is None else return_forecast - model.return_forecast[period]
        if change not in range(-moved, moved + 1):
            raise ParameterError(
                f"return_forecast must be a whole number within {moved} of {model.return_forecast[period]} "
                f"in period {period}, not {return_forecast!r}."
            )
        if demand_forecast is None or not self._reads_demand:
            demand_forecast = model.demand_forecast[period]
        cell = int(period), np.abs(self.return_forecast_changes - change).argmin()
        up_to, down_to = self.remanufacture_up_to[cell], self.dispose_down_to[cell]
        return float(demand_forecast + up_to), float(demand_forecast + down_to)

    def locate(self, observation: Floats) -> tuple[Ints, Ints, Ints]:
        """Each env's period, its column in the tables of levels, and its forecast-corrected stock."""
        model, widest = self._model, self.return_forecast_changes[-1]
        period = np.minimum(observation[:, PERIOD].astype(np.int64), model.periods - 1)
        forecast, change = np.array(model.demand_forecast)[period], np.zeros(len(observation))
        if model.forecast_horizon > 1:
            returned = observation[:, FORECASTS + model.forecast_horizon - 1]
            change = np.clip(returned - np.array(model.return_forecast)[period], -widest, widest)
            forecast = observation[:, FORECASTS] if self._reads_demand else forecast
        return period, (change + widest).astype(np.int64), (observation[:, STOCK] - forecast).astype(np.int64)

    def act(self, observation: Floats, memory: Floats) -> Ints:
        period, change, stock = self.locate(observation)
        returns = observation[:, RETURNS]
        remanufacture = np.clip(self.remanufacture_up_to[period, change] - stock, 0, returns)
        dispose = np.clip(stock + returns - self.dispose_down_to[period, change], 0, returns - remanufacture)
        return np.column_stack([self.final_order * (period == 0), remanufacture, dispose]).astype(np.int64)


def _planned(model: FinalOrder, believed: FinalOrder) -> TwoLevelPolicy:
    Resources(scalable=["newsvendor"]).require(tables_size(believed))
    return TwoLevelPolicy.of(
        model, backward_induction(believed), reads_demand=believed.forecast_updates != "none"
    )


def current_forecasts_only(model: FinalOrder) -> TwoLevelPolicy:
    """The best policy that reads the forecasts of the current period, and none of those beyond."""
    return _planned(model, model)


def demand_updates_only(model: FinalOrder) -> TwoLevelPolicy:
    """The best policy that reads the current demand forecast, and keeps the initial return forecasts."""
    return _planned(
        model, model.replace(forecast_updates="demand") if model.forecast_updates == "both" else model
    )


def static_forecast(model: FinalOrder) -> TwoLevelPolicy:
    """The best policy that keeps all initial forecasts: the basic model of equations 4.25 to 4.27."""
    return _planned(model, model.replace(forecast_updates="none"))


def newsvendor(model: FinalOrder) -> TwoLevelPolicy:
    """Buy for demand net of all returns, remanufacture for one period at a time, and dispose at the end."""
    up_to = np.empty((model.periods, 1))
    for period, shortage_cost in enumerate(model.shortage_costs):
        surprise = model.demands.updates[period][0]
        covered = np.cumsum(np.append(0.0, surprise))
        marginal_cost = model.holding_cost * covered - shortage_cost * (1 - covered)
        if period == model.periods - 1:
            marginal_cost += model.remanufacturing_cost - model.disposal_cost
        paying = int(np.count_nonzero(marginal_cost < -1e-12 * shortage_cost))
        up_to[period] = {0: -np.inf, covered.size: np.inf}.get(paying, paying - 1 - reach(surprise))
    return TwoLevelPolicy(model, model.newsvendor_order(use_returns=True), up_to, np.full_like(up_to, np.inf))
