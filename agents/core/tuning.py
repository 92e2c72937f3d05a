"""Tuning the whole-number parameters of a rule by simulation."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from inv_envs.agents.core.effort import Effort
from inv_envs.agents.core.policy import Agent, Policy, Rule
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.search import hill_climb, leap_on
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.arrays import Array
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.parameters import Count, Parameters, PositiveCount

__all__ = ["TUNING_SEED", "tune_parameters", "tune_rule"]

TUNING_SEED = 20_080
"""Far from the seeds that people score with, so that a rule is not scored on what it was tuned on."""


class _Budget(Parameters):
    envs: PositiveCount
    steps: PositiveCount
    warmup: Count
    seed: Count


def tune_rule(
    env: EnvLike,
    rule: Callable[..., Array],
    start: Mapping[str, int],
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    envs: int = 512,
    steps: int = 400,
    warmup: int = 200,
    seed: int = TUNING_SEED,
    steepest: bool = True,
) -> Agent:
    """Tune a rule's integer parameters by local search, and return the rule as an agent.

    The search climbs in steps of 1, also diagonally. From each local optimum it tries longer leaps along the
    axes and the diagonals, and it stops when none of those helps. Candidates are simulated with common random
    numbers. The result is in `agent.parameters`; each parameter is also an attribute of the agent, unless
    that name is in use. On recorded demand, the rule is tuned on the training split.

    Args:
        env: An env, a vector env, an env id or a model.
        rule: `rule(observation, **parameters)` gives the actions for `observation[env, variable]`, all in
            the model's units.
        start: Each parameter's name and initial value.
        bounds: `(lowest, highest)` by parameter name. Equal bounds fix a parameter.
        envs: The number of simulation runs per candidate.
        steps: The scored steps per run. A finite-horizon model runs one episode.
        warmup: The steps discarded at the start of each run.
        seed: The seed of the simulations.
        steepest: Move to the best neighbour; otherwise to the first better one, which takes fewer runs.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import tune_rule
        >>> def constant_order(observation, quantity):
        ...     return [quantity] * len(observation)
        >>> env = gym.make("LostSales-v0", lead_time=2)
        >>> tune_rule(env, constant_order, {"quantity": 2}, envs=32).parameters
        {'quantity': 4}
    """
    model, normalize = unwrap(env)

    def policy(**parameters: int) -> Policy:
        made = Rule(partial(rule, **parameters), parameters=parameters)
        vars(made).update({name: each for name, each in parameters.items() if not hasattr(made, name)})
        return made

    budget = {"envs": envs, "steps": steps, "warmup": warmup, "seed": seed}
    with Progress("Tuning"):
        best = tune_parameters(
            model.for_training(), policy, start, bounds, steepest=steepest, leaps=True, passes=None, **budget
        )
    return Agent(getattr(rule, "__name__", "rule").strip("<>"), policy(**best), model, normalize)


def tune_parameters(
    model: Model,
    policy: Callable[..., Policy],
    start: Mapping[str, int],
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    envs: int = 512,
    steps: int = 400,
    warmup: int = 200,
    seed: int = TUNING_SEED,
    steepest: bool = True,
    leaps: bool = False,
    passes: int | None = 1,
) -> dict[str, int]:
    """The search of `tune_rule` for a family's agent: the best keywords for `policy(**parameters)`.

    Without `leaps` it stops at the first local optimum, which suits a start near the best. Its work is
    limited by an `Effort` with these `passes`, or not at all if they are None.
    """
    budget: dict[str, Any] = _Budget(envs=envs, steps=steps, warmup=warmup, seed=seed).parameters()
    if not isinstance(start, Mapping) or not all(isinstance(each, Integral) for each in start.values()):
        raise ParameterError(
            f"start should map names to whole numbers, as in {{'level': 10}}, not {start!r}."
        )
    for name in bounds or {}:
        if name not in start:
            raise ParameterError(unknown_name("parameter in bounds", name, start))

    def named(point: tuple[int, ...]) -> dict[str, int]:
        return dict(zip(start, point, strict=True))

    def value(point: tuple[int, ...], runs: int = budget["envs"]) -> float:
        try:
            return float(simulate(model, policy(**named(point)), **budget | {"envs": runs}).mean())
        except ValueError as error:
            error.add_note(f"The search was trying {named(point)}; `bounds` can exclude such values.")
            raise

    def far_value(point: tuple[int, ...]) -> float:
        """A rule need only work near the path from its start, so failures far from it are passed over."""
        try:
            with np.errstate(all="ignore"):
                found = value(point)
        except (ArithmeticError, LookupError, ValueError):
            return -math.inf
        return -math.inf if math.isnan(found) else found

    limits = [(bounds or {}).get(name, (-math.inf, math.inf)) for name in start]
    peak = tuple(int(each) for each in start.values())
    if passes is None:
        peak = hill_climb(value, peak, limits, steepest=steepest)
    elif limits != [(each, each) for each in peak]:
        effort = Effort(model, model.dynamics.horizon or warmup + steps, passes)
        peak = effort.climb(value, peak, limits, budget["envs"], steepest)
    return named(leap_on(far_value, peak, limits, steepest=steepest) if leaps else peak)
