"""What `train` and `load_run` ask of a learner, whether it is built in or a user's own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from inv_envs.agents.core.policy import Agent
from inv_envs.agents.learned import load_policy, save_policy
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters

__all__ = ["PICKLE_FILE", "POLICY_FILE", "SB3_FILE", "WEIGHT_FILES", "BaseLearner", "UnfitError"]

POLICY_FILE, PICKLE_FILE, SB3_FILE = WEIGHT_FILES = ("policy.npz", "agent.pkl", "model.zip")
"""The files in which a run may keep its agent."""


class UnfitError(ParameterError):
    """A learner cannot train on this env, whatever its settings. A sweep goes on to other envs."""


class BaseLearner(ABC):
    """A training algorithm. A subclass and a row of `catalog.LEARNERS` make a built-in one.

    By default its agent is an `Agent` with a `LearnedPolicy`. For any other, override `save` and `load`.

    Attributes:
        uses_simulator: Whether it reads `task.model`, and does not only step envs.
        one_thread: Whether it is known to work on the calling thread alone, whose CPU time is then charged.
        batched: Whether its agent is a function of a batch of observations.
    """

    one_thread, batched = True, False

    def __init__(self, name: str, uses_simulator: bool = False) -> None:
        self.name, self.uses_simulator = name, uses_simulator

    @abstractmethod
    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> Any:
        """All its settings, as `Parameters` or a dict. Raises a `ParameterError` for what cannot train."""

    @abstractmethod
    def learn(self, task: Task, settings: Any) -> Any:
        """Train until `task.progress` is 1, with a `task.checkpoint` after each update. Returns the agent."""

    def stored(self, settings: Any) -> dict[str, Any]:
        """The settings as JSON values."""
        if isinstance(settings, Parameters):
            return settings.parameters()
        return {name: to_jsonable_python(value, fallback=_as_json) for name, value in settings.items()}

    def save(self, agent: Any, folder: Path) -> None:
        """Write the agent into one of the `WEIGHT_FILES`."""
        save_policy(agent.policy, folder / POLICY_FILE)

    def load(self, folder: Path, source: EnvSource, record: Mapping[str, Any], trust: bool) -> Any:
        """Read the agent back. `record` is the run's JSON. Only with `trust` may anything be unpickled."""
        return Agent(
            self.name, load_policy(folder / POLICY_FILE, source.model), source.model, source.normalize
        )

    def predict(
        self,
        agent: Any,
        source: EnvSource,
        settings: Mapping[str, Any],
        observation: Any,
        state: Any,
        episode_start: Any,
        deterministic: bool,
        action_masks: Any,
    ) -> Any:
        """SB3's `predict` for one of its agents, on the env's own observations."""
        return agent.predict(observation, state, episode_start)


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)
