"""What the families of the partly observed models share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np
from pydantic import Field

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.pomdp.plans import AlphaVectors
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.solver import EXACT, Search, solve_pomdp
from inv_envs.agents.pomdp.steady_state import long_run_average
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.belief import PartlyObserved
from inv_envs.inputs.parameters import Parameters

M = TypeVar("M", bound=PartlyObserved)


class Criterion(Parameters):
    """The option that reference agents share: a discount factor, or None for the long-run average."""

    discount: float | None = Field(default=None, gt=0, lt=1)


class BeliefPolicy(Policy):
    """Keeps the belief as its memory, and acts by `decide(observation, beliefs)`."""

    def __init__(self, model: PartlyObserved, decide: Callable[[Floats, Floats], Array]) -> None:
        self._model, self._decide = model, decide

    def initial_memory(self) -> Floats:
        return np.zeros(self._model.hidden_values if self._model.observation == "raw" else 0)

    def act(self, observation: Floats, memory: Floats) -> Array:
        return self._decide(observation, self._model.track(memory, observation))


class PomdpFamily(Family[M]):
    """A subclass describes its model as a `Pomdp`, and translates between the two."""

    version = 2
    why_no_values = "{model} hides part of its state here, and its solver only bounds the value of a belief"
    default_tolerance: ClassVar[float] = 1e-4

    @abstractmethod
    def pomdp(self, discount: float | None) -> Pomdp:
        """The model as the solver reads it."""

    @abstractmethod
    def search_size(self, max_beliefs: int) -> Size:
        """The memory of a search over `max_beliefs` beliefs."""

    @abstractmethod
    def default_beliefs(self) -> int:
        """How many beliefs keep a solve of this model short."""

    @abstractmethod
    def visible(self, observation: Floats) -> Ints:
        """The visible state of each `observation[env]`."""

    @abstractmethod
    def orders(self, observation: Floats, choices: Ints) -> Ints:
        """The actions `[env, decision]` that make these choices."""

    @abstractmethod
    def choices(self, observation: Floats, orders: Ints) -> Ints:
        """The choices that these actions make."""

    def size(self) -> Size:
        return self.search_size(self.default_beliefs())

    def solve(
        self,
        discount: float | None,
        resources: Resources,
        *,
        tolerance: float | None = None,
        max_beliefs: int | None = None,
    ) -> Answer:
        """Search until the bounds are within `tolerance` of the value, or `max_beliefs` are in use."""
        search = Search(
            tolerance=self.default_tolerance if tolerance is None else tolerance,
            max_beliefs=self.default_beliefs() if max_beliefs is None else max_beliefs,
        )
        resources.require(self.search_size(search.max_beliefs))
        pomdp = self.pomdp(discount)
        bounds = solve_pomdp(pomdp, discount, search, resources)
        plans = bounds.controller.plans
        arrays = {"visible": plans.visible, "choices": plans.choices, "values": plans.values}
        if pomdp.revealing.all() and bounds.within(1e-7):
            legal = np.where(pomdp.legal[:, None], bounds.action_values, -np.inf)
            arrays |= {"action_values": bounds.action_values, "best": legal.argmax(axis=2)}
        stationary = None
        if discount is not None:
            average = long_run_average(pomdp, plans)
            average = bounds.controller.average() if average is None else average
            stationary = None if average is None else average / (1 - discount)
        elif not bounds.within(search.tolerance) and (average := long_run_average(pomdp, plans)) is not None:
            # The controller's bound covers poor states too, to which the start may never lead.
            bounds = replace(bounds, lower=min(max(bounds.lower, average), bounds.upper))
        return Answer(
            value=bounds.lower,
            lower=bounds.lower,
            upper=bounds.upper,
            exact=bounds.within(EXACT),
            stationary_value=stationary,
            arrays=arrays,
            details={"beliefs": bounds.beliefs, "alpha_vectors": len(plans.choices)},
        )

    def policy(self, answer: Answer) -> Policy:
        plans = AlphaVectors(*(answer.arrays[name] for name in ("visible", "choices", "values")))

        def decide(observation: Floats, beliefs: Floats) -> Ints:
            return self.orders(observation, plans.choose(self.visible(observation), beliefs))

        return BeliefPolicy(self.model, decide)

    def regret(self, answer: Answer) -> Regret | None:
        """Exact action values exist only where every observation tells the hidden value."""
        if "action_values" not in answer.arrays:
            return None
        values = answer.arrays["action_values"]

        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            # Not the face value: a signal matrix, or counts that are always wrong, can reveal it too.
            hidden = self.model.evidence(observation)[1].argmax(axis=1)
            best = answer.arrays["best"][self.visible(observation), hidden]
            lost = values[hidden, best] - values[hidden, self.choices(observation, action)]
            return lost, self.orders(observation, best)

        return regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions | None:
        """They exist where `regret` does."""
        if (regret := self.regret(answer)) is None:
            return None
        rewards, values = self.pomdp(discount).visible_reward, answer.arrays["action_values"]

        def state_values(observation: Floats) -> Floats:
            visible, hidden = self.visible(observation), self.model.evidence(observation)[1].argmax(axis=1)
            return rewards[visible] + values[hidden, answer.arrays["best"][visible, hidden]]

        return ValueFunctions(state_values, regret)
