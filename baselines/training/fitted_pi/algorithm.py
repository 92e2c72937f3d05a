"""Fitted policy iteration as a learner of `train`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from inv_envs.agents.catalog import agent_name, make_agent
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.learned import ContinuousPolicy, LearnedPolicy
from inv_envs.agents.learned.storage import read_reference, save_reference
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings, is_long
from inv_envs.baselines.training.fitted_pi.trainer import Trainer
from inv_envs.baselines.training.protocol import POLICY_FILE, BaseLearner
from inv_envs.baselines.training.settings import tuned_settings
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task

__all__ = ["FittedPI"]


class FittedPI(BaseLearner):
    """Its steps are the states that it visits, each of which it looks ahead from."""

    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> FittedSettings:
        minutes = budget.seconds / 60
        settings = tuned_settings(self.name, source.model, changes, long=is_long(budget.steps, minutes))
        assert isinstance(settings, FittedSettings)
        settings = settings.sized_for(source.model, budget.steps, minutes)
        if settings.start is not None:
            settings = settings.replace(start=agent_name(settings.start, source.model))
        Trainer(source.model, source.normalize, settings, 0)  # Some checks need the networks to be built.
        return settings

    def learn(self, task: Task, settings: FittedSettings) -> Agent:
        with task.meter.paused():
            trainer = Trainer(task.model, task.source.normalize, settings, task.seed)
        trainer.run_on(task.meter, lambda _: task.checkpoint(trainer.agent, trainer.losses))
        task.notes += trainer.notes
        return trainer.agent

    def save(self, agent: Agent, folder: Path) -> None:
        """A `start` agent without weights is stored by its name, and `load` builds it again."""
        if isinstance(agent.policy, LearnedPolicy | ContinuousPolicy):
            super().save(agent, folder)
        else:
            save_reference(agent.name, agent.model, folder / POLICY_FILE)

    def load(self, folder: Path, source: EnvSource, record: Mapping[str, Any], trust: bool) -> Any:
        if (name := read_reference(folder / POLICY_FILE)) is None:
            return super().load(folder, source, record, trust)
        return Agent(name, make_agent(name, source.model).policy, source.model, source.normalize)
