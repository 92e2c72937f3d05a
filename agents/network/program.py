"""The linear program of a finite network with known demand: the hindsight bound, and `rolling-lp`."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from inv_envs.agents.core import progress
from inv_envs.agents.core.bounds import SCALE_ADVICE, PrecisionError
from inv_envs.agents.core.policy import Policy
from inv_envs.arrays import Floats
from inv_envs.models.network.model import NetworkModel
from inv_envs.models.network.transition import OUTSIDE

_REMEMBERED = 200_000
"""How many states' actions a policy keeps, where quantities are whole and states therefore recur."""


class Program:
    """The best profit over the last `periods` periods, from a given state and with known demand.

    For each period the variables are the shipments, closing stocks, sales and shortages. The rows are each
    site's stock balance, what it can ship, and each demand's balance. Quantities may be fractional, and sales
    may be held back, so the program is a relaxation of the env.
    """

    def __init__(self, model: NetworkModel, periods: int) -> None:
        network, sites, links = model.network, model.network.sites, model.network.links
        self.model, self.periods, count = model, periods, network.customers.size
        self._weights = weights = model.period_discount ** np.arange(periods)
        widths = np.cumsum([len(links), len(sites), count, count])
        ship, stock, sales, short = np.split(
            np.arange(widths[-1] * periods).reshape(-1, periods), widths[:-1]
        )
        heights = np.cumsum([len(sites), len(sites), count, len(sites)])
        rows = np.arange(heights[-1] * periods).reshape(-1, periods)
        balance, shippable, demand, outflow = np.split(rows, heights[:-1])
        self._ship, self._sales = ship, sales.ravel().astype(np.int32)
        self._balance, self._shippable, self._demand = balance, shippable, demand

        entries = [
            (balance, stock, 1),
            (balance[:, 1:], stock[:, :-1], -1),
            (shippable[:, 1:], stock[:, :-1], -1),
        ]
        entries += [(balance[network.customers], sales, 1), (demand, sales, 1), (demand, short, 1)]
        if not model.lost_sales:
            entries.append((demand[:, 1:], short[:, :-1], -1))
        cost, upper = np.zeros(ship.size + stock.size + 2 * sales.size), np.full(widths[-1] * periods, np.inf)
        so_far = np.append(0.0, weights.cumsum())
        for link, shipped in zip(links, ship, strict=True):
            lead_time, arriving = link["lead_time"], shipped[: max(periods - link["lead_time"], 0)]
            entries.append((balance[link["target"], lead_time:], arriving, -1))
            if lead_time and not model.ship_first:
                entries.append((shippable[link["target"], lead_time:], arriving, -1))
            if link["source"] != OUTSIDE:
                entries += [(each[link["source"]], shipped, 1) for each in (balance, shippable, outflow)]
            under_way = so_far[np.minimum(np.arange(periods) + lead_time, periods)] - so_far[:-1]
            cost[shipped] = link["unit_cost"] * weights + link["transit_cost"] * under_way
            upper[shipped] = link["max_order"]
        cost[stock] = np.outer(sites["holding_cost"], weights)
        cost[short] = np.outer(sites["shortage_cost"][network.customers], weights)
        cost[sales] = -np.outer(sites["price"][network.customers], weights)
        self._limits = np.full(rows.size, np.inf)
        self._limits[outflow] = sites["max_outflow"][:, None]
        # Each column of the pipelines: its link, and the period in which it arrives.
        self._link = np.repeat(np.arange(len(links)), links["lead_time"])
        self._due = np.arange(len(sites), network.columns) - links["pipeline"][self._link]
        self._sunk = links["transit_cost"][self._link] * so_far[np.minimum(self._due, periods)]

        # The solver's tolerances are absolute, so it gets costs and quantities of about 1.
        self._money = (
            float(np.exp(np.log(np.abs(first[first != 0])).mean()))
            if (first := cost[::periods]).any()
            else 1.0
        )
        self._unit = float(network.demand.mean.mean())
        values = np.concatenate([np.full(row.size, float(value)) for row, _, value in entries])
        places = [np.concatenate([np.ravel(entry[axis]) for entry in entries]) for axis in (0, 1)]
        matrix = sparse.csc_array((values, tuple(places)), shape=(rows.size, cost.size))
        # Rows that cannot bind only slow the solver down.
        idle = np.append(shippable[sites["ships"] == 0], outflow[~np.isfinite(sites["max_outflow"])])
        self._kept = np.setdiff1d(rows, idle)
        self._highs = _highs(sparse.csc_array(matrix[self._kept]), cost / self._money, upper / self._unit)
        self._basis = None
        self.solve(model.start(np.random.default_rng(0), 1)[0], np.tile(network.demand.mean, (periods, 1)))
        self._basis = self._highs.getBasis()

    def solve(self, state: Floats, demand: Floats) -> float:
        """The best profit from `state[column]` if the demands are `demand[period, column]`."""
        network, highs = self.model.network, self._highs
        stocks, pipelines = state[: len(network.sites)], state[len(network.sites) : network.columns]
        soon = self._due < self.periods
        arrivals = np.zeros((len(stocks), self.periods))
        np.add.at(arrivals, (network.links["target"][self._link[soon]], self._due[soon]), pipelines[soon])
        upper, held = self._limits.copy(), np.maximum(stocks, 0)
        upper[self._balance], upper[self._demand] = arrivals, demand.T
        upper[self._shippable] = 0 if self.model.ship_first else arrivals
        upper[self._balance[:, 0]] += held
        upper[self._shippable[:, 0]] += held
        upper[self._demand[:, 0]] += (held - stocks)[network.customers]
        lower = np.full(upper.size, -np.inf)
        lower[self._balance], lower[self._demand] = upper[self._balance], upper[self._demand]
        _set_rows(highs, lower[self._kept] / self._unit, upper[self._kept] / self._unit)
        if not network.demand.cut:  # A return is a negative sale.
            least = np.minimum(demand.T, 0).ravel() / self._unit
            highs.changeColsBounds(least.size, self._sales, least, np.full(least.size, np.inf))
        if self._basis is not None:
            # Always the same start, so that ties between plans are broken by the arguments alone.
            highs.clearSolver()
            highs.setBasis(self._basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise PrecisionError(f"The network's linear program could not be solved. {SCALE_ADVICE}")
        return float(-highs.getObjectiveValue() * self._money * self._unit - self._sunk @ pipelines)

    def shipments(self) -> Floats:
        """The last solution's shipments, as `[period, link]`."""
        values = np.array(self._highs.getSolution().col_value[: self._ship.size])
        return values.reshape(self._ship.shape).T * self._unit


def _highs(matrix: Any, cost: Floats, upper: Floats) -> Any:
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, np.zeros(cost.size), upper
    program.row_lower_ = program.row_upper_ = np.zeros(matrix.shape[0])
    stored = program.a_matrix_
    stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "presolve": "off",
        "simplex_dual_edge_weight_strategy": 1,
    }.items():
        highs.setOptionValue(name, value)
    highs.passModel(program)
    return highs


