"""The exact solver: value iteration over every state of the env, with proven bounds."""

import math
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.iteration import TOLERANCE
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import DEFAULT_MEMORY_GB, Resources, Size, count, thread_count
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.exact.stages import needless_levels, smaller_layouts, warm_start
from inv_envs.agents.random_yield.exact.sweep import FOLLOW, MINIMISE, RECORD
from inv_envs.agents.random_yield.exact.table import Iteration, can_slice, choice_type
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.models.random_yield.tracking import RandomYieldTracking

__all__ = ["Iteration", "average_value", "discounted_future", "needless_levels", "size", "solve"]

SINGLE_TOLERANCE = 1e-4
"""Single precision cannot use the values of a smaller table more precisely than this."""


def size(model: RandomYieldTracking) -> Size:
    """The least memory that a solve needs. Single precision is for tables beyond the default limit."""
    double = _size(model, np.float64)
    single = _size(model, np.float32)
    return single if can_slice(Layout(model)) and single.bytes > DEFAULT_MEMORY_GB * 1e9 else double


def _size(model: RandomYieldTracking, precision: type) -> Size:
    """The values; the stage before them, or a backup and the choices; the yield matrices; threads' rows."""
    layout = Layout(model)
    rows = layout.codes * (layout.width + model.max_order + model.demand.largest)
    working = 8 * (6 * (model.max_order + 1) ** 2 + (8 + 3 * thread_count()) * rows)
    entries = math.prod(layout.shape)
    backup = 24 * entries // layout.codes if can_slice(layout) else 8 * entries
    stage = 8 * max((math.prod(each.shape) for each in smaller_layouts(model)), default=0)
    beside = max(stage, backup + choice_type(layout).itemsize * entries)
    return Size(np.dtype(precision).itemsize * entries + beside + working, f"{count(layout.states)} states")


def solve(
    model: RandomYieldTracking, discount: float | None, resources: Resources, tolerance: float
) -> Answer:
    """The optimum (Voelkel, Sachs and Thonemann, section 4.1), with what its policy needs."""
    double = resources.fits(_size(model, np.float64))
    tolerance = tolerance if double else max(tolerance, SINGLE_TOLERANCE)
    iteration = warm_start(model, discount, resources, tolerance, np.float64 if double else np.float32)
    cost = iteration.converge(discount, MINIMISE, tolerance)
    room = resources.fits(Size(4 * iteration.future.nbytes, ""))
    wanted = max(tolerance, TOLERANCE) * max(abs(cost.middle), iteration.least_value)
    if double and room and cost.width > 10 * wanted:
        cost = iteration.tighten(discount, cost, max(tolerance, TOLERANCE))
    details: dict[str, Any] = {"states": iteration.layout.states, "sweeps": iteration.sweeps}
    if not double:
        details["precision"] = "single"
    if caveat := model.caveat():
        details["note"] = caveat
    arrays, stationary_value = {"future": iteration.future}, None
    if discount is not None:
        iteration.sweep(iteration.problem(discount), RECORD)
        arrays = {"choices": iteration.choices}
        # Weighting a policy's discounted values by its steady state gives its average / (1 - discount).
        stationary_value = -iteration.converge(None, FOLLOW, tolerance).middle / (1 - discount)
    return Answer(
        -cost.middle,
        -cost.upper,
        -cost.lower,
        stationary_value=stationary_value,
        arrays=arrays,
        details=details,
        reusable=double,  # The cache must not serve the wider bounds to a solve with more memory.
    )


def discounted_future(model: RandomYieldTracking, discount: float) -> Floats:
    """The table of values that `solve` finds under a discount, up to a constant."""
    with Resources() as resources:
        resources.require(_size(model, np.float64))
        iteration = warm_start(model, discount, resources, TOLERANCE, np.float64)
        iteration.converge(discount, MINIMISE, TOLERANCE)
    return iteration.future


def average_value(model: RandomYieldTracking, policy: Policy, tolerance: float = TOLERANCE) -> float:
    """The exact long-run average of a deterministic policy without memory, signed like rewards.

    The table holds one action for the states that it merges, so the policy must count a tracked order that
    arrives in this period as stock. A sample of such states checks that.
    """
    resources = Resources()
    resources.require(_size(model, np.float64))
    iteration = Iteration(Layout(model), resources)
    layout = iteration.layout
    rows = iteration.choices.reshape(-1, layout.width)
    for first in range(0, len(rows), 128):
        observation = layout.observations(np.arange(first, min(first + 128, len(rows))))
        rows[first : first + 128] = _codes(layout, policy, observation).reshape(-1, layout.width)
    if layout.tracked:
        observation = _with_tracked_arrivals(layout)
        if (
            _codes(layout, policy, observation) != iteration.choices[tuple(layout.locate(observation).T)]
        ).any():
            raise ParameterError(
                f"The policy does not count a tracked order_{model.lead_time} as stock, or is not "
                "deterministic, so it cannot be evaluated on the solver's aggregated states. Use evaluate."
            )
    with resources:
        return -iteration.converge(None, FOLLOW, tolerance).middle


def _codes(layout: Layout, policy: Policy, observation: Floats) -> Ints:
    """The codes of a policy's actions, checked: the kernels index by them."""
    action = np.reshape(policy.act(observation, np.empty((len(observation), 0))), (len(observation), -1))
    largest = layout.actions[-1]
    if action.shape[1] != largest.size or not ((action >= 0) & (action <= largest) & (action % 1 == 0)).all():
        raise ParameterError(f"The policy must choose whole numbers from 0 to {largest.tolist()}.")
    return layout.action_codes(action)


def _with_tracked_arrivals(layout: Layout) -> Floats:
    """A sample of observations whose oldest order is tracked."""
    model, rng = layout.model, np.random.default_rng(0)
    observation = layout.observations(rng.integers(math.prod(layout.shape[:3]), size=128))
    observation[:, model.lead_time] = rng.integers(1, model.max_order + 1, len(observation))
    if model.tracking == "dynamic":
        observation[:, 2 * model.lead_time] = 1
    return observation
