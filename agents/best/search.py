"""Choosing an instance's best known policy among the solver's, the pretrained one and the heuristics."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import inv_envs
from inv_envs.agents.best import store
from inv_envs.agents.best.control import control_pays
from inv_envs.agents.best.store import PRETRAINED, Record
from inv_envs.agents.best.trials import CHOOSING_SEED, trial, value_of
from inv_envs.agents.catalog import answer_name, cache_path, checked_answer, family_of
from inv_envs.agents.core import cache as disk
from inv_envs.agents.core import limits
from inv_envs.agents.core.bounds import PrecisionError
from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.policy import Agent, Policy, RandomPolicy
from inv_envs.agents.core.progress import Progress, report
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.resources import Resources, memory_limit
from inv_envs.agents.core.simulation import Estimate
from inv_envs.agents.core.solution import Solution
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.agents.core.values import OptimalValues
from inv_envs.agents.learned import LearnedPolicy
from inv_envs.errors import ParameterError, TooLargeError, UnsolvableError

__all__ = ["Best", "best_known", "find_best", "is_long", "relaxation_bound", "rivals", "within"]

LONG_SOLVE_BYTES = 3e8
"""A solve that needs more than this can take minutes."""
_LEAST_GB = 0.1
"""Heuristics and relaxations may take this much under any `memory_gb`."""
_PRECISION, _TRIALS = 1e-3, 8
_TOO_LARGE = "This instance is too large to solve"


@dataclass(frozen=True)
class Best:
    """The best policy that is known for a model.

    Attributes:
        name: The agent's name; None if there is neither a solution nor a heuristic.
        answer: The policy's value and bounds. If `stands_in`, those of the stored optimum instead.
        cause: Why the solver gave no answer, if it gave none.
        record: The record of the instance's pretrained policy, even if another policy is better.
        solved: Whether `answer` and the policy are the solver's.
        build: Returns the policy that won the comparison by simulation, without rebuilding it.
    """

    family: Family[Any]
    name: str | None
    answer: Answer | None
    cause: str | None = None
    record: Record | None = None
    solved: bool = False
    build: Callable[[], Policy] | None = None

    @property
    def stands_in(self) -> bool:
        """Whether the optimal value is precomputed, and the pretrained policy replaces the optimal one."""
        return not self.solved and self.answer is not None and self.answer.exact

    @property
    def limits_note(self) -> str | None:
        """That a default limit changes the optimum, or may."""
        return None if self.answer is None else self.answer.details.get(limits.NOTE)

    @cached_property
    def policy(self) -> Policy:
        """The policy, built on first use."""
        model = self.family.model
        if self.name is None or self.answer is None:
            return RandomPolicy(model)
        with Progress(f"Building the agent {self.name}"):
            if self.solved:
                return self.family.policy(self.answer)
            if self.build is not None:
                return self.build()
            assert self.record is not None
            return self.guide or self.record.policy(model)

    @cached_property
    def guide(self) -> LearnedPolicy | None:
        """The pretrained policy, if it has a value function: a control variate for evaluating any policy."""
        return None if self.record is None else self.record.guide(self.family.model)


def best_known(
    env: EnvLike,
    *,
    quick: bool = True,
    memory_gb: float | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> Solution:
    """The optimum if `solve` can find it; otherwise the best available policy, with a bound if one exists.

    The candidates are the solver's approximate policy, the pretrained policy and the heuristics. The best
    one's `value` and `value_interval` are estimated by simulation. A model with no candidate gets the agent
    "random". Values are undiscounted. If the result is not the solver's, `details["note"]` says why.

    Args:
        env: An env, a vector env, an env id or a model.
        quick: Skip a long solve if a pretrained policy exists, and return that policy. `value` is then the
            precomputed optimum, if one is shipped. Passing `memory_gb` or `options` turns this off.
        memory_gb: As for `solve`.
        cache: As for `solve`.
        progress: As for `solve`.
        options: Settings of the model's solver, and `check_limits` as for `solve`.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import best_known
        >>> best = best_known(gym.make("LostSales-v0", lead_time=2))
        >>> best.agent.name, round(best.value, 3)
        ('optimal', -4.395)
    """
    if "discount" in options:
        raise ParameterError("best_known takes no discount. For the discounted criterion, call solve.")
    model, normalize = unwrap(env)
    with Progress("Finding the best known policy", progress), within(memory_gb):
        family = family_of(model)
        best = find_best(family, quick=quick, memory_gb=memory_gb, cache=cache, **options)
        answer = best.answer or _unbounded(0.0, _relaxation_bound_or_infinity(family))
        if answer.loose or (answer.sampled and not answer.optimal and answer.value_interval is None):
            estimate = value_of(family, best.policy, _PRECISION, _TRIALS, _guide(family, best.record))
            answer = _valued(answer, estimate.mean, estimate.error)
    if not best.solved:
        answer = dataclasses.replace(answer, details=_details(best))
    elif best.limits_note:
        warnings.warn(best.limits_note, stacklevel=2)
    optimal = OptimalValues(family, answer, None, normalize) if best.solved else None
    return Solution.of(answer, Agent(best.name or "random", best.policy, model, normalize), None, optimal)


def find_best(
    family: Family[Any],
    *,
    quick: bool = True,
    memory_gb: float | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> Best:
    """Like `best_known`, but it does not build the policy or estimate a heuristic's value precisely."""
    if not isinstance(quick, bool):
        raise ParameterError(f"quick should be True or False, not {quick!r}.")
    record = store.find(family.model)
    if record is not None and quick and memory_gb is None and not options:
        if is_long(family):
            fits = Resources().fits(family.size())
            return _stored(family, record, "This instance takes long to solve" if fits else _TOO_LARGE)
        if record.solver_version == family.version:
            return _stored(family, record, None)
    solved, cause = None, None
    try:
        solved = checked_answer(family, memory_gb=memory_gb, cache=cache, progress=progress, **options)
    except TooLargeError:
        cause = _TOO_LARGE
    except (UnsolvableError, PrecisionError) as error:
        cause = f"The solver cannot solve this instance ({str(error).rstrip('.')})"
    if solved is None and record is not None:
        return _stored(family, record, cause)
    candidates = {} if solved and solved.optimal else rivals(family, solved, record)
    if solved is None and not candidates:
        return Best(family, None, None, cause)
    if solved is None or len(candidates) > 1:
        key: list[Any] = [inv_envs.__version__, list(candidates), record and record.digest, options]
        key += [] if memory_gb is None else [Resources(memory_gb).memory_gb]  # The bound depends on it.
        path = cache_path(family, None, {"best": key}) if cache and (not solved or solved.reusable) else None
        if (winner := None if path is None else disk.read(path)) is None:
            with Progress("Comparing the heuristics", progress), within(memory_gb):
                winner = _compare(family, candidates, solved, record)
            if winner is None:
                return Best(family, None, None, cause)
            if path is not None:
                disk.write(path, winner)
        name = winner.details["agent"]
        if solved is None or name != answer_name(family, solved):
            if record is not None and name == PRETRAINED:
                winner = _valued(winner, record.value, record.error)
            return Best(family, name, winner, cause, record, build=candidates[name])
    return Best(family, answer_name(family, solved), solved, None, record, solved=True)


