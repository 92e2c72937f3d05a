"""The expected cost of one unit, known as soon as the warehouse promises it to a retailer.

The unit that lifts a retailer's position to k serves its k-th coming demand, and first come, first served
fixes when it arrives. Given the number of demands in an interval, their times are order statistics. So a
*label* (the r-th of m demands) says all that observations can tell about a time.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from inv_envs.agents.poisson.stock_point import StockPoint, gauss, poisson_pmf, weight_at
from inv_envs.arrays import Floats
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.rates import CELLS


def label_count(demands: int) -> int:
    """Label 0 is an interval's start, and label m (m - 1) / 2 + r the r-th of its m demands."""
    return 1 + demands * (demands + 1) // 2


class UnitCosts:
    """Costs by label, where the warehouse's lead time is one interval. `order` sets the quadrature."""

    def __init__(self, model: PoissonMultiEchelon, discount: float | None, order: int) -> None:
        self.model, self.stages = model, StockPoint.retailers(model, share=0)
        self.units = max(stage.max_level for stage in self.stages)
        self.edges = np.arange(model.steps * CELLS + 1) * model.rates.width
        self.weights = weight_at(model, discount, self.edges + model.rates.width / 2)
        self._left = np.cumsum(self.weights[::-1])[::-1] * model.rates.width
        self.nodes, self.shares = gauss(np.array([0.0, 1.0]), order)
        self._waits = np.zeros((model.retailers, self.edges.size, self.units + 1))
        for cell in reversed(range(self.edges.size - 1)):
            for retailer, waits in enumerate(self._waits):
                waits[cell] = self._wait(retailer, self.edges[cell], cell)

    def _time_left(self, times: Floats | float) -> Floats:
        return np.asarray(np.interp(times, self.edges, self._left))

    def _wait(self, retailer: int, times: Floats | float, cell: int | None = None) -> Floats:
        """`[..., k]`: the expected time that counts until the retailer's k-th coming demand."""
        rates, times = self.stages[retailer].rates, np.minimum(times, self.edges[-1])
        cells = np.minimum(times // rates.width, self.edges.size - 2).astype(int) if cell is None else cell
        width = self.edges[cells + 1] - times
        mean = rates.cells[0, cells] * width / rates.width
        fewer = np.cumsum(poisson_pmf(mean[..., None] * _NODES, self.units), axis=-1)
        waits = _after(mean, self._waits[retailer, cells + 1])
        waits[..., 1:] += (self.weights[cells] * width)[..., None] * (_WEIGHTS @ fewer)
        return waits

    def _promise(self, now: Floats, supplied: Floats) -> Floats:
        """`[..., retailer, k]`: the cost from the promise on, less the warehouse's holding to the end."""
        costs = []
        for retailer, stage in enumerate(self.stages):
            arrival = np.maximum(now, supplied) + stage.lead_time
            held = _after(stage.rates.between(now, arrival)[0], self._wait(retailer, arrival))
            left = self._time_left(arrival)[..., None]
            late = self._time_left(now)[..., None] - left - self._wait(retailer, now) + held
            relief = self.model.warehouse_holding_cost * left
            costs.append(stage.holding_cost * held + stage.backorder_cost * late - relief)
        return np.stack(costs, axis=-2)

    def _times(self, step: int, shares: Floats) -> Floats:
        """When those shares of an interval's mean demand have passed."""
        edges = slice(step * CELLS, (step + 1) * CELLS + 1)
        totals = self.model.rates.totals[:, edges].sum(axis=0)
        return np.asarray(np.interp(totals[0] + shares * (totals[-1] - totals[0]), totals, self.edges[edges]))

    def _labels(self, step: int, demands: int) -> tuple[Floats, Floats]:
        """Times in an interval, and `[label, time]`, their weights."""
        count, rank = np.tril_indices(demands)
        weights = np.zeros((label_count(demands), 1 + self.nodes.size))
        weights[0, 0] = 1
        weights[1:, 1:] = self.shares * _density((rank, self.nodes), (count - rank, 1 - self.nodes))
        return np.append(self.edges[step * CELLS], self._times(step, self.nodes)), weights

    def tables(self, step: int, before: int, demands: int) -> tuple[Floats, Floats, Floats]:
        """The costs of an interval with up to `demands` demands, after one with up to `before`.

        Returns:
            `[retailer, k, order, unit]` for a unit that was ordered in the last interval, by both labels.
            One more unit label, the last, is for those ordered at this interval's start.
            `[retailer, k, order, r]` for a unit ordered at this interval's r-th demand.
            `[label]`: the warehouse's cost of holding to the end a unit that it orders then.
        """
        interval = self.model.decision_interval
        now, orders = self._labels(step, demands)
        then, units = self._labels(max(step - 1, 0), before)
        units = np.pad(units, (0, 1))
        units[-1, -1] = 1
        costs = self._promise(now[:, None], np.append(then + interval * (step > 0), now[0] + interval))
        old = np.einsum("ot,tsik,us->ikou", orders, costs, units, optimize=True)

        new = np.zeros((*old.shape[:3], demands + 1))
        rank = np.tril_indices(demands)[1]
        same = np.tensordot(orders, self._promise(now, now + interval), 1)
        new[:, :, 1 + np.arange(rank.size), rank + 1] = same[1:].transpose(1, 2, 0)
        # Given the order's time, the demands before it are order statistics of the time up to it.
        costs = self._promise(now[1:, None], self._times(step, np.outer(self.nodes, self.nodes)) + interval)
        earlier = np.einsum("ls,tsik->ltik", orders[1:, 1:], costs, optimize=True)
        for label, others in enumerate(rank.tolist(), start=1):
            rows = earlier[label_count(others - 1) - 1 : label_count(others) - 1]
            new[:, :, label, 1 : others + 1] = np.einsum("t,rtik->ikr", orders[label, 1:], rows)
        storage = self.model.warehouse_holding_cost * orders @ self._time_left(now + interval)
        return np.ascontiguousarray(old), new, storage


_NODES, _WEIGHTS = gauss(np.array([0.0, 1.0]), 4)


def _after(mean: Floats, waits: Floats) -> Floats:
    """`[..., k]`: the mean of `waits[..., k - demand]`, which is 0 once k demands have passed."""
    pmf = poisson_pmf(mean, waits.shape[-1])
    result = pmf[..., :1] * waits
    for demand in range(1, waits.shape[-1]):
        result[..., demand:] += pmf[..., demand, None] * waits[..., :-demand]
    return result


def _density(*sides: tuple[np.ndarray, Floats]) -> Floats:
    """`[label, node]`: the density of a uniform order statistic, from the count and room on each side."""
    logs = sum(xlogy(count[:, None], room) - gammaln(count + 1)[:, None] for count, room in sides)
    return np.asarray(np.exp(logs + gammaln(sum(count for count, _ in sides) + 2)[:, None]))
