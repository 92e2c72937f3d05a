"""The solver and the agents of PoissonMultiEchelon."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from inv_envs.agents.core.bounds import are_exact
from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.core.tuning import TUNING_SEED
from inv_envs.agents.poisson import exact, foresight, search, windows
from inv_envs.agents.poisson.balance import Balance, Relaxation, cost_bound, relax, smooth_parts
from inv_envs.agents.poisson.chain import EXACT, MARGIN, BestResponse, Chain
from inv_envs.agents.poisson.rationing import Rationing, Terms
from inv_envs.agents.poisson.recursion import optimise
from inv_envs.agents.poisson.schedules import Schedule
from inv_envs.agents.poisson.stationary import half_lead_time_schedule, time_decomposition_schedule
from inv_envs.agents.poisson.stock_point import CHUNK, StockPoint
from inv_envs.agents.poisson.warehouse_rule import unit_tracking_schedule
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon

MOST_GRID_POINTS = 1e10
CLOSE = 0.01
"""A bracket of this width is not worth a bound by sampling."""
NO_COST = 1e-9
"""A cost that rounding alone can explain."""
RISK = 0.005
"""The chance that a bound which rests on a sample is wrong, for each of the two."""

SCHEDULES: Mapping[str, Callable[[PoissonMultiEchelon], Ints]] = {
    "unit-tracking": unit_tracking_schedule,
    "time-decomposition": time_decomposition_schedule,
    "half-lead-time": half_lead_time_schedule,
}


def _follow(name: str, model: PoissonMultiEchelon) -> Policy:
    return Schedule(SCHEDULES[name](model))


def _balance(model: PoissonMultiEchelon) -> Policy:
    return Balance(model, relax(model, None).echelon_levels)


def _tuned_balance(model: PoissonMultiEchelon) -> Policy:
    """`balance` with its `share`, which sets how much stock stays pooled, tuned by simulation."""
    levels = relax(model, None).echelon_levels
    rules = (Balance(model, levels, eighths / 8) for eighths in range(8, -1, -1))
    return max(rules, key=lambda rule: simulate(model, rule, envs=1024, seed=TUNING_SEED).mean())


def cross_dock_cost(model: PoissonMultiEchelon, discount: float | None) -> float:
    """A cost that some policy is sure to keep below: with an empty warehouse, each retailer stands alone."""
    cost = 0.0
    for stage in StockPoint.retailers(model, discount, share=0):
        alone = replace(stage, lead_time=stage.lead_time + model.supply_time)
        most_shipped = stage.rates.totals[0, -1] + stage.max_level
        in_transit = model.warehouse_holding_cost * stage.lead_time * most_shipped
        cost += alone.startup_cost + optimise(alone)[0][0, 0] + in_transit
    return cost * (1 + MARGIN)


@dataclass(frozen=True)
class _Found:
    """A policy as arrays, with its cost. That is the mean of `samples`, or exact where there are none."""

    cost: float
    arrays: Mapping[str, Array]
    samples: Floats | None = None

    @classmethod
    def sampled(cls, samples: Floats, arrays: Mapping[str, Array]) -> "_Found":
        return cls(float(samples.mean()), arrays, samples)


def _rationing_arrays(policy: Rationing, discount: float | None) -> dict[str, Array]:
    return {"rationing": np.array([discount or 1, *policy.terms])}


class PoissonMultiEchelonFamily(Family[PoissonMultiEchelon]):
    """The solver and the agents of PoissonMultiEchelon."""

    version = 7
    costly_agents = ("tuned-balance",)

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        several = {"balance": _balance, "tuned-balance": _tuned_balance}
        balance = {"clark-scarf": _balance} if self.model.retailers == 1 else several
        return {**balance, **{name: partial(_follow, name) for name in SCHEDULES}}

    def control_pays(self) -> bool:
        """No: the control variate would copy the hundreds of columns of outstanding orders at every step.

        Simulation then takes 25 to 60 times as long, and the confidence interval of a gap only halves.
        """
        return False

    def solution_name(self) -> str:
        return "best-known"

    def size(self) -> Size:
        model = self.model
        pieces = 2 * model.steps * smooth_parts(model).size
        units = sum(site.max_level for site in model.sites)
        if pieces * units > MOST_GRID_POINTS:
            return Size(
                np.inf, f"the bound needs {count(pieces * units)} grid points, above {MOST_GRID_POINTS:.0e}"
            )
        return Size(64 * (CHUNK + model.steps * units), f"{count(model.steps * units)} levels")

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        model = self.model
        if resources.fits(exact.size(model)):
            return self._exact(discount, resources)
        relaxed = cost_bound(model, discount, resources)
        found = self._by_chain(discount, resources, relaxed) or self._by_simulation(
            discount, resources, relaxed
        )
        bound, sampled = self._bound(discount, resources, relaxed, found.cost)
        details: dict[str, Any] = {"evaluation": "exact", "distance_to_bound": _distance(found.cost, bound)}
        interval, worst = None, found.cost * (1 + MARGIN)
        if found.samples is not None:
            error = Estimate.of(found.samples).error
            details |= {"evaluation": "simulated", "sampling_error": error}
            interval = (-found.cost - error, -found.cost + error)
            worst += (
                error * stdtrit(found.samples.size - 1, 1 - RISK) / stdtrit(found.samples.size - 1, 0.975)
            )
            worst = max(min(worst, cross_dock_cost(model, discount)), bound)
        sampled |= interval is not None
        return Answer(
            value=-found.cost,
            lower=-worst,
            upper=-bound,
            exact=False,
            sampled=interval is not None,
            bound_kind="statistical" if sampled else "numerical",
            confidence=1 - 2 * RISK if sampled else None,
            value_interval=interval,
            arrays=found.arrays,
            details=details | {"balance_bound": -max(relaxed.cost, 0.0)},
        )

    def _bound(
        self, discount: float | None, resources: Resources, relaxed: Relaxation, cost: float
    ) -> tuple[float, bool]:
        """The best bound that a policy of this `cost` calls for, and whether it rests on a sample."""
        model, added = self.model, 0.0
        if _distance(cost, relaxed.cost) > CLOSE / 2 and windows.work(model, relaxed) <= windows.MOST_WORK:
            added = windows.imbalance_cost(model, discount, relaxed, resources)
        if _distance(cost, relaxed.cost + added) > CLOSE:
            sampled = foresight.imbalance_cost(model, discount, relaxed.cost, RISK, resources)
            if sampled > added:
                return relaxed.cost + sampled, True
        return max(relaxed.cost + added, 0.0), False

    def _by_chain(self, discount: float | None, resources: Resources, relaxed: Relaxation) -> _Found | None:
        model = self.model
        if not search.affordable(
            self._chain(discount, Balance(model, relaxed.echelon_levels).levels), resources
        ):
            return None
        schedules = search.starting_schedules(model, discount, relaxed.echelon_levels)
        schedule = search.improve(model, discount, schedules, resources)
        if schedule is None or not search.affordable(
            chain := self._chain(discount, schedule), resources, slack=5
        ):
            return None

        resources.report("Evaluating the best policy")
        cost, _, table = chain.respond(schedule[:, 1:], *search.band(model, schedule[:, 0]))
        arrays = {"retailer_levels": schedule[:, 1:], "widths": np.array(chain.widths), "table": table}
        base = BestResponse(model, *arrays.values())
        # One retailer has nobody to leave a unit to.
        if model.retailers == 1 or not (
            better := search.rationed(model, discount, base, base, resources, quick=True)
        ):
            return _Found(cost, arrays)
        ours, theirs = (search.fresh_values(model, discount, each, resources) for each in (better, base))
        return _Found.sampled(cost + theirs - ours, arrays | _rationing_arrays(better, discount))

    def _by_simulation(self, discount: float | None, resources: Resources, relaxed: Relaxation) -> _Found:
        model, arrays = self.model, {}
        base = search.best_by_simulation(model, discount, relaxed.echelon_levels, resources)[0]
        # Rationing lowers levels itself, so it starts from the retailers' own optima.
        full = Balance(model, getattr(base, "echelon_levels", relaxed.echelon_levels), 1, discount)
        best = search.rationed(model, discount, full, base, resources)
        if best is not None:
            base, arrays = full, _rationing_arrays(best, discount)
        if isinstance(base, Balance):
            arrays |= {
                "echelon_levels": base.echelon_levels,
                "balance": np.array([base.share, discount or 1]),
            }
        else:
            arrays["levels"] = base.levels
        return _Found.sampled(-search.fresh_values(model, discount, best or base, resources), arrays)

    def _exact(self, discount: float | None, resources: Resources) -> Answer:
        best = exact.optimise(self.model, discount, resources)
        bound = max(best.bound - best.error, 0.0)
        cost = max(best.cost, bound)
        lower = -cost - best.error
        return Answer(
            value=-cost,
            lower=lower,
            upper=-bound,
            exact=are_exact(lower, -bound),
            bound_kind="numerical",
            arrays={"optimal_levels": best.table},
            details={"evaluation": "exact", "distance_to_bound": _distance(cost, bound)},
        )

    def _chain(self, discount: float | None, schedule: Ints) -> Chain:
        highest = search.band(self.model, schedule[:, 0])[1].max()
        return Chain.around(self.model, discount, schedule[:, 1:], int(highest), EXACT)

    def policy(self, answer: Answer) -> Policy:
        policy, arrays = self._base_policy(answer.arrays), answer.arrays
        if "rationing" not in arrays:
            return policy
        discount, *terms = arrays["rationing"].tolist()
        return Rationing(self.model, policy, Terms(*terms), discount)

    def _base_policy(self, arrays: Mapping[str, Array]) -> Policy:
        if "optimal_levels" in arrays:
            return exact.Table(self.model, arrays["optimal_levels"])
        if "levels" in arrays:
            return Schedule(arrays["levels"])
        if "balance" in arrays:
            return Balance(self.model, arrays["echelon_levels"], *arrays["balance"].tolist())
        return BestResponse(self.model, arrays["retailer_levels"], arrays["widths"], arrays["table"])


def _distance(cost: float, bound: float) -> float:
    """How far a cost lies above the bound, as a fraction of the bound."""
    if bound > 0:
        return max(cost / bound - 1, 0.0)
    return np.inf if cost > NO_COST else 0.0
