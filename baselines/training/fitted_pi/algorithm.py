"""Fitted policy iteration as a learner of `train`."""

from collections.abc import Mapping
from typing import Any

from inv_envs.agents.core.policy import Agent
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from inv_envs.baselines.training.fitted_pi.trainer import Trainer
from inv_envs.baselines.training.protocol import BaseLearner
from inv_envs.baselines.training.settings import tuned_settings
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task

__all__ = ["FittedPI"]


class FittedPI(BaseLearner):
    """Its steps are the states that it visits, each of which it looks ahead from."""

    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> FittedSettings:
        settings = tuned_settings(self.name, source.model, changes)
        assert isinstance(settings, FittedSettings)
        settings = settings.sized_for(source.model, budget.steps, budget.seconds / 60)
        Trainer(source.model, source.normalize, settings, 0)  # Some checks need the networks to be built.
        return settings

    def learn(self, task: Task, settings: FittedSettings) -> Agent:
        with task.meter.paused():
            trainer = Trainer(task.model, task.source.normalize, settings, task.seed)
        trainer.run_on(task.meter, lambda _: task.checkpoint(trainer.agent, trainer.losses))
        return trainer.agent
