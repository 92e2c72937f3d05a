"""The whole problem as one mixed-integer linear program on HiGHS (Bohner, eqs. 3.7 to 3.40).

The thesis links selections to suppliers with big-M rows. Here each product takes a convex combination of
selections whose members match its orders, which is tight and needs no binary per selection.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np

from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.supplier_failure.problem import TOLERANCE, Restriction
from inv_envs.agents.supplier_failure.tables import members
from inv_envs.arrays import Floats, Ints
from inv_envs.models.supplier_failure.market import ROUNDING, Market

_Terms = list[tuple[int, float]]
_SPARED = dict.fromkeys(
    ("mip_allow_restart", "mip_heuristic_run_feasibility_jump", "mip_heuristic_run_root_reduced_cost"), False
)
"""Steps that cost more than they save once a good allocation is known. HiGHS ignores those that it lacks."""


def program_size(market: Market) -> Size:
    """The memory of the integer program."""
    columns = market.demand.size << market.risk.size
    return Size(400 * columns * market.risk.size, f"The integer program's {count(columns)} selections")


def _segments(bills: Floats, lot: int) -> Iterator[tuple[int, int, float, float]]:
    """Runs of lots on which `bills[quantity]` is linear: the fewest and most lots, intercept and slope."""
    costs = bills[::lot].tolist()
    first = 1
    while first < len(costs):
        last, slope = first, 0.0
        if costs[first] < np.inf:
            if first + 1 < len(costs) and costs[first + 1] < np.inf:
                slope = costs[first + 1] - costs[first]
            while last + 1 < len(costs) and (
                abs(costs[last + 1] - costs[first] - slope * (last + 1 - first)) <= 1e-11 * costs[first]
            ):
                last += 1
            yield first, last, costs[first] - slope * first, slope
        first = last + 1


def _run(highs: highspy.Highs, resources: Resources) -> None:
    """Solve in a thread of its own, so that this one can show progress and act on Ctrl-C.

    HiGHS keeps a thread pool per calling thread, so this also leaves alone one that the user has started.
    """
    gap, cancelled = np.inf, False

    def check_in(event: Any) -> None:
        nonlocal gap
        gap = event.data_out.mip_gap
        event.interrupt(cancelled)

    highs.cbMipInterrupt.subscribe(check_in)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(highs.run)
        try:
            while not wait([running], timeout=0.2).done:
                resources.report(f"The integer program's gap is {gap:.2%}")
        finally:
            cancelled = True
    running.result()


class Program:
    """The program over the orders with finite `bills` and the selections with finite `penalties`.

    With `tiers[supplier]`, each supplier must reach that volume tier and charges its price.
    """

    def __init__(
        self,
        market: Market,
        bills: Floats,
        penalties: Floats,
        restriction: Restriction,
        tiers: Ints | None = None,
    ) -> None:
        self._market = market
        # HiGHS's tolerances are absolute, so money is counted in a unit that puts prices near 10. The lowest
        # prices set it: a prohibitive one would sink all costs that matter below the tolerances.
        self._unit = 10.0 ** (round(np.log10(market.price.min(axis=1).mean())) - 1)
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[_Terms, float, float]] = []
        products, suppliers = market.price.shape
        # By product and supplier: the terms that add up to the quantity, and to whether it is positive.
        self._quantity: list[list[_Terms]] = [[[] for _ in range(suppliers)] for _ in range(products)]
        self._chosen: list[list[_Terms]] = [[[] for _ in range(suppliers)] for _ in range(products)]
        member, offered = members(suppliers), restriction.offered(suppliers)
        wanted = (penalties < np.inf).T @ member & offered
        everyone: _Terms = []
        for supplier in range(suppliers):
            options = (
                np.flatnonzero(market.volume_breaks[supplier] < np.inf)
                if tiers is None
                else [tiers[supplier]]
            )
            used = self._add_supplier(supplier, options, np.flatnonzero(wanted[:, supplier]), bills)
            needed = restriction.suppliers is not None and offered[supplier]
            self._rows.append((used, float(needed or (tiers is not None and tiers[supplier] > 0)), 1))
            everyone += used
        if restriction.count is not None:
            self._rows.append((everyone, restriction.count, restriction.count))
        for product, demand in enumerate(market.demand):
            self._rows.append(([term for terms in self._quantity[product] for term in terms], demand, demand))
            selections = np.flatnonzero(penalties[:, product] < np.inf)
            weights = np.array([self._column(cost, 1, False) for cost in penalties[selections, product]])
            self._rows.append(([(weight, 1.0) for weight in weights], 1, 1))
            for supplier, chosen in enumerate(self._chosen[product]):
                self._rows.append(
                    (chosen + [(weight, -1.0) for weight in weights[member[selections, supplier]]], 0, 0)
                )

    def _column(self, cost: float, upper: float, integer: bool = True) -> int:
        self._columns.append((cost / self._unit, upper, integer))
        return len(self._columns) - 1

    def _add_supplier(self, supplier: int, tiers: Iterable[int], products: Ints, bills: Floats) -> _Terms:
        """Add a supplier's orders at each volume tier. Returns the terms that say whether it is used."""
        market, used = self._market, []
        for tier in tiers:
            factor = market.volume_factors[supplier, tier]
            active = self._column(market.management_cost[supplier], 1)
            used.append((active, 1.0))
            threshold = market.volume_breaks[supplier, tier]
            volume = [(active, -threshold * (1 - ROUNDING))]
            orders = [(active, -1.0)]
            for product in products:
                lot, picks = int(market.lot_size[product, supplier]), []
                for fewest, most, intercept, slope in _segments(bills[product, supplier], lot):
                    pick, lots = self._column(factor * intercept, 1), self._column(factor * slope, most)
                    self._rows.append(([(lots, 1), (pick, -fewest)], 0, np.inf))
                    self._rows.append(([(lots, 1), (pick, -most)], -np.inf, 0))
                    picks.append((pick, 1.0))
                    self._quantity[product][supplier].append((lots, lot))
                    volume.append((lots, min(lot * market.price[product, supplier], threshold)))
                self._rows.append(([*picks, (active, -1.0)], -np.inf, 0))
                self._chosen[product][supplier] += picks
                orders += picks
            if threshold > 0:  # Discounts grow with the tier, so no upper limit on the volume is needed.
                unit = max(self._unit, threshold / 1e6)
                self._rows.append(([(column, money / unit) for column, money in volume], 0, np.inf))
            self._rows.append((orders, 0, np.inf))
        return used

    def solve(
        self, resources: Resources, seconds: float = np.inf, cutoff: float = np.inf
    ) -> tuple[Ints | None, float]:
        """The best allocation found, if any, and a lower bound. Costs above `cutoff` are not searched."""
        highs = self._load()
        options = {
            "threads": 1,
            "time_limit": max(float(seconds), 0.0),
            "objective_bound": float(cutoff) / self._unit,
            "mip_rel_gap": TOLERANCE / 10,
            "mip_abs_gap": 0.0,
            "mip_feasibility_tolerance": 1e-8,
        }
        if cutoff < np.inf:
            options |= _SPARED
        for name, value in options.items():
            highs.setOptionValue(name, value)
        _run(highs, resources)
        status, info, known = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        if status in (known.kInfeasible, known.kObjectiveBound):
            return None, cutoff
        if status not in (known.kOptimal, known.kTimeLimit):
            raise RuntimeError(f"HiGHS stopped with the status {highs.modelStatusToString(status)!r}.")
        allocation = None
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            values = highs.getSolution().col_value
            allocation = np.array(
                [
                    [sum(round(values[lots]) * lot for lots, lot in terms) for terms in row]
                    for row in self._quantity
                ],
                dtype=np.int64,
            )
        return allocation, min(info.mip_dual_bound * self._unit, cutoff)

    def _load(self) -> highspy.Highs:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        cost, upper, integer = (np.array(part, dtype=float) for part in zip(*self._columns, strict=True))
        index = np.arange(cost.size, dtype=np.int32)
        highs.addVars(cost.size, np.zeros(cost.size), upper)
        highs.changeColsCost(cost.size, index, cost)
        highs.changeColsIntegrality(cost.size, index, integer.astype(np.uint8))
        terms, low, high = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, terms[:-1])], dtype=np.int32)
        columns, values = np.array([term for row in terms for term in row], dtype=float).T.copy()
        bounds = np.array(low, dtype=float), np.array(high, dtype=float)
        if highs.addRows(len(terms), *bounds, values.size, starts, columns.astype(np.int32), values) == (
            highspy.HighsStatus.kError
        ):
            raise RuntimeError(
                "HiGHS refused the program's coefficients: they span too many orders of magnitude."
            )
        return highs
