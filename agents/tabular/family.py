"""The general solver as a `Family`."""

import contextlib
import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field

from inv_envs.agents.catalog import find_answer
from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.iteration import TOLERANCE
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.tabular import audit, survey
from inv_envs.agents.tabular.criteria import optimise
from inv_envs.agents.tabular.explore import MAX_TRANSITIONS, explore
from inv_envs.agents.tabular.lookup import TablePolicy, TableRegret, pack
from inv_envs.agents.tabular.numbering import Numbering
from inv_envs.agents.tabular.starts import SAMPLES, Starts, find_starts
from inv_envs.agents.tabular.transitions import Transitions, has_candidates
from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, TooLargeError, UnsolvableError
from inv_envs.inputs.parameters import Parameters, Positive

__all__ = ["TabularFamily"]

M = TypeVar("M", bound=Model)

_CHEAP_TRANSITIONS = 3e8
"""Up to this many transitions, the solver may also try all legal actions, or all states within the bounds."""
_CONFIDENCE, _STANDARD_ERRORS = 0.99, 2.81
"""Half of the 1% error probability is for the sample mean, and half for initial states never sampled."""


_Share = Annotated[float, Field(gt=0, lt=1)]


class _Options(Parameters):
    all_actions: bool
    tolerance: _Share
    max_transitions: Positive


