"""A bound on what it is worth to observe demand (Ortiz, sections 3.6 and 4.6)."""

from dataclasses import dataclass

import numpy as np

from inv_envs.agents.censored import problem
from inv_envs.agents.censored.design import KDesign, design_states
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.agents.pomdp.solver import solve_observed
from inv_envs.agents.pomdp.steady_state import steady_state
from inv_envs.errors import ParameterError
from inv_envs.models.censored.base import Censored


@dataclass(frozen=True)
class ObservationValue:
    """The optimal value with fully observed demand, compared with the K-design's value, in money.

    Attributes:
        observed: The optimum from the reset state if every demand were observed.
        design: The K-design's value from the reset state.
        bound: Their difference, an upper bound on the value of any demand signal (equations 5 and 13).
        mean_gain: The relative gain in each state, weighted by the design's steady state (G^UB, equations
            7 and 15). None if the design's value is not positive in some state that it visits.
        gain_of_means: The relative gain of the weighted values. None if the design's is not positive.
    """

    observed: float
    design: float
    bound: float
    mean_gain: float | None
    gain_of_means: float | None


def value_of_observation(env: EnvLike, *, k: int = 2, discount: float | None = None) -> ObservationValue:
    """Compare the K-design, with whatever signal `env` has, with the optimum under a perfect signal."""
    model, _ = unwrap(env)
    if not isinstance(model, Censored):
        raise ParameterError(
            f"env must be CensoredDemand or CensoredSubstitution, not {type(model).__name__}."
        )
    with Progress("Computing the value of observing demand"):
        return _compare(model, k, discount)


def _compare(model: Censored, k: int, discount: float | None) -> ObservationValue:
    design = KDesign(model, k=k, discount=discount, tolerance=1e-8)
    observed = solve_observed(problem.for_criterion(problem.build_pomdp(model), discount), discount)
    weights, blind, seeing = np.ones(1), np.array([design.value]), np.array([observed.upper])
    if discount is not None:
        visible, beliefs, weights = steady_state(design.pomdp, design.plans)
        # Plans hold relative values; the reset state's known value sets their level.
        first = np.zeros(1, dtype=np.int64), np.eye(model.hidden_values)[[model.initial_demand]]
        blind = blind + design.plans.best(visible, beliefs)[1] - design.plans.best(*first)[1]
        corners = observed.controller.values.reshape(-1, model.hidden_values, model.hidden_values)
        stock, _ = design_states(problem.stock_grid(model), design.k)
        known = np.diagonal(corners, axis1=1, axis2=2)
        seeing = seeing + (known[stock[visible]] * beliefs).sum(axis=1) - known[0, model.initial_demand]
    zero = 1e-7 * model.dynamics.reward_scale
    return ObservationValue(
        observed=observed.upper,
        design=design.value,
        bound=observed.upper - design.value,
        mean_gain=float(weights @ (seeing / blind) - 1) if blind.min() > zero else None,
        gain_of_means=float(weights @ seeing / (weights @ blind) - 1) if weights @ blind > zero else None,
    )
