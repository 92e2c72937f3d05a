"""Whether what an agent is shown while it is scored is like what it trained on."""

from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.errors import ParameterError

_FAR = 5.0
"""Standard deviations from the training mean at which a normalised observation is strange."""
_EVERY = 16
_ADVICE = "Check the wrappers and the normalization statistics (vec_normalize) that it was trained with."


class Familiarity:
    """Watches the observations that reach an agent.

    Args:
        space: The space that they should lie in before SB3's wrappers, whose own spaces are not true.
        standardised: Whether trained running statistics were the last to touch them.
        trained_on: `[env, variable]`, observations from the agent's training, if it kept any.
        limit: The steps of an episode in the user's env, where the run goes on past them.
    """

    def __init__(self, space: gym.Space[Any], standardised: bool, trained_on: Any, limit: int | None) -> None:
        self._box = space if isinstance(space, gym.spaces.Box) else None
        self._standardised, self._trained_on, self._limit = standardised, trained_on, limit
        self._step, self._looks, self._strange, self._outside = -1, 0, 0.0, 0.0
        self._least: Any = np.inf
        self._most: Any = -np.inf
        self._ever_outside: Any = False

    def see(self, observations: Any, shown: Any) -> None:
        """Take note of one step's batch, as the env gave it and as SB3's wrappers then showed it."""
        self._step += 1
        overtime = self._limit is not None and self._step == self._limit + 1
        if self._box is None or not (overtime or self._step % _EVERY == 0 or self._step == self._limit):
            return
        seen = np.asarray(observations, dtype=float)
        if seen.shape[1:] != self._box.shape:
            return
        rounding = 1e-5 * np.abs(seen) + 1e-6
        outside = (seen + rounding < self._box.low) | (seen - rounding > self._box.high)
        if overtime and (outside.all(axis=0) & np.logical_not(self._ever_outside)).any():
            raise ParameterError(
                f"A wrapper's observations leave their space once the episode's {self._limit} steps are "
                "over, but a long-run score needs more steps. Keep its step counter in a numeric "
                "attribute of the "
                f"wrapper, so that scoring can reset it, or pass warmup=0 and steps={self._limit}."
            )
        self._ever_outside = self._ever_outside | outside.any(axis=0)
        self._looks += 1
        self._outside += outside.reshape(len(seen), -1).any(axis=1).mean()
        seen = np.asarray(shown, dtype=float)
        self._strange += (np.abs(seen) > _FAR).reshape(len(seen), -1).any(axis=1).mean()
        self._least = np.minimum(self._least, seen.min(axis=0))
        self._most = np.maximum(self._most, seen.max(axis=0))

    def notes(self) -> list[str]:
        """What a score should say of the observations so far."""
        notes, looks = [], max(self._looks, 1)
        if self._outside:
            notes.append(
                f"{self._outside / looks:.1%} of the observations lie outside the wrappers' observation "
                "space."
            )
        if self._standardised and self._strange / looks > 0.25:
            notes.append(
                "The observations are unlike those that the agent trained on: "
                f"{self._strange / looks:.0%} lie over {_FAR:g} standard deviations from the mean of its "
                f"normalization statistics. {_ADVICE}"
            )
        elif self._far_from_training():
            notes.append(
                "The observations are unlike those that the agent trained on: its last training "
                "observations lie far "
                f"outside the range seen in scoring. {_ADVICE}"
            )
        return notes

    def _far_from_training(self) -> bool:
        kept = self._trained_on
        if not isinstance(kept, np.ndarray) or kept.shape[1:] != np.shape(self._least):
            return False
        # Training explores, so it strays somewhat beyond where the finished policy goes.
        reach = np.max(self._most - self._least)
        far = (kept < self._least - reach) | (kept > self._most + reach)
        return bool(far.reshape(len(kept), -1).any(axis=1).mean() > 0.5)
