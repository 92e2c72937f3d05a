"""SB3's algorithms with our tuned settings, as learners of `train`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from inv_envs.baselines.scoring.adapters.wrappers import stack_frames
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.protocol import SB3_FILE, BaseLearner
from inv_envs.baselines.training.sb3.learner import (
    BudgetCallback,
    build_on,
    check_weights,
    one_plain_thread,
    restore,
)
from inv_envs.baselines.training.settings import Settings, tuned_settings
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write
from inv_envs.inputs.stored import reading

__all__ = ["TunedSB3"]


class TunedSB3(BaseLearner):
    """Its steps are those that it learns from, without the random ones that stagger a finite horizon."""

    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> Settings:
        settings = tuned_settings(self.name, source.model, changes)
        assert isinstance(settings, Settings)
        build_on(self.name, source, settings, None)  # SB3 checks some values only as it builds a model.
        return settings

    def learn(self, task: Task, settings: Settings) -> BaseAlgorithm:
        with one_plain_thread():
            with task.meter.paused():
                model = build_on(self.name, task.source, settings, task.seed)
            BudgetCallback(None, None, lambda done: task.checkpoint(model, done.losses)).run(
                model, task.meter
            )
        return model

    def save(self, agent: BaseAlgorithm, folder: Path) -> None:
        with atomic_write(folder / SB3_FILE) as file:
            agent.save(file)  # type: ignore[arg-type]

    def load(self, folder: Path, source: EnvSource, record: Mapping[str, Any], trust: bool) -> BaseAlgorithm:
        with reading(folder / "run.json", "settings"):
            model = build_on(self.name, source, Settings(**record["settings"]), None)
        try:
            restore(model, folder / SB3_FILE)
        except Exception as error:
            raise ParameterError(f"Cannot read the weights in {folder / SB3_FILE}: {error}") from error
        check_weights(model, folder / SB3_FILE)
        model.num_timesteps = record["steps"]
        return model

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
        """Stacks frames, which `state` carries, and finds the action masks if none are given."""
        observation, depth = np.asarray(observation), settings.get("frame_stack", 1)
        options = {}
        if self.name == "maskable-ppo":
            if action_masks is None:
                action_masks = source.action_masks(np.atleast_2d(observation))
            options["action_masks"] = action_masks
        if depth == 1:
            return agent.predict(observation, state, episode_start, deterministic, **options)
        frames = None
        if state is not None:
            frames = np.where(
                np.reshape(False if episode_start is None else episode_start, (-1, 1)), 0, state[0]
            )
        frames = stack_frames(frames, np.atleast_2d(observation), depth)
        inner = state[1:] or None if state else None
        stacked = frames if observation.ndim == 2 else frames[0]
        actions, inner = agent.predict(stacked, inner, episode_start, deterministic, **options)
        return actions, (frames, *(inner or ()))
