"""A training budget, and the meter that counts the env steps and CPU time spent against it."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from pydantic import model_validator

from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters, Positive, PositiveCount

__all__ = ["DEFAULT_MINUTES", "Budget", "Meter", "overrun"]

DEFAULT_MINUTES = 5.0
_ALLOWANCE = 0.1
"""A learner may pass its budget by this fraction, to complete its last update."""


class Budget(Parameters):
    """What a learner may spend: env `steps`, or else `minutes` of CPU time."""

    steps: PositiveCount | None = None
    minutes: Positive | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.steps is not None and self.minutes is not None:
            raise ValueError("Give steps or minutes, not both.")
        return self

    @property
    def seconds(self) -> float:
        """The CPU seconds allowed. They apply only without `steps`."""
        return 60 * (self.minutes or DEFAULT_MINUTES)

    def to_dict(self) -> dict[str, float]:
        """The budget as runs and results store it."""
        return {"steps": self.steps} if self.steps else {"minutes": self.minutes or DEFAULT_MINUTES}


def overrun(budget: Mapping[str, float] | None, steps: int, seconds: float) -> float:
    """The fraction by which training passed a stored budget; 0 if it stayed within the allowance."""
    if not budget:
        return 0.0
    excess = (steps / budget["steps"] if "steps" in budget else seconds / (60 * budget["minutes"])) - 1
    return excess if excess > _ALLOWANCE + 1e-12 else 0.0


class Meter:
    """Counts steps and CPU time against a limit of `steps` if given, and else of `seconds`.

    Args:
        one_thread: Count only the calling thread's time, so that other work in the process is not charged.
            Otherwise all threads count, and so do child processes once they have ended.
    """

    def __init__(self, steps: int | None, seconds: float, one_thread: bool = True) -> None:
        self._steps_allowed, self._seconds_allowed, self._one_thread = steps, seconds, one_thread
        self.steps = 0
        self._process, self._banked = os.getpid(), 0.0
        self._resumed: float | None = self._now()

    def _now(self) -> float:
        if self._one_thread:
            return time.thread_time()
        used = os.times()
        return time.process_time() + used.children_user + used.children_system

    @property
    def seconds(self) -> float:
        """The CPU time so far, without the pauses."""
        return self._banked + (0.0 if self._resumed is None else self._now() - self._resumed)

    @property
    def progress(self) -> float:
        """The fraction of the limit that is spent, at most 1."""
        if self._steps_allowed:
            return min(self.steps / self._steps_allowed, 1.0)
        return min(self.seconds / self._seconds_allowed, 1.0)

    def count(self, steps: int) -> None:
        """Add env steps."""
        if os.getpid() != self._process:
            raise ParameterError(
                "A task's envs cannot count their steps in another process. Use task.make_vec(n), which "
                "is faster than worker processes too."
            )
        self.steps += steps

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the block's time out, as for compiling or scoring."""
        running = self._resumed is not None
        self._banked, self._resumed = self.seconds, None
        try:
            yield
        finally:
            if running:
                self._resumed = self._now()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # The steps of a copied env count too.
