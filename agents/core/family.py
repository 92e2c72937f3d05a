"""The interface through which `solve`, `make_agent` and `evaluate` use a model's solver and agents."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, get_args

from inv_envs.agents.core.bounds import BoundKind, are_exact, ordered
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

__all__ = ["Answer", "Family", "Regret", "ValueFunctions"]

M = TypeVar("M", bound=Model)

Regret = Callable[[Floats, Array], tuple[Floats, Array]]
"""Maps `observation[env, variable]` and `action[env, decision]`, in the model's units, to each
action's regret, Q*(s, best) - Q*(s, a), and the best actions. Regret is NaN where the solver has no Q*."""


class ValueFunctions(NamedTuple):
    """What `Family.values` gives, under the criterion that was solved.

    Attributes:
        state_values: Maps `observation[env, variable]`, in the model's units, to V*; NaN where it is unknown.
            Without a horizon it may be off by a constant, which `Solution` fixes from the start's value.
        regret: V*(s) - Q*(s, a).
        start: The initial `states[row, variable]` and their probabilities, unless there is only one.
    """

    state_values: Callable[[Floats], Floats]
    regret: Regret
    start: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Answer:
    """A solver's result, as plain data that can be cached. `Solution` documents the shared fields.

    Raises `PrecisionError` if `lower` exceeds `upper`, or if `value` lies outside them.

    Attributes:
        exact: Reset to False if the bounds are too far apart (`are_exact`) or are statistical.
        optimal_policy: The policy is proven optimal though its value is only estimated, as when each
            episode is solved on its own. Passing both `sampled` and `exact` sets this.
        loose: `exact` was reset, so `value` is only a point between the bounds, not the policy's value.
        money_unit: The smallest cost, beside which bounds around zero are judged. `solve` fills it in.
        arrays: The data from which `Family.policy` and `Family.regret` are built.
        details: JSON values to show with the solution: an allocation, a state count.
        sampled: `value` is a Monte Carlo estimate, so scoring simulates the reference policy itself.
        reusable: False keeps the answer out of the cache, as when a time limit cut the search short.
    """

    value: float
    lower: float
    upper: float
    exact: bool = True
    stationary_value: float | None = None
    arrays: Mapping[str, Array] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    sampled: bool = False
    reusable: bool = True
    bound_kind: BoundKind = "proven"
    confidence: float | None = None
    value_interval: tuple[float, float] | None = None
    optimal_policy: bool = False
    loose: bool = False
    money_unit: float = 1.0

    def __post_init__(self) -> None:
        if self.bound_kind not in get_args(BoundKind):
            raise ParameterError(unknown_name("bound_kind", self.bound_kind, get_args(BoundKind)))
        statistical = self.bound_kind == "statistical"
        if statistical and not 0 < (self.confidence or 0) < 1:
            raise ParameterError(f"A statistical bound needs a confidence in (0, 1), not {self.confidence}.")
        lower, value, upper = float(self.lower), float(self.value), float(self.upper)
        if self.sampled and lower <= upper:  # Sampling error can carry an estimate past a bound.
            value = min(max(value, lower), upper)
        lower, value, upper = ordered(lower, value, upper)
        exact = bool(self.exact) and not statistical and are_exact(lower, upper, self.money_unit)
        vars(self).update(
            lower=lower,
            value=value,
            upper=upper,
            exact=exact,
            loose=bool(self.loose or (self.exact and not exact and not self.sampled)),
            optimal_policy=bool(self.optimal_policy or (self.exact and self.sampled)),
            value_interval=None if self.value_interval is None else tuple(map(float, self.value_interval)),
        )

    @property
    def optimal(self) -> bool:
        """Whether the policy is proven optimal."""
        return self.exact or self.optimal_policy


class Family(ABC, Generic[M]):
    """The solver and the reference agents of one model."""

    version: ClassVar[int] = 1
    """Part of the cache key: raise it whenever `solve` gives other numbers or arrays."""
    costly_agents: ClassVar[tuple[str, ...]] = ()
    """The agents that can take minutes to build or to simulate, which `best_known` therefore leaves out."""
    solves_from_transition: ClassVar[bool] = False
    """Whether `solve` runs the model's own transition. Its cached answers then depend on that code too."""
    why_no_values: ClassVar[str] = "the solver of {model} finds the optimum without the value of each state"
    """The reason that users are given where `values` is None."""

    def __init__(self, model: M) -> None:
        self.model = model

    @abstractmethod
    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        """The agents that fit this model and need no solution, each called as `factory(model, **options)`.

        List first the best agent that works at any size: if `solve` refuses the model, that agent is the best
        known policy unless another beats it in simulation. "random" is added for every model.
        """

    @abstractmethod
    def size(self) -> Size:
        """The peak memory of `solve`, estimated quickly and without allocating it."""

    def check_solvable(self) -> None:
        """Raise `UnsolvableError` if the solver does not apply to this model, whatever its size."""

    def size_without_options(self) -> Size:
        """The size that `list_agents` checks. Override it if `solve` has a limit that an option can lift."""
        return self.size()

    @abstractmethod
    def solve(self, discount: float | None, resources: Resources) -> Answer:
        """Solve the model. Keyword-only arguments with defaults may follow; users pass them as options."""

    @abstractmethod
    def policy(self, answer: Answer) -> Policy:
        """The policy that earns `answer.value`."""

    def solution_name(self) -> str:
        """The agent name of that policy: "optimal" only where solutions are exact."""
        return "optimal"

    def regret(self, answer: Answer) -> Regret | None:
        """A function for each action's regret under an undiscounted answer; None if Q* is unknown."""
        return None

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions | None:
        """V* and the regret under an exact answer, for `Solution.values` and `Solution.q_values`."""
        return None

    @cached_property
    def doubts(self) -> list[str]:
        """Warnings so far that the answer may not be optimal. Every score includes them in its notes."""
        return []

    def doubt(self, text: str) -> None:
        """Warn that the answer may not be the optimum, and record the first such warning in `doubts`."""
        if not self.doubts:
            self.doubts.append(text)
            warnings.warn(text, stacklevel=3)

    def bound(self) -> float | None:
        """A proven upper bound on the undiscounted optimum, from a relaxation. Used if `solve` refuses.

        It should take seconds, and a minute at most. None if there is none.
        """
        return None

    def hindsight(self, state: Floats) -> Floats | None:
        """For recorded series: the rewards `[step, env]` from `state` if all later demand were known."""
        return None

    def control_pays(self) -> bool:
        """Whether scoring uses a pretrained policy's value function as a control variate by default."""
        return True

    def warmup(self) -> int:
        """The periods that a continuing model needs to forget its start, if the family knows."""
        return 0

    def scoring_episodes(self) -> int:
        """The default number of evaluation episodes for a finite-horizon model."""
        return 4096
