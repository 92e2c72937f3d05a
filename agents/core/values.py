"""V* and Q* of a solved model, for observations as its env gives them."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Answer, Family, ValueFunctions
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.arrays import Bools, Floats
from inv_envs.core.interface import Interface
from inv_envs.errors import ParameterError

__all__ = ["OptimalValues"]

_BLOCK_PAIRS = 2**16


class OptimalValues:
    """What stands behind `Solution.values` and `Solution.q_values`. It does no work before their first call.

    Q*(s, a) is V*(s) less the regret of a, so it agrees with regret scores by construction.
    """

    def __init__(self, family: Family[Any], answer: Answer, discount: float | None, normalize: bool) -> None:
        self._family, self._answer, self._discount = family, answer, discount
        self._model = family.model
        self._interface = Interface(self._model.dynamics, normalize)

    def __getstate__(self) -> dict[str, Any]:
        family = type(self._family)(self._model)  # Without the tables and kernels that it has cached.
        kept = {name: value for name, value in vars(self).items() if name not in ("_functions", "_level")}
        return kept | {"_family": family}

    def values(self, observations: Any) -> Floats:
        """See `Solution.values`."""
        states, running, ended = self._read(observations)
        return self._values(states, running, ended).reshape(np.shape(observations)[:-1])[()]

    def q_values(self, observations: Any) -> Floats:
        """See `Solution.q_values`."""
        states, running, ended = self._read(observations)
        regret, sizes = self._functions.regret, [int(each) + 1 for each in self._interface.largest]
        actions = math.prod(sizes)
        cause = f"the values of {count(actions)} actions in each of {count(len(states))} observations"
        Resources().require(Size(9 * len(states) * actions, cause))
        values = self._values(states, running, ended)
        table = np.repeat(values, actions).reshape(-1, actions)
        rows, step = np.flatnonzero(running), max(_BLOCK_PAIRS // actions, 1)
        for block in np.split(rows, range(step, rows.size, step)) if rows.size else ():
            legal = self._legal(states[block], sizes)
            table[block] = np.where(legal, table[block], -np.inf)
            row, action = np.nonzero(legal & ~np.isnan(values[block, None]))
            for first in range(0, row.size, _BLOCK_PAIRS):
                at, taken = block[row[first : first + _BLOCK_PAIRS]], action[first : first + _BLOCK_PAIRS]
                table[at, taken] -= regret(states[at], np.column_stack(np.unravel_index(taken, sizes)))[0]
        return table.reshape(*np.shape(observations)[:-1], *sizes)

    def _legal(self, states: Floats, sizes: list[int]) -> Bools:
        """`[state, action]`, with the combinations of the decisions in row-major order."""
        legal = np.ones((len(states), 1), bool)
        for mask in np.split(self._model.action_masks(states), np.cumsum(sizes)[:-1], axis=1):
            legal = (legal[:, :, None] & mask[:, None, :].astype(bool)).reshape(len(states), -1)
        return legal

    def _values(self, states: Floats, running: Bools, ended: Bools) -> Floats:
        values = np.where(ended, 0.0, np.nan)
        if running.any():
            values[running] = self._functions.state_values(states[running]) + self._level
        return values

    def _read(self, observations: Any) -> tuple[Floats, Bools, Bools]:
        """The states in the model's units; which are in the space with time left; which have none left."""
        _ = self._functions  # A solution without values says so first.
        interface, dynamics = self._interface, self._model.dynamics
        given, width = np.asarray(observations, float), len(interface.names)
        if given.shape[-1:] != (width,) or not np.isfinite(given).all():
            raise ParameterError(
                f"An observation is {width} finite numbers ({', '.join(interface.names):.200}); "
                f"got shape {given.shape}."
            )
        given = given.reshape(-1, width)
        units, states = given / interface.gain + interface.center, interface.decode(given)
        rounding = 1e-3 + 1e-6 * (np.abs(units) + np.abs(interface.center))
        if (interface.integer & (np.abs(units - np.rint(units)) > rounding)).any():
            warnings.warn(
                "Some observations are none that the solved env can give, so the nearest states stand in. "
                "Check its `normalize`, and undo any wrapper's scaling.",
                stacklevel=4,
            )
        inside = (np.abs(units - states) <= np.where(interface.integer, 0.5, rounding)).all(axis=1)
        ended = np.zeros(len(states), bool)
        if dynamics.clock is not None and dynamics.horizon is not None:
            clock = interface.names.index(dynamics.clock)
            ended = inside & (states[:, clock] >= interface.high[clock])
        return states, inside & ~ended, ended

    @cached_property
    def _functions(self) -> ValueFunctions:
        answer, name = self._answer, type(self._model).__name__
        if not answer.exact:
            bounds = f"[{answer.lower:.7g}, {answer.upper:.7g}]"
            raise no_values(f"it is not exact, and only places the optimum in {bounds}")
        with Progress("Finding the value of every action"):
            functions = self._family.values(answer, self._discount)
        if functions is None:
            doubts = "".join(f". {each.rstrip('.')}" for each in self._family.doubts)
            raise no_values(f"{self._family.why_no_values.format(model=name)}{doubts}")
        return functions

    @cached_property
    def _level(self) -> float:
        """The constant that gives the start the solution's value or, for the long-run average, 0."""
        if self._model.dynamics.horizon is not None:
            return 0.0
        if self._functions.start is not None:
            states, chances = self._functions.start
        else:
            sample = self._model.start(np.random.default_rng(0), 256)[:, : len(self._interface.names)]
            states, chances = np.unique(sample, axis=0), np.ones(1)
            if len(states) > 1:
                raise no_values("the start is random, and its family gives no ValueFunctions.start")
        wanted = 0.0 if self._discount is None else self._answer.value
        return wanted - float(chances @ self._functions.state_values(states))


def no_values(reason: str) -> ParameterError:
    """The error of a solution that lacks V* and Q*."""
    return ParameterError(f"This solution has no values or q_values: {reason}.")
