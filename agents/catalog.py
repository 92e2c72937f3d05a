"""Finding, building and solving the reference agents of an env."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from inv_envs import registry
from inv_envs.agents.best import store
from inv_envs.agents.core import cache as disk
from inv_envs.agents.core import limits
from inv_envs.agents.core.bounds import are_exact
from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.fingerprint import fingerprint
from inv_envs.agents.core.money import money_unit
from inv_envs.agents.core.options import check_names, check_values, keywords
from inv_envs.agents.core.policy import Agent, Policy, RandomPolicy
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.solution import Solution
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.agents.core.values import OptimalValues
from inv_envs.checks.kernels import try_transition
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, TooLargeError, UnsolvableError, unknown_name
from inv_envs.jit.compile import is_ours

__all__ = [
    "agent_name",
    "agent_options",
    "answer_name",
    "cache_path",
    "check_agent",
    "checked_answer",
    "code_digest",
    "family_of",
    "find_answer",
    "list_agents",
    "make_agent",
    "solve",
    "unwrap",
]


def list_agents(env: EnvLike) -> list[str]:
    """The names of the reference agents for an env. The solver's is omitted if the env is too large.

    "pretrained" is listed only if a policy is shipped for exactly these parameters.

    Example:
        >>> from inv_envs.agents import list_agents
        >>> list_agents("LostSales-v0")
        ['optimal', 'capped-base-stock', 'base-stock', 'myopic', 'myopic-2', 'constant-order', 'random']
    """
    family = family_of(unwrap(env)[0])
    solved = [family.solution_name()] if Resources().fits(family.size_without_options()) else []
    return [*solved, *_factories(family)]


def make_agent(name: str, env: EnvLike, **options: Any) -> Agent:
    """Build a reference agent by name, ignoring case. The solver's agent takes the options of `solve`.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import make_agent
        >>> make_agent("base-stock", gym.make("LostSales-v0", lead_time=1))
        <Agent 'base-stock' for LostSales>
    """
    model, normalize = unwrap(env)
    family = family_of(model)
    if (name := _agent_name(name, family)) == family.solution_name():
        solution = solve(env, **options)
        if solution.agent.name != name:
            raise ParameterError(
                f"No policy is proven optimal here: the optimum lies in [{solution.lower:.7g}, "
                f"{solution.upper:.7g}]. best_known(env).agent is the best available policy."
            )
        return solution.agent
    factory = _factories(family)[name]
    check_names(f"agent {name!r}", factory, options, skip=1)
    with Progress(f"Building the agent {name}"):
        return Agent(name, factory(model, **options), model, normalize)


def agent_name(name: str, env: EnvLike) -> str:
    """The name of one of an env's agents as `list_agents` spells it, from any letter case."""
    return _agent_name(name, family_of(unwrap(env)[0]))


def check_agent(name: str, env: EnvLike, **options: Any) -> None:
    """Raise the `ParameterError` that `make_agent` would for a name or an option, but build nothing.

    It checks each value's declared type and range. Whether values fit together shows only when building.
    """
    family = family_of(unwrap(env)[0])
    if (name := _agent_name(name, family)) != family.solution_name():
        check_names(f"agent {name!r}", factory := _factories(family)[name], options, skip=1)
        check_values(factory, options)
        return
    general = {each: options.pop(each) for each in keywords(solve, skip=1) if each in options}
    _checked_discount(general.pop("discount", None))
    check_values(solve, general)
    Resources(general.get("memory_gb"))
    check_names("solver", family.solve, options, skip=2)
    check_values(family.solve, options)


def _agent_name(name: str, family: Family[Any]) -> str:
    if (known := _spelling(name, family)) is None:
        if str(name).lower() == store.PRETRAINED:
            store.pretrained(family.model)  # It says why there is none.
        names = [family.solution_name(), *_factories(family)]
        raise ParameterError(unknown_name(f"{type(family.model).__name__} agent", name, names))
    return known


def _spelling(name: str, family: Family[Any]) -> str | None:
    names = [family.solution_name(), *_factories(family)]
    return (
        name if name in names else next((each for each in names if each.lower() == str(name).lower()), None)
    )


def solve(
    env: EnvLike,
    discount: float | None = None,
    *,
    memory_gb: float | None = None,
    cache: bool = True,
    progress: bool | None = None,
    check_limits: bool = True,
    **options: Any,
) -> Solution:
    """Compute an env's optimal policy and its value, with lower and upper bounds.

    Args:
        env: An env, a vector env, an env id or a model.
        discount: A factor below 1 for the discounted criterion; by default nothing is discounted.
        memory_gb: Raise `TooLargeError` if the solver would need more. Default: INV_ENVS_MEMORY_GB, or 8.
        cache: Whether to cache solutions on disk (in INV_ENVS_CACHE, or the user's cache folder).
        progress: Whether to show progress. Default: on a terminal, after two seconds.
        check_limits: Whether to find out if a limit that you did not set, such as the default `max_order`,
            changes the value by more than 0.1%. If so, `solve` warns, and `details["limits"]` says how much.
        options: Settings of the model's solver.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import solve
        >>> round(solve(gym.make("LostSales-v0", lead_time=2)).value, 3)
        -4.395
    """
    model, normalize = unwrap(env)
    family = family_of(model)
    settings: dict[str, Any] = {"memory_gb": memory_gb, "cache": cache, "progress": progress}
    try:
        answer = checked_answer(family, discount, check_limits=check_limits, **settings, **options)
    except (TooLargeError, UnsolvableError) as error:
        error.add_note("best_known(env) gives the best available policy, its value and any known bound.")
        raise
    if limits.NOTE in answer.details:
        warnings.warn(answer.details[limits.NOTE], stacklevel=2)
    agent = Agent(answer_name(family, answer), family.policy(answer), model, normalize)
    return Solution.of(answer, agent, discount, OptimalValues(family, answer, discount, normalize))