class TabularFamily(Family[M]):
    """An exact solver for any model whose state is finite and fully observed, and whose noise is declared.

    A model that is registered without a family gets this one. Subclass it to add `agents`.
    """

    version = 2
    solves_from_transition = True
    why_no_values = "the long-run average depends on the start, or its table is in doubt. Try a discount"
    trusted_candidates: ClassVar[tuple[type[Model], ...]] = ()
    """The models whose `candidate_actions` are known to include an optimal action, so `solve` need not
    check them. Subclasses of these models are still checked."""

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        """No heuristics by default; a subclass adds its own. "random" is always available."""
        return {}

    def check_solvable(self) -> None:
        """Raise `UnsolvableError` if quick checks show that the model is not a finite MDP."""
        if isinstance(self._survey, UnsolvableError):
            raise self._survey

    def size(self) -> Size:
        """A lower estimate of the memory needed. `solve` may still refuse after exploring more states."""
        return Size(math.inf, str(self._survey)) if isinstance(self._survey, Exception) else self._survey

    def solution_name(self) -> str:
        """The name "optimal", or "best-known" if a finite-horizon value uses sampled initial states."""
        with contextlib.suppress(UnsolvableError):
            if self.model.dynamics.horizon is not None and math.isfinite(self.size().bytes):
                return "optimal" if self._starts.exact else "best-known"
        return "optimal"

    def solve(
        self,
        discount: float | None,
        resources: Resources,
        *,
        all_actions: bool = False,
        tolerance: _Share = TOLERANCE,
        max_transitions: Positive = MAX_TRANSITIONS,
    ) -> Answer:
        """Enumerate the reachable states, then run value iteration or, for a horizon, backward induction.

        Args:
            discount: None for the long-run average, or for the undiscounted total over a horizon.
            resources: The memory limit and the progress line.
            all_actions: Try every legal action, not only the model's `candidate_actions`.
            tolerance: The width of the bounds, relative to the value, at which to stop.
            max_transitions: Refuse more states x actions x outcomes than this.
        """
        options = _Options(all_actions=all_actions, tolerance=tolerance, max_transitions=max_transitions)
        self.check_solvable()
        answer = self._solve(discount, resources, options)
        trusted = type(self.model) in self.trusted_candidates
        if options.all_actions or trusted or not has_candidates(self.model):
            return answer
        if self._is_cheap():
            with contextlib.suppress(UnsolvableError, TooLargeError):
                whole = self._solve(discount, resources, options.replace(all_actions=True))
                return audit.corrected(self.model, answer, whole)
        return audit.probed(self.model, answer)

    def _solve(self, discount: float | None, resources: Resources, options: _Options) -> Answer:
        transitions, starts = survey.numbered(self.model), self._starts
        continuing = self.model.dynamics.horizon is None
        if not starts.exact and continuing and discount is None and self._is_cheap():
            # If all states within the bounds have the same gain, the initial distribution does not matter.
            box = transitions.states
            everywhere = Starts(box.points(np.arange(box.count)), np.full(box.count, 1 / box.count), True)
            with contextlib.suppress(UnsolvableError, TooLargeError):
                found = self._answer(transitions, everywhere, None, resources, options)
                if "values" in found["arrays"]:
                    return Answer(**found)
        found = self._answer(transitions, starts, discount, resources, options)
        if discount is not None and continuing:
            with contextlib.suppress(UnsolvableError, TooLargeError):
                average = self._average(TablePolicy(self.model, found["arrays"]), transitions, resources)
                found["stationary_value"] = average / (1 - discount)
        return Answer(**found)

    def policy(self, answer: Answer) -> Policy:
        """The optimal action in every state that was explored, and a legal action in any other."""
        self._warn_of_fault(answer)
        return TablePolicy(self.model, answer.arrays)

    def regret(self, answer: Answer) -> Regret | None:
        """The regret of each action; None if the long-run average depends on the initial state."""
        self._warn_of_fault(answer)
        # The table of all legal actions has Q* for every agent that respects the action masks.
        if has_candidates(self.model) and self._is_cheap():
            discount = float(answer.arrays["discount"])
            with contextlib.suppress(ParameterError, TooLargeError):
                whole = find_answer(self, discount if discount < 1 else None, all_actions=True)
                if audit.leaves_out_optimum(answer, whole):  # `solve` could not check this within its limits.
                    self.doubt(
                        f"The candidate_actions of {type(self.model).__name__} leave out the optimum: their "
                        f"best value is {answer.value:.7g}, against {whole.value:.7g} with all legal actions."
                    )
                    return None
                if "values" in whole.arrays and whole.exact:
                    answer = whole
        return TableRegret(self.model, answer, self.doubt) if "values" in answer.arrays else None

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions | None:
        """V* and the regret of the table; None where `regret` is."""
        table = self.regret(answer)
        if not isinstance(table, TableRegret):
            return None
        return ValueFunctions(table.state_values, table, self._starts[:2])

    def _warn_of_fault(self, answer: Answer) -> None:
        """Warn of faulty candidate actions. This is outside `solve` so that cached answers warn too."""
        if audit.FAULT in answer.details:
            self.doubt(answer.details[audit.FAULT])

    @cached_property
    def _survey(self) -> Size | UnsolvableError:
        try:
            survey.require_finite(self.model)
            return survey.least_size(self.model)
        except UnsolvableError as error:
            return error

    @cached_property
    def _starts(self) -> Starts:
        return find_starts(self.model)

    def _is_cheap(self) -> bool:
        dynamics = self.model.dynamics
        states, noise = Numbering.of_states(dynamics).count, dynamics.declared_noise
        outcomes = [max(each.pmf.size for each in noise.choices(at)) for at in range(len(noise.columns))]
        rows = states * Numbering.of_actions(dynamics).count * math.prod(outcomes)
        return states <= 2e6 and rows <= _CHEAP_TRANSITIONS

    def _answer(
        self,
        transitions: Transitions,
        starts: Starts,
        discount: float | None,
        resources: Resources,
        options: _Options,
    ) -> dict[str, Any]:
        """The fields of the answer for this initial distribution."""
        choose = partial(Transitions.pairs, candidates=not options.all_actions)
        expected = self.model.state_count() or 0
        table = explore(transitions, starts.states, resources, choose, options.max_transitions, expected)
        optimum = optimise(table, table.ranks(starts.states), discount, resources, options.tolerance)
        lower, upper = float(starts.chances @ optimum.lower), float(starts.chances @ optimum.upper)
        details: dict[str, Any] = {"states": table.count}
        value = (lower + upper) / 2
        found = {"value": value, "arrays": pack(table, optimum, discount), "details": details}
        if optimum.values is None:
            details["note"] = (
                "The long-run average depends on the start; this is its mean over initial states."
            )
        if starts.exact:
            return found | {"lower": lower, "upper": upper}
        middle = (optimum.lower + optimum.upper) / 2
        error = _STANDARD_ERRORS * math.sqrt(starts.chances @ (middle - value) ** 2 / SAMPLES)
        error += math.log(2 / (1 - _CONFIDENCE)) / SAMPLES * float(np.ptp(middle))
        details["start"] = (
            f"Estimated from {SAMPLES:,} samples. For an exact value, draw the initial state with "
            "rng.integers, rng.choice or a Distribution."
        )
        interval = lower - error, upper + error
        statistical = {"bound_kind": "statistical", "confidence": _CONFIDENCE, "value_interval": interval}
        return (
            found
            | statistical
            | {"lower": interval[0], "upper": interval[1], "exact": False, "sampled": True}
        )

    def _average(self, policy: TablePolicy, transitions: Transitions, resources: Resources) -> float:
        """A policy's long-run average, found by solving the MDP restricted to the policy's actions."""

        def choose(_: Transitions, states: Floats) -> tuple[Ints, Ints]:
            return np.arange(len(states)), policy.action_keys(states)

        states, chances, _ = self._starts
        table = explore(transitions, states, resources, choose)
        optimum = optimise(table, table.ranks(states), None, resources, TOLERANCE)
        return float(chances @ (optimum.lower + optimum.upper) / 2)
