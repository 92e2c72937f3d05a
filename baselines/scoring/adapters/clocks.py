"""Wrappers that count an episode's steps, in a run that is longer than any episode."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_PROBE_STEPS = 12
_PROBE_TRIES = 20


class Clocks:
    """The counters in a stack of wrappers: numbers that each step moves alike and a reset puts back.

    A long-run score never resets the env, so they are turned back by hand where an episode would end.

    Args:
        spare: A copy of the wrapped env or vector env, which is stepped to find them.
        layers: Gives the wrappers of such an env.
        limit: The steps of an episode in the user's env.
    """

    def __init__(self, spare: Any, layers: Callable[[Any], Sequence[Any]], limit: int) -> None:
        self._layers, self.limit = layers, limit
        self._before_start: dict[tuple[int, str], Any] = {}
        self.owners: list[str] = []
        if not (history := self._probe(spare)):
            return
        spare.reset(seed=1)
        for key, start in self._numbers(spare).items():
            if all(key in each and np.shape(each[key]) == np.shape(start) for each in history):
                ticks = np.diff([each[key] for each in history], axis=0)
                if np.all(ticks) and np.allclose(ticks, ticks[0]) and np.array_equal(start, history[0][key]):
                    self._before_start[key] = start - (history[1][key] - start)
        self.owners = sorted({type(layers(spare)[depth]).__name__ for depth, _ in self._before_start})

    def before_step(self, env: Any, number: int) -> None:
        """Make step `number`, counted from 1, show the start of an episode if it would end one."""
        if self._before_start and number % self.limit == 0:
            layers = self._layers(env)
            for (depth, name), value in self._before_start.items():
                vars(layers[depth])[name] = copy.copy(value)

    def _probe(self, spare: Any) -> list[dict[tuple[int, str], Any]]:
        """The wrappers' numbers after a reset and after each of a few steps; nothing if no step succeeds."""
        space = copy.deepcopy(spare.action_space)
        space.seed(0)
        steps = min(_PROBE_STEPS, self.limit)
        varied = [space.sample() for _ in range(steps)]
        # A wrapper may refuse some actions of its own space, which its agent never takes.
        for actions in (varied, *([space.sample()] * steps for _ in range(_PROBE_TRIES))):
            spare.reset(seed=0)
            history = [self._numbers(spare)]
            with contextlib.suppress(Exception):
                for action in actions:
                    spare.step(action)
                    history.append(self._numbers(spare))
                return history
        return []

    def _numbers(self, env: Any) -> dict[tuple[int, str], Any]:
        return {
            (depth, name): copy.copy(value)
            for depth, layer in enumerate(self._layers(env))
            for name, value in vars(layer).items()
            if isinstance(value, int | float | np.number | np.ndarray)
            and np.asarray(value).dtype.kind in "if"
            and np.size(value)
        }
