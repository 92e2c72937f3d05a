"""Any SB3 algorithm's class as a learner, with that class's own defaults."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.own.base import OwnLearner
from inv_envs.baselines.training.protocol import UnfitError
from inv_envs.baselines.training.sb3.adapter import SB3VecEnv
from inv_envs.baselines.training.sb3.learner import as_sb3_takes
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task
from inv_envs.errors import ParameterError, unknown_name

__all__ = ["SB3Class"]


class SB3Class(OwnLearner):
    """Its settings are `envs`, `policy` and the keywords of the class."""

    def __init__(self, kind: type[BaseAlgorithm]) -> None:
        super().__init__(f"{kind.__module__}:{kind.__qualname__}", self._train)
        self.kind = kind

    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> dict[str, Any]:
        taken = inspect.signature(self.kind).parameters
        open_ended = any(each.kind is each.VAR_KEYWORD for each in taken.values())
        known = ["envs", *(name for name in taken if name not in ("env", "seed", "_init_setup_model"))]
        for name in changes:
            if name in ("env", "seed") or not (open_ended or name in known):
                raise ParameterError(unknown_name(f"{self.kind.__name__} setting", name, known))
        policy = next((each for each in self.kind.policy_aliases if each.startswith("Mlp")), "MlpPolicy")
        settings = {"envs": 1, "policy": policy, **changes}
        self._build(source, None, **settings)
        return settings

    def _build(
        self, source: Task | EnvSource, seed: int | None, envs: int, policy: Any, **options: Any
    ) -> Any:
        vector = SB3VecEnv(source.make_vec(envs, autoreset_mode="SameStep"), full_info=False)
        options = {"device": "cpu", **as_sb3_takes(options)}
        try:
            return self.kind(policy, vector, seed=seed, **options)
        except (AssertionError, TypeError, ValueError) as error:
            kind = UnfitError if "as action spaces" in str(error) else ParameterError
            raise kind(f"{self.kind.__name__} rejects this env or its settings: {error}") from error

    def _train(self, task: Task, **settings: Any) -> BaseAlgorithm:
        model = self._build(task, task.seed, **settings)

        def follow_the_budget(*_: Any) -> None:
            model._current_progress_remaining = 1 - task.progress

        # SB3's schedules follow its count of steps, which says nothing about a budget in minutes.
        model._update_current_progress_remaining = follow_the_budget
        try:
            with suppress(_BudgetSpentError):
                model.learn(task.budget.get("steps", 2**62), callback=_Checkpoints(task))
        finally:
            del model._update_current_progress_remaining
        return model


class _BudgetSpentError(Exception):
    """Ends `learn` between two rollouts, where a callback has no other way to."""


class _Checkpoints(BaseCallback):
    def __init__(self, task: Task) -> None:
        super().__init__()
        self._task = task

    def _on_rollout_start(self) -> None:
        self._task.checkpoint(self.model, self.model.logger.name_to_value)
        if self._task.progress >= 1:
            raise _BudgetSpentError

    def _on_step(self) -> bool:
        return True