def within(memory_gb: float | None) -> contextlib.AbstractContextManager[None]:
    """Holds the other solves behind an answer, such as a relaxation's, to a given `memory_gb` too."""
    return memory_limit(math.inf if memory_gb is None else max(Resources(memory_gb).memory_gb, _LEAST_GB))


def is_long(family: Family[Any]) -> bool:
    """Whether a solve would be refused or might take minutes."""
    return family.size().bytes > LONG_SOLVE_BYTES


def rivals(
    family: Family[Any], solved: Answer | None, record: Record | None = None, costly: bool = False
) -> dict[str, Callable[[], Policy]]:
    """A memoized builder for each candidate policy, by name. The likeliest to be best comes first."""
    found: dict[str, Callable[[], Policy]] = {}
    if solved is not None:
        found[answer_name(family, solved)] = partial(family.policy, solved)
    if record is not None:
        found[PRETRAINED] = partial(record.policy, family.model)
    for name, factory in family.agents().items():
        if costly or not found or name not in family.costly_agents:
            found.setdefault(name, partial(factory, family.model))
    return {name: lru_cache(build) for name, build in found.items()}


def relaxation_bound(family: Family[Any]) -> float | None:
    """`Family.bound`, or None if the relaxation cannot be solved either."""
    report("Solving a relaxation for a bound")
    with contextlib.suppress(TooLargeError, UnsolvableError, PrecisionError):
        return family.bound()
    return None


