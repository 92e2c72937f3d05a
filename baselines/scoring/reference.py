"""What agents are measured against."""

import math
from functools import cached_property
from typing import Any

from inv_envs.agents.best.search import find_best, rivals, within
from inv_envs.agents.best.store import PRETRAINED
from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.family import Answer, Family, Regret
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.progress import Progress
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError


class Reference:
    """What a model's agents are measured against: the policy of `best_known`, whose keywords it takes.

    Attributes:
        best: What the search found.
        answer: Its figures; None where there is neither a solution nor a heuristic.
        name: The agent that gaps are measured to; None likewise.
        notes: What a score should say of this choice.
    """

    def __init__(self, model: Model, **solver_options: Any) -> None:
        self.family: Family[Any] = family_of(model)
        self._memory_gb = solver_options.get("memory_gb")
        self.best = find_best(self.family, **solver_options)
        self.answer: Answer | None = self.best.answer
        self.name: str | None = self.family.solution_name() if self.best.stands_in else self.best.name
        self.notes = [note for note in (model.caveat(), self.best.limits_note, self._note()) if note]

    def _note(self) -> str | None:
        best = self.best
        cause = best.cause or "No exact optimum is known"
        if best.name is None:
            return f"{cause}, and it has no heuristic; the score is a plain average, with no gap."
        if best.stands_in:
            return f"{cause}; the gap is to our stored optimum."
        if best.solved:
            return None if self.exact else f"{cause}; the gap is to the best known policy."
        if best.name == PRETRAINED:
            return f"{cause}; the gap is to the best known policy, the pretrained one."
        return f"{cause}; the gap is to the heuristic {best.name}, the best known policy."

    @property
    def exact(self) -> bool:
        """Whether gaps are to a proven optimum."""
        return self.answer is not None and self.answer.optimal

    @property
    def value(self) -> float | None:
        """The reference's value, where it is known better than a score's own simulation would know it."""
        answer = self.answer
        if answer is None or answer.loose or (answer.sampled and self.name != PRETRAINED):
            return None
        return answer.value

    @property
    def value_error(self) -> float:
        """Half the width of the 95% interval of `value`."""
        record = self.best.record
        return record.error if record is not None and self.name == PRETRAINED else 0.0

    @property
    def bound(self) -> float | None:
        """The most that any policy earns, where that is finite and may be more than this one earns."""
        if self.answer is None or self.exact or not math.isfinite(self.answer.upper):
            return None
        return self.answer.upper

    @property
    def episodes(self) -> int:
        """How many episodes score a finite-horizon model by default."""
        return self.family.scoring_episodes()

    @cached_property
    def regret(self) -> Regret | None:
        """The exact loss of each action, where the solver knows it."""
        if self.answer is None or not self.answer.exact or not self.best.solved:
            return None
        with Progress("Finding the value of every action"), within(self._memory_gb):
            return self.family.regret(self.answer)

    @cached_property
    def rules(self) -> dict[str, Policy]:
        """Every candidate for the best known policy that needs no solution, by name."""
        return {name: build() for name, build in rivals(self.family, None, self.best.record).items()}

    @property
    def policy(self) -> Policy:
        """The policy that gaps are measured to; for a stored optimum, the pretrained one in its place."""
        if self.name is None:
            raise ParameterError(self.notes[-1])
        return self.best.policy
