"""What a model's solver and agents offer to `solve`, `make_agent` and `evaluate`."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar, get_args

from inv_envs.agents.core.bounds import BoundKind, are_exact, ordered
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

__all__ = ["Answer", "Family", "Regret"]

M = TypeVar("M", bound=Model)

Regret = Callable[[Floats, Array], tuple[Floats, Array]]
"""Maps `observation[env, variable]` and `action[env, decision]`, in the model's units, to the money
lost by each action, Q*(s, best) - Q*(s, a), and the best actions. NaN marks a pair outside the table."""


@dataclass(frozen=True)
class Answer:
    """What a solver found, as plain data that the cache can hold. `Solution` explains the figures.

    Bounds that cross, or that leave out the value, raise `PrecisionError`.

    Attributes:
        exact: Stays True only where the bounds bear it out (`are_exact`) and are not statistical.
        optimal_policy: The policy is proven optimal though its value is only estimated, as when each
            episode is solved on its own. A `sampled` answer that claims to be `exact` means this.
        loose: The claim to be `exact` failed, so `value` is no more than some point between the bounds.
        arrays: Whatever the policy and the regret are built from.
        details: JSON values to show with the solution: an allocation, a state count.
        sampled: `value` is itself an estimate, so scores take the optimum from their own simulation.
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
        exact = bool(self.exact) and not statistical and are_exact(lower, upper)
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
        """Whether the policy is proven optimal, and may be called so."""
        return self.exact or self.optimal_policy


class Family(ABC, Generic[M]):
    """The solver and the reference agents of one model."""

    version: ClassVar[int] = 1
    """Part of the cache key: raise it whenever `solve` gives other numbers or arrays."""
    costly_agents: ClassVar[tuple[str, ...]] = ()
    """The agents that can take minutes to build or to simulate, which `best_known` therefore leaves out."""
    solves_from_transition: ClassVar[bool] = False
    """Whether `solve` runs the model's own transition. Its cached answers then depend on that code too."""

    def __init__(self, model: M) -> None:
        self.model = model

    @abstractmethod
    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        """The agents that fit this model and need no solution, each called as `factory(model, **options)`.

        The best one that works at any size comes first: where `solve` refuses, it is the best known policy
        until another proves better.
        "random" is added for every model.
        """

    @abstractmethod
    def size(self) -> Size:
        """The peak memory of `solve`, estimated at once and without allocating it."""

    def check_solvable(self) -> None:
        """Raise `UnsolvableError` if the solver does not apply to this model, whatever its size."""

    def size_without_options(self) -> Size:
        """What `list_agents` goes by: `size`, unless `solve` has a further limit that an option lifts."""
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
        """The optimal advantage of an undiscounted answer, where exact action values exist."""
        return None

    @cached_property
    def doubts(self) -> list[str]:
        """What `regret` has found against the answer so far. Every score repeats it."""
        return []

    def doubt(self, text: str) -> None:
        """Warn that the answer may not be the optimum, and keep the first such finding for the scores."""
        if not self.doubts:
            self.doubts.append(text)
            warnings.warn(text, stacklevel=3)

    def bound(self) -> float | None:
        """A proven upper bound on the undiscounted optimum, from a relaxation, for where `solve` refuses.

        It should take seconds, and a minute at most. None if there is none.
        """
        return None

    def scoring_episodes(self) -> int:
        """How many episodes score a finite-horizon model by default."""
        return 4096
