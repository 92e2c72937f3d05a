"""A table of costs-to-go, and the sweeps that bring it to its fixed point."""

import math
from functools import cached_property

import numpy as np

from inv_envs.agents.core.iteration import Bracket, Sweep, converge
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.threads import in_parallel
from inv_envs.agents.random_yield.exact.backup import Backup
from inv_envs.agents.random_yield.exact.coarse import correct_by_position
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.exact.overlap import lane_count, overlap
from inv_envs.agents.random_yield.exact.simd import aligned_zeros
from inv_envs.agents.random_yield.exact.sweep import FOLLOW, MINIMISE, Problem
from inv_envs.arrays import Array, Floats, Ints

SLICED_STATES = 200_000
"""Smaller tables are backed up at once, as a call per slice would take longer than the work."""
GAIN_STEP = 0.4
"""A sweep by slices advances about two periods, so the values drift by twice the error of the gain."""
FAILED_CORRECTIONS = 12
"""After this many in a row that narrow nothing, plain sweeps go on alone."""
PATIENCE = 1000
"""A policy's bounds that have not moved in this many sweeps belong to different steady states."""
_EPSILON = float(np.finfo(float).eps)


def can_slice(layout: Layout) -> bool:
    """Whether a sweep may update the table slice by slice. A tracked binomial order links all slices."""
    model = layout.model
    return model.lead_time > 2 and layout.states > SLICED_STATES and not (model.binomial and layout.tracked)


def choice_type(layout: Layout) -> np.dtype:
    """The smallest type that holds every code."""
    return np.dtype(np.uint8 if layout.codes <= 256 else np.int32)