def checked_answer(
    family: Family[Any],
    discount: float | None = None,
    *,
    memory_gb: float | None = None,
    cache: bool = True,
    progress: bool | None = None,
    check_limits: bool = True,
    **options: Any,
) -> Answer:
    """`find_answer`, with a note in its details if a default limit changes the optimum."""
    if not isinstance(check_limits, bool):
        raise ParameterError(f"check_limits should be True or False, not {check_limits!r}.")
    settings: dict[str, Any] = {"discount": discount, "memory_gb": memory_gb, "progress": progress}
    find: Callable[..., Answer] = partial(find_answer, **settings, **options)
    answer = find(family, cache=cache)
    if not check_limits or answer.sampled or not (unset := limits.unset_limits(family.model, discount)):
        return answer
    # The same parameters may be set or not, so the note is cached apart from the answer.
    key = {"limits": unset, "memory_gb": Resources(memory_gb).memory_gb, "options": options}
    path = cache_path(family, _checked_discount(discount), key) if cache and answer.reusable else None
    if (verdict := None if path is None else disk.read(path)) is None:
        rough: dict[str, Any] = {}
        if "tolerance" in keywords(family.solve, skip=2):
            rough["tolerance"] = max(limits.TOLERANCE, options.get("tolerance") or 0)
        with Progress("Checking the limits", progress):
            note = limits.check_limits(family, answer, unset, partial(find, cache=False, **rough))
        verdict = Answer(0, 0, 0, details={"note": note})
        if path is not None:
            disk.write(path, verdict)
    note = verdict.details["note"]
    return dataclasses.replace(answer, details={**answer.details, limits.NOTE: note}) if note else answer


def find_answer(
    family: Family[Any],
    discount: float | None = None,
    *,
    memory_gb: float | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> Answer:
    """The solver's raw answer, from the cache if it is there. Arguments as for `solve`."""
    discount = _checked_discount(discount)
    check_names("solver", family.solve, options, skip=2)
    resources = Resources(memory_gb, progress, scalable=list(family.agents()))
    family.check_solvable()
    resources.require(family.size())
    path = cache_path(family, discount, options) if cache else None
    answer = None if path is None else disk.read(path)
    if answer is None:
        if not is_ours(type(family.model)):  # A solver may try only some actions, or not run the transition.
            try_transition(family.model)
        with resources:
            answer = _judged_near_zero(family.solve(discount, resources, **options), family.model)
        if path is not None and answer.reusable:
            disk.write(path, answer)
    return answer


def _judged_near_zero(answer: Answer, model: Model) -> Answer:
    """`answer`, where bounds around zero are exact only if they are narrow beside the model's own costs."""
    claimed = (answer.exact or answer.loose) and not answer.sampled
    if not claimed or are_exact(answer.lower, answer.upper, money_unit=0):
        return answer
    return dataclasses.replace(answer, exact=True, loose=False, money_unit=money_unit(model))


def _checked_discount(discount: object) -> float | None:
    if discount is None:
        return None
    if not isinstance(discount, Real) or not 0 < float(discount) < 1:
        raise ParameterError(f"discount must lie strictly between 0 and 1, or be None; got {discount!r}.")
    return float(discount)


def cache_path(family: Family[Any], discount: float | None, options: Mapping[str, Any]) -> Path | None:
    """Where an answer is kept; None if an edit of the model's code could go unnoticed."""
    kind = type(family)
    key = [kind.__module__, kind.__qualname__, family.version, family.model.parameters(), discount, options]
    if (code := _code_digest(family)) is None:
        return None
    if not code and family.solves_from_transition:
        code = fingerprint(family)
    return disk.path_for(type(family.model).__name__, [*key, code] if code else key)


def code_digest(env: EnvLike) -> str | None:
    """A digest of a user's model and family that changes with their code, and is the same in every process.

    It is empty for a model and family of this package, and None where some of the code cannot be read.
    """
    return _code_digest(family_of(unwrap(env)[0]))


def _code_digest(family: Family[Any]) -> str | None:
    if all(is_ours(type(each)) for each in (family, family.model)):
        return ""  # `Family.version` stands for this package's code.
    return fingerprint(family)


def answer_name(family: Family[Any], answer: Answer) -> str:
    """The name of an answer's agent, which is never "optimal" without proof."""
    name = family.solution_name()
    return "best-known" if name == "optimal" and not answer.optimal else name


def family_of(model: Model) -> Family[Any]:
    """The solver and the agents that are registered for a model; by default, the general solver."""
    family = registry.entry_of(model).family if registry.is_registered(model) else None
    return registry.load(family or "inv_envs.agents.tabular:TabularFamily")(model)


def _factories(family: Family[Any]) -> dict[str, Callable[..., Policy]]:
    shipped = {store.PRETRAINED: store.pretrained} if store.find(family.model) else {}
    return {**family.agents(), **shipped, "random": RandomPolicy}


def agent_options(name: str, env: EnvLike) -> list[str]:
    """The names of the options that `make_agent` takes for an agent; none for an unknown one."""
    family = family_of(unwrap(env)[0])
    if (name := _spelling(name, family) or name) == family.solution_name():
        return [*keywords(solve, skip=1), *keywords(family.solve, skip=2)]
    factories = _factories(family)
    return keywords(factories[name], skip=1) if name in factories else []
