"""The exact solver: value iteration over every state of the env, with proven bounds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.iteration import MAX_SWEEPS, TOLERANCE, Bracket
from inv_envs.agents.core.resources import Resources, Size, count, in_parallel, thread_count
from inv_envs.agents.random_yield.layout import Layout
from inv_envs.agents.random_yield.sweep import FOLLOW, MINIMISE, RECORD, Problem, back_up, chunks_of, thin
from inv_envs.core.types import Array
from inv_envs.models.random_yield import RandomYieldTracking

THREADED_STATES = 500_000
"""Below this, starting threads takes longer than the work."""
UNDAMPED_SWEEPS = 100


def size(model: RandomYieldTracking, discounted: bool = False) -> Size:
    """Two tables of values, the yield matrices and each thread's rows. A steady state needs more tables."""
    layout = Layout(model)
    rows = layout.codes * (layout.levels + model.max_order + model.demand.largest)
    working = 8 * (6 * (model.max_order + 1) ** 2 + (3 + 3 * thread_count()) * rows)
    table = (24 + _choice_type(layout).itemsize if discounted else 16) * math.prod(layout.shape)
    return Size(table + working, f"{count(layout.states)} states")


def _choice_type(layout: Layout) -> np.dtype:
    return np.dtype(np.uint8 if layout.codes <= 256 else np.int32)


class Iteration:
    """A table of costs-to-go, and the Bellman backup on it."""

    def __init__(self, model: RandomYieldTracking, resources: Resources) -> None:
        self.model, self.resources = model, resources
        self.layout = layout = Layout(model)
        arriving, _, rest, width = layout.shape
        self.values = np.zeros(layout.shape)
        self.future = np.zeros((arriving if model.lead_time > 1 else 1, rest, layout.codes, width))
        self.choices: Array = np.zeros((0, 0, 0, 0), _choice_type(layout))
        self.start = tuple(layout.locate(model.start_observation[None])[0])
        self.sweeps = 0

    def problem(self, discount: float | None) -> Problem:
        model, layout, factor = self.model, self.layout, discount or 1.0
        demand = np.append(model.demand.pmf, np.zeros(-model.demand.pmf.size % 4))[::-1] * factor
        return Problem(
            demand=demand,
            fees=layout.fees / factor,
            stock_costs=layout.stock_costs,
            levels=layout.levels,
            max_order=model.max_order,
            last_rate=float(model.rates[-1]),
            mean_yield=model.mean_yield,
            binomial=model.binomial,
        )

    def _run(self, work: Callable[..., Any], items: int, *arguments: Any) -> list[Any]:
        if self.layout.states < THREADED_STATES:
            return [work(0, items, *arguments)]
        return in_parallel(work, items, *arguments)

    def _look_ahead(self) -> None:
        """Set `future` to the values' expectation over the risks to tracked orders that stay in transit."""
        model, layout = self.model, self.layout
        if model.lead_time == 1:
            # The order now placed is also the next to arrive.
            rows, future = self.values[:, 0, 0], self.future[0, 0]
            future[: layout.untracked + 1] = rows
            if layout.tracked:
                windows = np.lib.stride_tricks.sliding_window_view(rows[0], layout.levels)
                future[layout.untracked + 1 :, : layout.levels] = (
                    layout.survivors(model.rates[0])[1:] @ windows
                )
            return
        flat = self.future.reshape(-1)
        flat[:] = self.values.reshape(-1)
        for age, rate in enumerate(model.rates[:-1] if layout.tracked else []):
            if rate < 1:
                inner = layout.width * layout.codes**age
                items = flat.size // (inner * layout.codes) * chunks_of(inner)
                self._run(thin, items, flat, inner, layout.untracked, layout.survivors(rate))

    def sweep(self, problem: Problem, mode: int, step: float = 1.0) -> tuple[float, float]:
        """One backup of all states. Returns the smallest and the largest change that a full step makes."""
        self._look_ahead()
        self.sweeps += 1
        parts = self._run(
            back_up, self.layout.shape[2], problem, self.future, self.values, self.choices, mode, step
        )
        return min(part[0] for part in parts), max(part[1] for part in parts)

    def converge(self, discount: float | None, mode: int = MINIMISE) -> Bracket:
        """Sweep until the bounds on the cost from the start state, or on the average cost, close."""
        problem, step, widths = self.problem(discount), 1.0, [math.inf]
        smallest_cost = 1e-3 * (self.model.holding_cost + self.model.backorder_cost)
        for sweep in range(1, MAX_SWEEPS):
            before = self.values[self.start]
            bracket = Bracket.of(*self.sweep(problem, mode, step), discount)
            level = 0.0 if discount is None else float(self.values[self.start])
            self.resources.report(f"Value iteration, sweep {self.sweeps}: bounds {bracket.width:.3g} apart")
            wanted = TOLERANCE * max(abs(level + bracket.middle), smallest_cost)
            corners = max(abs(self.values.flat[0]), abs(self.values[0, -1, -1, -1]))
            if bracket.width <= wanted + self._rounding(corners, discount):
                slack = self._rounding(max(self.values.max(), -self.values.min()), discount)
                return Bracket(level + bracket.lower - slack, level + bracket.upper + slack)
            if mode == FOLLOW and sweep > 20 * UNDAMPED_SWEEPS and widths[-1000] - bracket.width < wanted:
                # The policy has several steady states. The start state's own is the one that counts.
                average = float(self.values[self.start] - before) / step
                return Bracket(average, average)
            # A periodic chain makes plain iteration cycle; a shorter step breaks that.
            if discount is None and sweep > UNDAMPED_SWEEPS and bracket.width > 0.99 * widths[-1]:
                step = 0.7
            widths.append(bracket.width)
        raise RuntimeError(
            f"Value iteration left its bounds {widths[-1]:.3g} apart after {MAX_SWEEPS:,} sweeps."
        )

    def _rounding(self, largest_value: float, discount: float | None) -> float:
        """A bound on the floating-point error of a bracket: one rounding per term that a backup sums."""
        model = self.model
        terms = (
            model.demand.largest + 16 + (model.lead_time + 1) * (3 * model.max_order if model.binomial else 4)
        )
        return float(terms * np.finfo(float).eps * largest_value / (1 - (discount or 0.0)))


def solve(model: RandomYieldTracking, discount: float | None, resources: Resources) -> Answer:
    """The optimum (Voelkel, Sachs and Thonemann, section 4.1), with what `Lookahead` needs."""
    resources.require(size(model, discounted=discount is not None))
    iteration = Iteration(model, resources)
    cost = iteration.converge(discount)
    future, stationary_value, sweeps = iteration.future, None, iteration.sweeps
    if discount is not None:
        iteration.choices = np.zeros(iteration.layout.shape, iteration.choices.dtype)
        iteration.sweep(iteration.problem(discount), RECORD, step=0.0)
        iteration.future = np.zeros_like(future)
        # Weighting a policy's discounted values by its steady state gives its average / (1 - discount).
        stationary_value = -iteration.converge(None, FOLLOW).middle / (1 - discount)
    return Answer(
        value=-cost.middle,
        lower=-cost.upper,
        upper=-cost.lower,
        stationary_value=stationary_value,
        arrays={"future": future, "discount": np.array(discount or 1.0)},
        details={"states": iteration.layout.states, "sweeps": sweeps},
    )