def _set_rows(highs: Any, lower: Floats, upper: Floats) -> None:
    if hasattr(highs, "changeRowsBounds"):
        highs.changeRowsBounds(lower.size, np.arange(lower.size, dtype=np.int32), lower, upper)
    else:  # Older versions of highspy.
        for row, bounds in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
            highs.changeRowBounds(row, *bounds)


def hindsight_profits(model: NetworkModel, demand: Floats) -> Floats:
    """The best profit on each path of `demand[period, path, column]`, had it been known from the start."""
    program, start = Program(model, len(demand)), model.start(np.random.default_rng(0), 1)[0]
    profits = np.empty(demand.shape[1])
    for path in range(profits.size):
        progress.report(f"Hindsight: path {path + 1:,} of {profits.size:,}")
        profits[path] = program.solve(start, demand[:, path])
    return profits


class RollingProgram(Policy):
    """In each period, the first shipments of the best plan for the remaining periods under mean demand."""

    def __init__(self, model: NetworkModel) -> None:
        self._model = model
        self._programs: dict[int, Program] = {}
        self._actions: dict[bytes, Floats] = {}

    def act(self, observation: Floats, memory: Floats) -> Floats:
        return np.array([self._action(state) for state in observation + 0.0])

    def _action(self, state: Floats) -> Floats:
        if (known := self._actions.get(key := state.tobytes())) is not None:
            return known
        network, left = self._model.network, (self._model.periods or 0) - int(state[-1])
        if left < 1:
            return np.zeros(len(network.links))
        if left not in self._programs:
            # All the programs of a long horizon would fill memory.
            self._programs = self._programs if len(self._programs) < 64 else {}
            self._programs[left] = Program(self._model, left)
        self._programs[left].solve(state, np.tile(network.demand.mean, (left, 1)))
        action = self._programs[left].shipments()[0]
        if network.whole:
            for outgoing in filter(None, network.outgoing):  # Rounding running totals overdraws no source.
                action[outgoing] = np.diff(np.rint(action[outgoing].cumsum().round(6)), prepend=0)
            action = np.rint(action.round(6))
        action = action.clip(0, network.links["max_order"])
        if network.whole and len(self._actions) < _REMEMBERED:
            self._actions[key] = action
        return action

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_programs": {}, "_actions": {}}  # A solver cannot be copied.

    def __deepcopy__(self, memo: dict[int, Any]) -> "RollingProgram":
        return RollingProgram(self._model)
