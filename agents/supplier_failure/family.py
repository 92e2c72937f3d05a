"""The solver and the reference agents of SupplierFailure-v0."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.supplier_failure import search
from inv_envs.agents.supplier_failure.action_values import ActionValues, RecoveringPlan, has_action_values
from inv_envs.agents.supplier_failure.control_variate import ControlVariate
from inv_envs.agents.supplier_failure.genetic import genetic
from inv_envs.agents.supplier_failure.heuristics import cheapest, dual_source, tuned_sourcing
from inv_envs.agents.supplier_failure.plans import AllocationPolicy
from inv_envs.agents.supplier_failure.problem import MAX_SUPPLIERS, Restriction, Result
from inv_envs.agents.supplier_failure.search import Search, tier_vectors
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters, Positive
from inv_envs.models.supplier_failure.market import Market, expected_costs
from inv_envs.models.supplier_failure.model import SupplierFailure

Method = Literal["tiers", "milp"]

CONFIDENCE = 0.99
"""The level of the bounds on a mean over randomized episodes."""

_COSTS = ("purchase_cost", "management_cost", "expected_penalty_cost")
_SCORED_CELLS = 2_000_000


def _too_many_tiers() -> Size:
    return Size(
        math.inf,
        f"over {search.MAX_TIER_VECTORS:,} combinations of volume tiers are feasible. Pass time_limit for "
        "the best allocation found and a bound, or method='milp' for a proof that may take hours",
    )


class _Options(Parameters):
    method: Method
    time_limit: Positive | None

    def run(self, market: Market, restriction: Restriction, resources: Resources | None = None) -> Result:
        solver = Search(market, restriction, self.time_limit, resources)
        return solver.run() if self.method == "tiers" else solver.run_program()


def _allocate(market: Market, options: _Options) -> Ints:
    return options.run(market, Restriction()).allocation


class SupplierFailureFamily(Family[SupplierFailure]):
    """The solver and the agents of SupplierFailure."""

    version = 3
    costly_agents = ("tuned-sourcing",)
    why_no_values = (
        "they are tabulated only for one product of moderate size, with a free choice of suppliers"
    )

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {
            "genetic": genetic,
            "tuned-sourcing": tuned_sourcing,
            "dual-source": dual_source,
            "cheapest": cheapest,
        }

    def size(self) -> Size:
        market = self.model.market
        products, suppliers = market.price.shape
        if suppliers > MAX_SUPPLIERS:
            return Size(
                math.inf, f"{suppliers} suppliers, where an exact solve takes {MAX_SUPPLIERS} at most"
            )
        by_selection = (10 * products + 4 * suppliers) << suppliers
        by_quantity = market.reach.shape[2] * ((3 << (suppliers + 1) // 2) + 6 * products * suppliers)
        return Size(
            8 * (by_selection + by_quantity), f"{count(products << suppliers)} selections of suppliers"
        )

    def size_without_options(self) -> Size:
        size = self.size()
        return (
            _too_many_tiers() if size.bytes < math.inf and self._has_too_many_tiers(Restriction()) else size
        )

    def solve(
        self,
        discount: float | None,
        resources: Resources,
        *,
        suppliers: Collection[int] | None = None,
        supplier_count: int | None = None,
        method: Method = "tiers",
        time_limit: float | None = None,
    ) -> Answer:
        """Find the allocation with the least total expected cost.

        Args:
            suppliers: Use exactly these, counted from 1. The value and bounds are then those of that choice.
            supplier_count: Use exactly this many, likewise.
            method: "tiers", the fast search, or "milp", the general integer program.
            time_limit: Seconds after which to return the best allocation and a bound; per episode with
                `randomize`.
        """
        if discount is not None:
            raise ParameterError("discount has no meaning here: all orders belong to one period.")
        options = _Options(method=method, time_limit=time_limit)
        restriction = Restriction.checked(self.model, suppliers, supplier_count)
        if method == "tiers" and time_limit is None and self._has_too_many_tiers(restriction):
            resources.require(_too_many_tiers())
        if self.model.randomize:
            return self._solve_sample(options, resources)
        market = self.model.market
        result = options.run(market, restriction, resources)
        costs = expected_costs(market, result.allocation[None])[0]
        details: dict[str, Any] = {"restricted_to": str(restriction)} if restriction else {}
        details |= dict(zip(_COSTS, costs.tolist(), strict=True))
        details["suppliers"] = (np.flatnonzero(result.allocation.any(axis=0)) + 1).tolist()
        details["allocation"] = [
            {
                "product": product + 1,
                "supplier": supplier + 1,
                "quantity": int(result.allocation[product, supplier]),
            }
            for product, supplier in np.argwhere(result.allocation).tolist()
        ]
        return Answer(
            value=-result.cost,
            lower=-result.cost,
            upper=-result.bound,
            exact=result.proven,
            arrays={"allocation": result.allocation},
            details=details,
            reusable=result.proven,
        )

    def _has_too_many_tiers(self, restriction: Restriction) -> bool:
        """Whether the episode with the most business would be left to the integer program."""
        model = self.model
        busiest = model.market._replace(
            demand=np.array([options[-1] for options in model.possible_demands]),
            price=model.market.price * (model.percent_range[1] / 100),
        )
        return busiest.demand.size > 1 and tier_vectors(busiest, restriction) is None

    def _solve_sample(self, options: _Options, resources: Resources) -> Answer:
        """The mean optimum, estimated from sampled episodes that are each solved on their own."""
        model, episodes = self.model, self.scoring_episodes()
        demands: list[Ints] = []
        costs: list[Floats] = []
        bounds: list[float] = []
        proven = options.time_limit is None
        for row in model.start(np.random.default_rng(0), episodes):
            resources.report(f"Solving episode {len(costs) + 1} of {episodes}")
            market = model.episode(row)
            result = options.run(market, Restriction(), resources)
            demands.append(market.demand)
            costs.append(expected_costs(market, result.allocation[None])[0])
            bounds.append(result.bound)
            proven &= result.proven
        mean_demand = [possible.mean() for possible in model.possible_demands]
        control = ControlVariate((np.array(demands) - mean_demand) @ model.market.price.mean(axis=1))
        totals, parts = np.sum(costs, axis=1), np.transpose(costs)
        cost, margin = control.mean(totals), control.margin(totals, 0.95)
        least = control.mean(np.array(bounds)) - control.margin(np.array(bounds), CONFIDENCE)
        return Answer(
            value=-cost,
            lower=-cost - control.margin(totals, CONFIDENCE),
            upper=-min(least, cost),
            exact=False,
            bound_kind="statistical",
            confidence=CONFIDENCE,
            value_interval=(-cost - margin, -cost + margin),
            optimal_policy=proven,
            details={
                "sampled_episodes": episodes,
                "margin_of_error": margin,
                **{name: control.mean(part) for name, part in zip(_COSTS, parts, strict=True)},
                "method": options.method,
                **({} if options.time_limit is None else {"time_limit": options.time_limit}),
            },
            sampled=True,
            reusable=options.time_limit is None,
        )

    def policy(self, answer: Answer) -> Policy:
        if self.model.randomize:
            options = _Options(method=answer.details["method"], time_limit=answer.details.get("time_limit"))
            return AllocationPolicy(self.model, partial(_allocate, options=options))
        if self._knows_every_state(answer):
            return RecoveringPlan(self.model, answer.arrays["allocation"])
        return AllocationPolicy(self.model, None, answer.arrays["allocation"])

    def regret(self, answer: Answer) -> Regret | None:
        return ActionValues(self.model).regret if self._knows_every_state(answer) else None

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions | None:
        if not self._knows_every_state(answer):
            return None
        table = ActionValues(self.model)

        def state_values(observation: Floats) -> Floats:
            least = table.costs(observation).min(axis=1)
            return np.where(np.isfinite(least), -least, np.nan)

        return ValueFunctions(state_values, table.regret)

    def _knows_every_state(self, answer: Answer) -> bool:
        return answer.exact and "restricted_to" not in answer.details and has_action_values(self.model)

    def scoring_episodes(self) -> int:
        products, suppliers, quantities = self.model.market.legal.shape
        usual = super().scoring_episodes() if not self.model.randomize else 512 if products == 1 else 32
        # At each step, every episode has a row of orders and a row of quantities.
        width = products * suppliers + quantities
        affordable = min(_SCORED_CELLS // width, 100 * _SCORED_CELLS // (width * products * suppliers))
        return min(usual, max(affordable, 32))
