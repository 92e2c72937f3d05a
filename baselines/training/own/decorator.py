"""The `@learner` decorator."""

import functools
import sys
from collections.abc import Callable
from typing import Any, overload

from inv_envs.baselines.training.own.base import OwnLearner
from inv_envs.baselines.training.own.code import note_import
from inv_envs.errors import ParameterError

__all__ = ["learner"]

Function = Callable[..., Any]


@overload
def learner(function: Function, /, *, uses_simulator: bool = False, batched: bool = False) -> OwnLearner: ...
@overload
def learner(*, uses_simulator: bool = False, batched: bool = False) -> Callable[[Function], OwnLearner]: ...
def learner(function: Any = None, /, *, uses_simulator: bool = False, batched: bool = False) -> Any:
    """Make a training algorithm of a function, for `train`, sweeps and the command line.

    The function takes a `Task`, and its settings as further keywords. It returns anything that `evaluate`
    takes, acting on the env's own observations.

    Args:
        uses_simulator: The function reads `task.model`, and does not only step envs. Reports say so.
        batched: Its agent is a function that maps a batch of observations to actions or logits.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.baselines import learner, train
        >>> @learner
        ... def best_constant(task, largest=8):
        ...     orders, totals = list(range(largest)), 0
        ...     envs = task.make_vec(largest)
        ...     envs.reset(seed=task.seed)
        ...     while task.progress < 1:
        ...         totals += envs.step(orders)[1]
        ...         task.checkpoint(agent := lambda observation: totals.argmax())
        ...     return agent
        >>> run = train(gym.make("LostSales-v0", lead_time=1), best_constant, steps=4000, curve_points=2)
        >>> run.steps, len(run.curve), f"{run.score['gap']:.0%}"
        (4000, 2, '31%')
    """
    if function is None:
        return functools.partial(learner, uses_simulator=uses_simulator, batched=batched)
    if not callable(function) or isinstance(function, type):
        raise ParameterError(f"@learner takes a function of a task, not {function!r}.")
    named = getattr(function, "func", function)  # A partial has no name of its own.
    name = f"{named.__module__}:{getattr(named, '__qualname__', type(named).__qualname__)}"
    if sys._getframe(1).f_code.co_name == "<module>":
        note_import(sys._getframe(1).f_globals.get("__name__", ""))
    made = OwnLearner(name, function, uses_simulator, batched)
    return functools.update_wrapper(made, function, updated=())