def _relaxation_bound_or_infinity(family: Family[Any]) -> float:
    return math.inf if (bound := relaxation_bound(family)) is None else bound


def _guide(family: Family[Any], record: Record | None) -> LearnedPolicy | None:
    """The pretrained policy, where its value function is worth using as a control variate."""
    return record.guide(family.model) if record is not None and control_pays(family.model) else None


def _compare(
    family: Family[Any],
    candidates: Mapping[str, Callable[[], Policy]],
    solved: Answer | None,
    record: Record | None,
) -> Answer | None:
    """Simulate the candidates with common random numbers, and return a rough answer for the best.

    The first candidate wins unless another is significantly better. None if all are too large to build.
    """
    guide, results = _guide(family, record), {}
    for name, build in candidates.items():
        report(f"Trying the agent {name}")
        try:
            results[name] = trial(family, build(), CHOOSING_SEED, guide)
        except TooLargeError:
            continue
        except Exception as error:  # A broken heuristic must not prevent scoring another agent.
            if not results:
                raise
            warnings.warn(
                f"The agent {name} is left out of best_known's comparison, because it failed: {error}",
                stacklevel=2,
            )
    if not results:
        return None
    first = next(iter(results))
    differences = {name: Estimate.of(each - results[first]) for name, each in results.items()}
    ahead = [name for name, difference in differences.items() if difference.mean > difference.error]
    winner = max(ahead, key=lambda name: differences[name].mean, default=first)
    value = float(results[winner].mean())
    if solved is None:
        answer = _unbounded(value, _relaxation_bound_or_infinity(family))
    else:
        kind: dict[str, Any] = {"bound_kind": solved.bound_kind, "confidence": solved.confidence}
        answer = Answer(value, solved.lower, solved.upper, exact=False, sampled=True, loose=True, **kind)
    return dataclasses.replace(answer, details={"agent": winner})


def _unbounded(value: float, upper: float) -> Answer:
    return Answer(value, -math.inf, upper, exact=False, sampled=True, loose=True)


def _valued(answer: Answer, value: float, error: float) -> Answer:
    """`answer` with a simulated value. The confidence interval is clipped at the upper bound."""
    low, high = (min(end, answer.upper) for end in (value - error, value + error))
    changes: dict[str, Any] = {"value": value, "value_interval": (low, high), "sampled": True, "loose": False}
    # The lower bound is on the optimum, which this policy need not reach.
    return dataclasses.replace(answer, lower=answer.lower if answer.lower <= value else -math.inf, **changes)


def _stored(family: Family[Any], record: Record, cause: str | None) -> Best:
    if record.optimum is not None:
        lower, value, upper = record.optimum
        unset = limits.describe(limits.unset_limits(family.model, None))
        note = f"The stored optimum is that within the default {unset}; wider limits were not tried."
        answer = Answer(value, lower, upper, details={limits.NOTE: note} if unset else {})
        return Best(family, PRETRAINED, answer, cause, record)
    answer = _unbounded(record.value, math.inf if record.upper is None else record.upper)
    answer = dataclasses.replace(answer, bound_kind=record.bound_kind, confidence=record.confidence)
    return Best(family, PRETRAINED, _valued(answer, record.value, record.error), cause, record)


def _details(best: Best) -> dict[str, Any]:
    cause, record = best.cause or "No exact optimum is known", best.record
    if best.name is None:
        return {"note": f'{cause}, and it has no heuristic. train(env, "fitted-pi") learns a policy.'}
    if not best.stands_in or record is None:
        return {"note": f"{cause}."}
    return {
        "agent_value": record.value,
        "agent_value_error": record.error,
        "note": f"{cause}, so the value is a stored optimum and the agent is the pretrained policy.",
        **({limits.NOTE: best.limits_note} if best.limits_note else {}),
    }
