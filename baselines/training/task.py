"""What a learner is handed: envs that count their steps, its budget, and a place for checkpoints."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

from inv_envs.baselines.training.budget import Budget, Meter
from inv_envs.baselines.training.counted import CountedEnv, CountedVectorEnv
from inv_envs.baselines.training.source import EnvSource
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

__all__ = ["Task"]

_IDLE_READINGS = 10_000
"""A learner that reads `progress` this often without one counted step would never finish."""


class Task:
    """One training run, as its learner sees it. `train` makes it.

    Attributes:
        seed: The seed for the learner's weights, exploration and envs. It is below 2**32.
        budget: `{"steps": ...}` or `{"minutes": ...}`.
        observation_space, action_space: Those of a single env.
        notes: Sentences to add to the notes of the final score.

    Example:
        >>> from inv_envs.baselines import learner, train
        >>> @learner
        ... def one_step(task):
        ...     envs = task.make_vec(50)
        ...     envs.reset(seed=task.seed)
        ...     envs.step(envs.action_space.sample())
        ...     print(task.steps, task.progress)
        ...     return lambda observation: 5
        >>> run = train("LostSales-v0", one_step, steps=200, curve_points=0)
        50 0.25
    """

    def __init__(
        self,
        source: EnvSource,
        seed: int,
        budget: Budget,
        meter: Meter,
        uses_simulator: bool,
        on_checkpoint: Callable[[Any, Mapping[str, float]], None],
    ) -> None:
        self.source, self.seed, self.budget, self.meter = source, seed, budget.to_dict(), meter
        self.observation_space, self.action_space = source.observation_space, source.action_space
        self.notes: list[str] = []
        self._uses_simulator, self._on_checkpoint = uses_simulator, on_checkpoint
        self._envs_made = self._idle_readings = 0

    @property
    def steps(self) -> int:
        """The env steps taken so far. A step of a vector env counts once for each of its envs."""
        return self.meter.steps

    @property
    def seconds(self) -> float:
        """The CPU time of training so far."""
        return self.meter.seconds

    @property
    def progress(self) -> float:
        """The fraction of the budget that is spent, from 0 to 1."""
        if not self.meter.steps and "steps" in self.budget:
            self._idle_readings += 1
            if self._idle_readings > _IDLE_READINGS:
                raise ParameterError(
                    "The budget is in steps, but the learner has taken none that count. Step the envs of "
                    "task.make() or task.make_vec(n), or report simulated steps with task.count(n)."
                )
        return self.meter.progress

    @property
    def model(self) -> Model:
        """The env's model, with its parameters and transition. It needs `@learner(uses_simulator=True)`."""
        if not self._uses_simulator:
            raise ParameterError(
                "task.model gives access to the simulator, which reports must show. Declare the learner "
                "with @learner(uses_simulator=True)."
            )
        return self.source.model

    def make(self, **options: Any) -> gym.Env[Any, Any]:
        """An env whose steps count. It takes `max_episode_steps` and `render_mode`."""
        _check_options(options, "max_episode_steps", "render_mode")
        return CountedEnv(self.source.make(**options), self.meter, self._first_seed(), self.notes)

    def make_vec(self, num_envs: int, **options: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        """The native vector env, whose steps count. It takes the options of `make`, and `autoreset_mode`."""
        _check_options(options, "max_episode_steps", "render_mode", "autoreset_mode")
        envs = self.source.make_vec(num_envs, **options)
        return CountedVectorEnv(envs, self.meter, self._first_seed(), self.notes)

    def count(self, steps: int) -> None:
        """Report steps that were simulated with `model`, and not through the task's envs."""
        if steps < 0 or steps != int(steps):
            raise ParameterError(f"task.count takes a whole number of steps of at least 0, not {steps!r}.")
        self.meter.count(int(steps))

    def checkpoint(self, agent: Any, metrics: Mapping[str, float] | None = None) -> None:
        """Hand over the agent as it is now. Call it after each update: it is cheap, and costs no budget.

        The agent is scored only when a point of the learning curve is due, and is saved if the run is
        interrupted. `metrics`, such as losses, go to TensorBoard with each point.
        """
        with self.meter.paused():
            self._on_checkpoint(agent, metrics or {})

    def _first_seed(self) -> int:
        """For an env that is reset without a seed, so that a run repeats all the same."""
        self._envs_made += 1
        return self.seed + (self._envs_made << 32)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_on_checkpoint": None}  # A saved agent may be a closure that holds its task.


def _check_options(options: Mapping[str, Any], *known: str) -> None:
    for name in options:
        if name not in known:
            raise ParameterError(unknown_name("option of a task's env", name, known))
