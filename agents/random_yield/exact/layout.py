"""How the exact solver numbers states and actions, with equivalent states merged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from inv_envs.agents.random_yield.exact.simd import SIMD_WIDTH
from inv_envs.arrays import Floats, Ints
from inv_envs.models.random_yield.tracking import RandomYieldTracking


@dataclass(frozen=True)
class Layout:
    """A table of states is `[arriving, next, rest, level]`.

    An open order, like an action, is one code: 0 if empty, whether tracked or not (Voelkel, Sachs and
    Thonemann, Proposition 1), then the untracked sizes, then the tracked ones.

    - `arriving` is the size of the order that arrives in this period, if it is untracked. A tracked one
      is certain by now and counts as stock (Proposition 2).
    - `next` is the code of the order behind it, and `rest` those of the younger ones, oldest first, as
      the digits of one number.
    - `level` is the stock plus `inventory_limit`.

    Two things make a smaller table. `pruned` levels are left off the top, and the stock is clipped that
    much lower. And of the untracked orders, only those up to `blind` units and of `max_order` are kept.
    """

    model: RandomYieldTracking
    pruned: int = 0
    blind: int | None = None

    @cached_property
    def untracked(self) -> int:
        """The last untracked code."""
        if self.model.tracking == "always":
            return 0
        return self.model.max_order if self.blind is None else self.blind + 1

    @cached_property
    def tracked(self) -> int:
        """The number of tracked codes."""
        return 0 if self.model.tracking == "never" else self.model.max_order

    @cached_property
    def codes(self) -> int:
        return 1 + self.untracked + self.tracked

    @cached_property
    def levels(self) -> int:
        return 2 * self.model.inventory_limit + 1 - self.pruned

    @cached_property
    def width(self) -> int:
        """The levels, those that only a tracked arrival reaches, and padding to whole vectors."""
        return -(-(self.levels + self.tracked) // SIMD_WIDTH) * SIMD_WIDTH

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        lead_time = self.model.lead_time
        behind = self.codes if lead_time > 1 else 1
        return self.untracked + 1, behind, self.codes ** max(lead_time - 2, 0), self.width

    @property
    def states(self) -> int:
        return (self.tracked + (1 + self.untracked) * self.levels) * self.codes ** (self.model.lead_time - 1)

    @property
    def future_shape(self) -> tuple[int, int, int, int]:
        """The same table as the period before sees it: `[next, rest, action, level]`."""
        arriving, _, rest, width = self.shape
        return arriving if self.model.lead_time > 1 else 1, rest, self.codes, width

    @cached_property
    def sizes(self) -> Ints:
        """The units of each code."""
        largest = [self.model.max_order] * (self.untracked > 0)
        return np.array([*range(max(self.untracked, 1)), *largest, *range(1, self.tracked + 1)])

    @cached_property
    def actions(self) -> Ints:
        """Each code as an action of the env, `[code, decision]`."""
        sizes = self.sizes
        if self.model.tracking != "dynamic":
            return sizes[:, None]
        return np.column_stack([sizes, np.arange(self.codes) > self.untracked])

    @cached_property
    def fees(self) -> Floats:
        """What it costs to place the order of each code."""
        code = np.arange(self.codes)
        return self.model.fixed_order_cost * (code > 0) + self.model.tracking_cost * (code > self.untracked)

    @cached_property
    def stock_costs(self) -> Floats:
        """The period's expected holding and backorder cost, as `[arriving, level]` (c_inv; eq. 1)."""
        model, limit = self.model, self.model.inventory_limit
        left = np.arange(-limit - model.demand.largest, limit - self.pruned + model.max_order + 1)
        charged = np.maximum(model.holding_cost * left, -model.backorder_cost * left)
        certain = np.convolve(charged, model.demand.pmf, "valid")
        windows = np.lib.stride_tricks.sliding_window_view(certain, self.levels)
        costs = np.zeros((self.untracked + 1, self.width))
        costs[0, : self.levels + self.tracked] = certain[: self.levels + self.tracked]
        if self.untracked:
            costs[:, : self.levels] = self.arrivals(model.mean_yield)[: self.untracked + 1] @ windows
        return costs

    def arrivals(self, tracked_rate: float) -> Floats:
        """The probabilities of `[code, units]` on arrival, given the yield that a tracked order has left."""
        untracked, tracked = np.split(self.sizes, [self.untracked + 1])
        return np.vstack(
            [self.survivors(self.model.mean_yield)[untracked], self.survivors(tracked_rate)[tracked]]
        )

    def survivors(self, rate: float) -> Floats:
        """The probabilities of `[units before, units after]` a risk that each survives at `rate`."""
        after = np.arange(self.model.max_order + 1)
        before = after[:, None]
        if not self.model.binomial:
            return rate * (after == before) + (1 - rate) * (after == 0)
        lost = np.maximum(before - after, 0)
        ways = gammaln(before + 1) - gammaln(after + 1) - gammaln(lost + 1)
        chances = np.exp(np.where(after <= before, ways + xlogy(after, rate) + xlog1py(lost, -rate), -np.inf))
        return chances / chances.sum(axis=1, keepdims=True)

    def action_codes(self, action: Ints) -> Ints:
        """The codes of `action[env, decision]`."""
        action = np.reshape(action, (len(action), -1)).astype(np.int64)
        if self.model.tracking != "dynamic":
            return action[:, 0]
        return action[:, 0] + self.untracked * (action[:, 0] > 0) * action[:, 1]

    def locate(self, observation: Floats) -> Ints:
        """The table's indices of `observation[env, variable]`, as `[env, axis]`.

        An untracked size that the table lacks counts as `max_order`.
        """
        orders, tracked = self.model.pipeline(observation)
        sizes = orders.astype(np.int64)
        codes = np.where(tracked & (sizes > 0), sizes + self.untracked, np.minimum(sizes, self.untracked))
        certain = sizes[:, -1] * tracked[:, -1]
        place = np.zeros((len(observation), 4), dtype=np.int64)
        place[:, 0] = codes[:, -1] * ~tracked[:, -1]
        if self.model.lead_time > 1:
            place[:, 1] = codes[:, -2]
            place[:, 2] = codes[:, :-2] @ self.codes ** np.arange(self.model.lead_time - 2)
        place[:, 3] = observation[:, 0].astype(np.int64) + self.model.inventory_limit + certain
        return place

    def observations(self, rows: Ints) -> Floats:
        """An observation for each level of some rows of the flattened table: the inverse of `locate`.

        Padding repeats the highest level.
        """
        model = self.model
        digits = [rows // self.codes**age % self.codes for age in range(model.lead_time - 1)]
        codes = np.column_stack([*digits, rows // self.codes ** (model.lead_time - 1)])
        codes = np.repeat(codes, self.width, axis=0)
        level = np.tile(np.arange(self.width), len(rows))
        surplus = np.clip(level - self.levels + 1, 0, self.tracked) * (codes[:, -1] == 0)
        codes[:, -1] += (self.untracked + surplus) * (surplus > 0)
        stock = np.minimum(level, self.levels - 1) - model.inventory_limit
        return np.column_stack([stock, *(decision[codes] for decision in self.actions.T)]).astype(float)
