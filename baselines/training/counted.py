"""The envs of a task. They count their steps, and draw from random streams that scoring never uses."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.baselines.scoring.adapters.layers import changing_layers, layers
from inv_envs.baselines.training.budget import Meter

__all__ = ["CountedEnv", "CountedVectorEnv"]

_TRAINING_STREAMS = 2**96
"""Added to every seed, so that even `reset(seed=0)` does not replay the demands of the score with seed 0."""
_CHANGING = ("observation", "observations", "action", "actions", "obs_queue")
"""The attributes by which a Gymnasium wrapper is known to change what an agent sees or does."""


class _Counted:
    """What the two wrappers share. Attributes such as `action_masks` are those of the env inside."""

    env: Any

    def __init__(self, env: Any, meter: Meter, first_seed: int, notes: list[str]) -> None:
        super().__init__(env)  # type: ignore[call-arg]
        self._meter, self._notes, self._batch_size = meter, notes, getattr(env, "num_envs", 1)
        self._first_seed: int | None = first_seed

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        if self._first_seed is not None:
            self._note_wrappers()
            seed, self._first_seed = self._first_seed if seed is None else seed, None
        if isinstance(seed, int | np.integer) and seed >= 0:
            seed = int(seed) + _TRAINING_STREAMS
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._meter.count(self._batch_size)
        return result

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env.unwrapped, name)

    def _note_wrappers(self) -> None:
        """Scoring does not apply the learner's own wrappers. They are the callers of this first reset."""
        frame, outermost = inspect.currentframe(), self
        while frame := frame and frame.f_back:
            caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
            if any(layer is self for layer in layers(caller)):
                outermost = caller  # type: ignore[assignment]
        for layer in changing_layers(outermost):
            note = (
                f"The learner trained through {type(layer).__name__}, but its agent is scored on the env's "
                "own observations and actions. Unless the agent applies that wrapper's change itself, this "
                "score is wrong."
            )
            if any(hasattr(layer, name) for name in _CHANGING) and note not in self._notes:
                self._notes.append(note)


class CountedEnv(_Counted, gym.Wrapper[Any, Any, Any, Any]):
    """A single env of a task."""


class CountedVectorEnv(_Counted, gym.vector.VectorWrapper):
    """A vector env of a task."""