class Iteration:
    """Relative value iteration on the values just after an order, before the risks in transit.

    A sweep goes through the slices of the oldest order in `rest`, and each sees the new values of those
    before it (Gauss-Seidel). That needs one table for two, and about half the sweeps. If it stalls, sweeps
    back up all states at once, which always converges.

    Attributes:
        future: The table, as `[next, rest, action, level]`.
        gain: What each backup subtracts, so that the values stay in place.
        start_cost: The start state's last backup.
    """

    def __init__(self, layout: Layout, resources: Resources, precision: type = np.float64) -> None:
        self.layout, self.resources = layout, resources
        self.model = model = layout.model
        self.future: Array = aligned_zeros(layout.future_shape, precision)
        self.sliced = can_slice(layout)
        self.start = tuple(layout.locate(model.start_observation[None])[0])
        self.sweeps = self.unsettled = 0
        self.gain = self.start_cost = self.largest = 0.0
        self._backups: list[Backup] = []

    @cached_property
    def choices(self) -> Array:
        """An action's code for each state, as `[arriving, next, rest, level]`."""
        return np.zeros(self.layout.shape, choice_type(self.layout))

    def problem(self, discount: float | None) -> Problem:
        """The model as the kernels read it."""
        model, layout, factor = self.model, self.layout, discount or 1.0
        return Problem(
            demand=model.demand.pmf[::-1] * factor,
            fees=layout.fees / factor,
            stock_costs=layout.stock_costs.reshape(-1),
            shape=layout.shape,
            levels=layout.levels,
            max_order=model.max_order,
            last_rate=float(model.rates[-1]),
            mean_yield=model.mean_yield,
        )

    def parts(self, table: Array) -> tuple[Array, Array]:
        """A table like `future` without its padding: the rows in which nothing arrives, and the others."""
        rows, plain = table.reshape(-1, self.layout.width), math.prod(self.layout.shape[1:3])
        return rows[:plain, : self.layout.levels + self.layout.tracked], rows[plain:, : self.layout.levels]

    def release(self) -> None:
        """Free the memory that only a sweep needs."""
        self._backups = []

    def _workspaces(self, span: int, lanes: int) -> list[Backup]:
        if len(self._backups) != lanes or self._backups[0].span != span:
            self.release()
            self._backups = [Backup(self.layout, span, shared=lanes == 1) for _ in range(lanes)]
        return self._backups

    def _finish(self, backup: Backup, origin: int) -> Floats:
        if origin <= self.start[2] < origin + backup.span:
            self.start_cost = float(backup.out[*self.start[:2], self.start[2] - origin, self.start[3]])
        return backup.thinned()

    def back_up(self, problem: Problem) -> Floats:
        """The backup of the whole table under the best actions, laid out like `future`."""
        (backup,) = self._workspaces(self.layout.shape[2], 1)
        backup.fill(problem, self.future, 0, 0, backup.span, None, None)
        return self._finish(backup, 0)

    def sweep(
        self, problem: Problem, mode: int, step: float = 1.0, runs: Ints | None = None
    ) -> tuple[float, float]:
        """One backup of all states. Returns bounds on the change that a full backup makes to any value."""
        layout, future = self.layout, self.future
        choices = None if mode == MINIMISE else self.choices.reshape(-1)
        slices, step = (layout.codes, 1.0) if self.sliced else (1, step)
        span = layout.shape[2] // slices
        lanes = lane_count(future.size // slices) if self.sliced and self.model.lead_time > 3 else 1
        backups, found = self._workspaces(span, lanes), list[Floats]()
        before = future.reshape(-1)[self._typical].astype(float)

        def fill(lane: int, code: int, first: int, last: int) -> None:
            rests = first * span // slices, last * span // slices
            backups[lane].fill(problem, future, code * span, *rests, choices, runs)

        def store(lane: int, code: int) -> None:
            out = self._finish(backups[lane], code * span)
            if not self.sliced:
                self.gain = float((out[self._typical] - before).mean())
            kept = float(self.model.rates[-3]) if code > layout.untracked else 1.0
            found.extend(backups[lane].settle(out, future, code * span, self.gain, kept, step))

        if lanes > 1:
            overlap(slices, lanes, fill, store)
        else:
            for code in range(slices):
                fill(0, code, 0, slices)
                store(0, code)
        lows, highs, sizes = np.reshape(found, (len(found), 3, -1)).swapaxes(0, 1)
        low, high, gain = lows.min() / step, highs.max() / step, self.gain
        self.largest = math.sqrt(sizes.max())
        if self.largest == math.inf:
            return -math.inf, math.inf
        if self.sliced:
            # A new value is the backup of a table that differs from the new one by 0 or by a change.
            low, high = min(low, 0), max(high, 0)
            if not self.unsettled:
                self.gain += GAIN_STEP * float((self.future.reshape(-1)[self._typical] - before).mean())
        self.sweeps, self.unsettled = self.sweeps + 1, max(self.unsettled - 1, 0)
        return gain + low, gain + high

    @cached_property
    def _typical(self) -> Ints:
        """Some entries like those of the steady state. Their mean change estimates the drift."""
        model, layout, rng = self.model, self.layout, np.random.default_rng(0)
        demands = model.demand.sample(rng, (256, model.lead_time))
        orders = np.minimum(np.rint(demands / max(model.mean_yield, 1e-9)), model.max_order)
        observation = np.tile(model.start_observation, (256, 1))
        observation[:, 0] += model.mean_yield * (model.lead_time * model.typical_order - orders.sum(axis=1))
        observation[:, 0] = np.clip(
            observation[:, 0], -model.inventory_limit, model.inventory_limit - layout.pruned
        )
        observation[:, 1 : model.lead_time + 1] = orders
        if model.tracking == "dynamic":
            observation[:, model.lead_time + 1 :] = orders >= layout.untracked
        return np.ravel_multi_index(tuple(layout.locate(observation).T), layout.shape)

    def _runs(self) -> Array:
        """For each row of `choices`, where its first run of one action ends and where its last begins."""
        layout = self.layout
        rows = self.choices.reshape(-1, layout.width)
        runs = np.empty((len(rows), 2), np.int32)
        partial = ~np.isin(np.arange(layout.codes), [0, layout.untracked, layout.codes - 1])
        for part, valid in zip(np.split(rows, [math.prod(layout.shape[1:3])]), self.parts(rows), strict=True):
            part[:, valid.shape[1] :] = valid[:, -1:]

        def work(begin: int, stop: int) -> None:
            for first in range(4096 * begin, 4096 * stop, 4096):
                some = rows[first : first + 4096]
                for end, ordered in enumerate([some, some[:, ::-1]]):
                    length = (ordered != ordered[:, :1]).argmax(axis=1)
                    length = np.where(length, length, layout.width) * ~partial[ordered[:, 0]]
                    runs[first : first + 4096, end] = layout.width - length if end else length

        in_parallel(work, math.ceil(len(rows) / 4096), operations=rows.size)
        return runs

    def converge(self, discount: float | None, mode: int, tolerance: float) -> Bracket:
        """Sweep until the bounds on the cost from the start state, or on the average cost, close."""
        problem, runs = self.problem(discount), self._runs() if mode == FOLLOW else None
        period, widths = 5 * (self.model.lead_time + 1), list[float]()
        slow, narrowest, failures, growth = False, np.inf, 0, 0.0

        def sweep(step: float) -> Sweep:
            nonlocal slow, narrowest, failures, growth
            if widths and len(widths) % period == 0:
                slow = slow or widths[-1] > 0.3 * widths[-period]
                failures = 0 if widths[-1] < 0.9 * narrowest else failures + 1
                narrowest = min(narrowest, widths[-1])
                if slow and 2 * 8 * self.future.size <= self.resources.memory_gb * 1e9:
                    self.sliced = False
                if slow and failures < FAILED_CORRECTIONS and widths[-1] > 8 * self.rounding(None):
                    policy = self.choices[0, 0, 0] if mode == FOLLOW else None
                    self.gain = correct_by_position(self.layout, self.future, discount, policy)
            before = self.start_cost - self.gain * step
            low, high = self.sweep(problem, mode, step, runs)
            growth = (self.start_cost - before) / step
            widths.append(high - low)
            return Sweep(low, high, self.start_cost, 2 * self.rounding(discount))

        bracket = converge(
            sweep,
            discount,
            self.resources,
            tolerance,
            least_value=self.least_value,
            stalled=lambda *_: slow and not self.sliced,
            patience=PATIENCE if mode == FOLLOW else None,
            advice="Stock moves slowly relative to its range: lower inventory_limit or raise tolerance.",
        )
        if bracket is None:  # The start state's own steady state is the one that counts.
            return Bracket(growth, growth)
        level, slack = 0.0 if discount is None else self.start_cost, self.rounding(discount)
        return Bracket(level + bracket.lower - slack, level + bracket.upper + slack)

    @property
    def least_value(self) -> float:
        """Tolerances are relative to this where the cost is nearer to 0."""
        return 1e-3 * min(self.model.holding_cost, self.model.backorder_cost or math.inf)

    @property
    def _relative_error(self) -> float:
        """A bound on a backup's floating-point error, as a share: one rounding per term that it sums."""
        model = self.model
        per_risk = 3 * model.max_order if model.binomial else 4
        return _EPSILON * (model.demand.largest + 16 + (model.lead_time + 1) * per_risk)

    def rounding(self, discount: float | None) -> float:
        """A bound on the floating-point error of the last sweep's bounds."""
        stored = float(np.spacing(self.future.dtype.type(self.largest)))
        return (self._relative_error * (self.largest + abs(self.gain)) + stored) / (1 - (discount or 0.0))

    def tighten(self, discount: float | None, cost: Bracket, tolerance: float) -> Bracket:
        """Narrow bounds that rounding in a few states of huge value keeps apart. Needs a second table.

        With no negative value, each backup errs by a share of itself. Iterating with every backup shrunk by
        more than that share leaves the huge states room for their error, and the lower bound is then
        decided by the small ones. Stretching does the same for the upper bound. Each bound moves by that
        share of the values in the steady state, not of the largest value.
        """
        problem, share, bounds = self.problem(discount), self._relative_error, [-cost.lower, cost.upper]
        weight, values = Bracket.of(1, 1, discount).lower, self.parts(self.future)
        patience = 10 * (self.model.lead_time + 2)
        for side, sign in enumerate([-1, 1]):
            best, quiet = math.inf, 0
            for _ in range(20 * patience):
                least = min(part.min(initial=math.inf) for part in values)
                for part in values:
                    part -= least
                backups = self.parts(self.back_up(problem))
                change = -math.inf
                for part, backup in zip(values, backups, strict=True):
                    change = (sign * (backup * (1 + sign * share) - part)).max(initial=change)
                    part += backup * (1 + 4 * sign * share)
                    part /= 2  # Damped, in case the chain is periodic.
                level = 0.0 if discount is None else sign * self.start_cost * (1 + sign * share)
                bound = float(level + weight * change + 4 * _EPSILON * (abs(level) + weight * abs(change)))
                quiet = 0 if bound < best - 0.01 * tolerance * abs(bound) else quiet + 1
                best, self.sweeps = min(best, bound), self.sweeps + 1
                self.resources.report(f"Value iteration, sweep {self.sweeps}: narrowing the bounds")
                if quiet == patience:
                    break
            bounds[side] = min(bounds[side], best)
        return Bracket(-bounds[0], bounds[1])
