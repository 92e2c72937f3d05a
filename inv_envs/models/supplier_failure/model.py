"""Supplier selection and order allocation under failure risk and discounts (Bohner, chapter 3)."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.model import Decision, Dynamics, Variable
from inv_envs.errors import ParameterError
from inv_envs.models.supplier_failure.episode import (
    INFO,
    REMAINING,
    STEP,
    Columns,
    draw_failures,
    fill_masks,
    transition,
)
from inv_envs.models.supplier_failure.market import Market
from inv_envs.models.supplier_failure.parameters import SupplierParameters

_MEANING = {
    "step": "The orders placed so far, those of zero units included.",
    "remaining": "The current product's demand that is not yet ordered.",
    "at_product": "1 for the current product. Only with several products.",
    "at_supplier": "1 for the current supplier.",
    "ordered": "The order of a product (the first number) at a supplier (the second).",
    "volume": "The purchase volume at that supplier, at base prices. Only with volume discounts.",
    "demand": "With `randomize`: that product's demand in this episode. Only demands that orders can add "
    "up to are drawn.",
    "price_percent": "With `randomize`: this episode's price of a product at a supplier, in percent of "
    "`base_price`.",
    "risk_percent": "With `randomize`: that supplier's risk in this episode, in percent of "
    "`failure_probability`.",
    "quantity": "The order at the current supplier. It is legal if it is zero or a lot that the supplier "
    "accepts, and the later suppliers can deliver the rest exactly; `action_masks()` shows which. Any "
    'other quantity is replaced by the nearest legal one (the smaller in a tie), which `info["quantity"]` '
    "reports.",
}

__all__ = ["SupplierFailure"]


class SupplierFailure(SupplierParameters):
    """Buying known demands from suppliers that give discounts and may fail (Bohner, chapter 3).

    ## Description
    One step per product and supplier places an order; a product's orders add up to its demand. Then
    suppliers fail. Those that survive make up for the others, up to their capacity, but only in products
    that were ordered from them. Products and suppliers count from 1. `market` holds the parameters
    as arrays.

    ## Rewards
    Minus the change in purchase and management cost. The last step also pays `penalty_cost` per unit that
    is not delivered: for the sampled failures, or in expectation with `penalty="expected"`.

    ## Start
    Nothing is ordered. With `randomize`, demands, prices and risks are drawn uniformly within `variation`
    of the instance's.

    ## End
    The episode terminates after products x suppliers steps.
    """

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {
            "instance": None,
            "demand": 12,
            "base_price": 10,
            "capacity": [12, 10, 8],
            "min_order": 2,
            "price_breaks": [6, 9],
            "quantity_discounts": [[0.15, 0.3], [0.1, 0.2], [0.05, 0.1]],
            "management_cost": 4,
            "penalty_cost": 25,
            "failure_probability": [0.2, 0.1, 0.05],
            "super_event_probability": 0.01,
        },
        "default": {},
        "randomized": {"randomize": True},
        "large": {"instance": "bohner-15-7-5-1-2-100-50"},
        "hard": {"instance": "bohner-10-7-5-2-2-100-50", "penalty": "expected"},
    }
    every_variable: ClassVar[Mapping[str, Any]] = {"instance": "bohner-10-2-3-1-1-50-50", "randomize": True}

    @cached_property
    def columns(self) -> Columns:
        """Where each block of the state begins."""
        products, suppliers = self.market.price.shape
        drawn = [size * self.randomize for size in (products, products * suppliers, suppliers)]
        volumes = suppliers * (self.market.volume_breaks.shape[1] > 1)
        sizes = [2, products * (products > 1), suppliers, products * suppliers, volumes, *drawn]
        return Columns(*np.cumsum(sizes).tolist())

    @cached_property
    def possible_demands(self) -> list[Ints]:
        """Per product, the demands that an episode can have: those in range that orders can add up to."""
        units = np.arange(self.market.reach.shape[2])
        width = self.variation * self.randomize
        return [
            np.flatnonzero(reach & (np.abs(units - demand) <= width * demand + 1e-9))
            for demand, reach in zip(self.market.demand, self.market.reach[:, 0], strict=True)
        ]

    @property
    def percent_range(self) -> tuple[int, int]:
        """The least and the most that a drawn price or risk is, in percent of the instance's."""
        width = math.floor(100 * self.variation + 1e-9) * self.randomize
        return 100 - width, 100 + width

    def episode(self, observation: Floats) -> Market:
        """The market that one observation, in the model's units, belongs to."""
        if not self.randomize:
            return self.market
        market, at = self.market, self.columns
        # An observation from the space, rather than from an episode, may show a demand that cannot occur.
        demand = [
            options[np.abs(options - shown).argmin()]
            for options, shown in zip(self.possible_demands, observation[at.demand : at.price], strict=True)
        ]
        return market._replace(
            demand=np.array(demand),
            price=market.price * (observation[at.price : at.risk].reshape(market.price.shape) / 100),
            risk=np.minimum(1.0, market.risk * (observation[at.risk : at.failed] / 100)),
        )

    def build_dynamics(self) -> Dynamics:
        market = self.market
        products, suppliers = market.price.shape
        spend = float(market.demand @ market.price.mean(axis=1))
        return Dynamics(
            transition=transition,
            constants=(market, self.columns, self.penalty == "sampled"),
            observed=tuple(self._variables(spend)),
            decisions=(
                Decision(
                    "quantity",
                    int(np.flatnonzero(market.legal.any(axis=(0, 1)))[-1]),
                    description=_MEANING["quantity"],
                ),
            ),
            info=INFO,
            # Few steps order anything, so the scale lies between a step's mean cost and a product's.
            reward_scale=(spend + market.management_cost.mean()) / (products * math.sqrt(suppliers)),
            hidden=suppliers + 1,
            horizon=products * suppliers,
            clock="step",
        )

    def _variables(self, spend: float) -> list[Variable]:
        market, at = self.market, self.columns
        products, suppliers = market.price.shape
        steps, most = products * suppliers, [int(options[-1]) for options in self.possible_demands]
        pairs = list(np.ndindex(products, suppliers))
        largest = np.minimum(market.capacity, np.array(most)[:, None])
        half = float(market.demand.mean()) / 2
        variables = [
            Variable("step", 0, steps, steps / 2, steps / 4, description=_MEANING["step"]),
            Variable("remaining", 0, max(most), half, half, description=_MEANING["remaining"]),
            *(
                Variable(f"at_product_{p + 1}", 0, 1, description=_MEANING["at_product"])
                for p in range(at.at_supplier - at.at_product)
            ),
            *(
                Variable(f"at_supplier_{s + 1}", 0, 1, description=_MEANING["at_supplier"])
                for s in range(suppliers)
            ),
            *(
                Variable(
                    f"ordered_{p + 1}_{s + 1}",
                    0,
                    largest[p, s],
                    0,
                    float(market.demand[p]) / 2,
                    description=_MEANING["ordered"],
                )
                for p, s in pairs
            ),
        ]
        low, high = self.percent_range
        if at.volume < at.demand:
            tops = (market.price * largest).sum(axis=0) * (high / 100 + 1e-6)
            variables += [
                Variable(
                    f"volume_{s + 1}", 0, tops[s], 0, spend / 2, integer=False, description=_MEANING["volume"]
                )
                for s in range(suppliers)
            ]
        if self.randomize:
            for p, options in enumerate(self.possible_demands):
                spread = max(float(options.std()), 1.0)
                variables.append(
                    Variable(
                        f"demand_{p + 1}",
                        options[0],
                        options[-1],
                        options.mean(),
                        spread,
                        description=_MEANING["demand"],
                    )
                )
            drawn = [("price_percent", f"{p + 1}_{s + 1}") for p, s in pairs]
            drawn += [("risk_percent", f"{s + 1}") for s in range(suppliers)]
            spread = max((high - low) / 3, 1.0)
            variables += [
                Variable(f"{kind}_{index}", low, high, 100, spread, description=_MEANING[kind])
                for kind, index in drawn
            ]
        return variables

    @cached_property
    def _first_state(self) -> Floats:
        market, at = self.market, self.columns
        state = np.zeros((1, at.failed + market.risk.size + 1))
        state[:, at.at_product] = state[:, at.at_supplier] = 1
        state[:, REMAINING] = market.demand[0]
        return state

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        state, at = self._first_state.repeat(envs, axis=0), self.columns
        if self.randomize:
            for product, options in enumerate(self.possible_demands):
                state[:, at.demand + product] = options[rng.integers(options.size, size=envs)]
            low, high = self.percent_range
            state[:, at.price : at.failed] = rng.integers(low, high + 1, (envs, at.failed - at.price))
            state[:, REMAINING] = state[:, at.demand]
        self._draw_failures(state, rng)
        return state

    def redraw_hidden(self, state: Floats, rng: np.random.Generator) -> bool:
        self._draw_failures(state, rng)
        return True

    def _draw_failures(self, state: Floats, rng: np.random.Generator) -> None:
        """Failures do not depend on the orders, so they are drawn once and stay hidden until the end."""
        market, at = self.market, self.columns
        uniform = rng.random((len(state), market.risk.size + 2))
        draw_failures(state, uniform, market.risk, market.correlation, market.super_event, self.randomize)
        if market.scenario_weights.size:
            outcomes = np.vstack([market.scenario_failures, np.zeros(market.risk.size)])
            scenario = np.searchsorted(market.scenario_weights.cumsum(), uniform[:, -2], side="right")
            state[:, at.failed : -1] = outcomes[scenario]

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return np.empty((steps, envs, 0))

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        """Derive `remaining`, the position and the volumes from `step`, the orders and the draws."""
        at, names = self.columns, self.dynamics.observation_names
        for row in state:
            market = self.episode(row)
            products, suppliers = market.price.shape
            if self.randomize and (wrong := np.flatnonzero(row[at.demand : at.price] != market.demand)).size:
                raise ParameterError(f"No orders add up to the given demand_{wrong[0] + 1}.")
            orders = row[at.ordered : at.volume].astype(np.int64).reshape(products, suppliers)
            left = market.demand - orders.sum(axis=1)
            _check_orders(market, orders, int(row[STEP]))
            product, supplier = divmod(int(row[STEP]), suppliers)
            row[REMAINING : at.ordered] = 0
            if product < products:
                row[REMAINING] = left[product]
                row[at.at_product : at.at_supplier][product : product + 1] = 1
                row[at.at_supplier + supplier] = 1
            if at.volume < at.demand:
                row[at.volume : at.demand] = (market.price * orders).sum(axis=0)
            for name, derived in zip(names, row, strict=False):
                if name in given and not math.isclose(given[name], derived, rel_tol=1e-5):
                    raise ParameterError(
                        f"{name} follows from step and the orders: it is {derived:g}, not {given[name]:g}."
                    )
        self._draw_failures(state, rng)

    def action_masks(self, observation: Floats) -> Bools:
        steps, remaining = (observation[:, column].astype(np.int64) for column in (STEP, REMAINING))
        masks = np.zeros((len(observation), self.market.legal.shape[2]), dtype=bool)
        fill_masks(self.market.legal, self.market.reach, steps, remaining, masks)
        return masks[:, : int(self.dynamics.decisions[0].largest) + 1]

    def nearest_legal(self, observation: Floats, quantities: Ints) -> Ints:
        """The orders that the actions `quantities[env]` would place."""
        masks = self.action_masks(observation)
        distance = np.abs(np.arange(masks.shape[1], dtype=np.int16) - quantities.astype(np.int16)[:, None])
        return np.where(masks, distance, np.iinfo(np.int16).max).argmin(axis=1)

    def overview(self, observation: Floats) -> dict[str, Floats]:
        orders = observation[:, self.columns.ordered : self.columns.volume]
        used = orders.reshape(len(observation), *self.market.price.shape).any(axis=1).sum(axis=1)
        return {
            "remaining": observation[:, REMAINING],
            "step": observation[:, STEP],
            "suppliers used": used.astype(float),
        }


def _check_orders(market: Market, orders: Ints, step: int) -> None:
    """Raise unless `step` legal actions place exactly `orders[product, supplier]`."""
    left = market.demand.copy()
    for position, (product, supplier) in enumerate(np.ndindex(orders.shape)):
        quantity, name = orders[product, supplier], f"ordered_{product + 1}_{supplier + 1}"
        left[product] -= quantity
        if position >= step:
            if quantity:
                raise ParameterError(f"{name} must be 0 at step {step}, before its turn.")
        elif not (
            left[product] >= 0
            and market.legal[product, supplier, quantity]
            and market.reach[product, supplier + 1, left[product]]
        ):
            raise ParameterError(
                f"{name} is {quantity}, which is not a legal order given the earlier orders."
            )
