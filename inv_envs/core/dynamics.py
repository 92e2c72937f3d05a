"""What a model declares: its variables, its decisions and its transition."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inv_envs.arrays import Array, Floats
from inv_envs.core.info import InfoRows
from inv_envs.core.noise import ByRegime, Noise
from inv_envs.core.recording import Recording
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.distribution import Distribution

__all__ = ["Decision", "Dynamics", "Variable"]


@dataclass(frozen=True)
class Variable:
    """One entry of the observation, in the model's own units. It must stay within [low, high].

    With `normalize=True` agents see `(value - center) / spread`, so choose `center` and `spread` such that
    the states visited by a sensible policy map to about [-2, 2]. `help(env.unwrapped)` shows the
    `description`. Variables with the same description and numbered names, such as `order_1` and `order_2`,
    share one table row.
    """

    name: str
    low: float
    high: float
    center: float = 0.0
    spread: float = 1.0
    integer: bool = True
    description: str = ""


@dataclass(frozen=True)
class Decision:
    """One component of the action: a whole number from 0 to `largest`.

    If `continuous`, it is any real number in that range, and the action space rescales the range to [-1, 1].
    The `description` is shown like that of a `Variable`.
    """

    name: str
    largest: float
    continuous: bool = False
    description: str = ""


@dataclass(frozen=True)
class Dynamics:
    """A model's variables and its transition.

    `transition(state, action, noise, info, *constants)` is a kernel (a function compiled with `kernel`) that
    advances a batch of envs by one step:

    - `state[env, column]`, float64, updated in place: first the `observed` variables, then `hidden`
      more columns. Agents see the observed columns and nothing else.
    - `action[env, decision]`, int64 (float64 if continuous), already checked, in the model's units.
    - `noise[env, draw]`, float64: this step's slice of `Model.draw`.
    - `info[row, env]`, float64, to be filled completely: the `costs`, the `revenues` (both positive and
      unscaled), then the `facts`: other quantities to report, which do not enter the reward. The reward is
      the revenues less the costs.

    Name the rows of `info` either with an `InfoRows` object, passed as `info`, or with the three tuples
    `costs`, `revenues` and `facts` if the kernel indexes the rows by number. The facts include "demand" and
    "sales", the part of that demand which is served without delay. `reward_scale` divides the reward when
    `normalize=True`; choose about the cost per step of a mediocre policy. `horizon` is the number of steps
    after which a finite-horizon model terminates, and `clock` the observed variable that holds the time: it
    rises in equal steps from `low` at the start to `high` at the end.

    `noise` declares the randomness: independent distributions, of which the k-th fills `noise[env, k]`
    anew in each step. The env samples from them, and the general solver enumerates their outcomes. Give `()`
    for a model without randomness. For a column whose distribution depends on an observed variable, give a
    `ByRegime`. A model that omits `noise` must override `Model.draw`.

    `backward(state, action, noise, money_slope, state_slope, action_slope, *constants)` is an optional kernel
    for continuous decisions. It gives the derivatives that are otherwise taken by finite differences. It gets
    the inputs of a step, and an objective's derivatives with respect to the step's reward in money
    (`money_slope[env]`) and to the next state (`state_slope[env, column]`). It overwrites `state_slope` with
    the derivative with respect to `state`, and fills `action_slope[env, decision]`.

    A model that replays recorded series declares them as `recording`. It has no optimum, and is scored
    beside its rules.
    """

    transition: Callable[..., None]
    constants: tuple[Any, ...]
    observed: tuple[Variable, ...]
    decisions: tuple[Decision, ...]
    costs: tuple[str, ...] = ()
    reward_scale: float = 1.0
    revenues: tuple[str, ...] = ()
    facts: tuple[str, ...] = ("demand", "sales")
    hidden: int = 0
    horizon: int | None = None
    clock: str | None = None
    info: InfoRows | None = None
    noise: tuple[Distribution | ByRegime, ...] | None = None
    recording: Recording | None = None
    backward: Callable[..., None] | None = None

    def __post_init__(self) -> None:
        continuous = [each.name for each in self.decisions if each.continuous]
        if continuous and (whole := [each.name for each in self.decisions if not each.continuous]):
            raise ParameterError(
                f"Decisions must be all whole or all continuous, but {whole[0]} is whole and {continuous[0]} "
                f"is continuous. Make {whole[0]} continuous too, and round it in the transition."
            )
        if self.noise is not None:
            object.__setattr__(self, "noise", _distributions(self.noise))
            _ = self.declared_noise  # Checks each ByRegime against its variable.
        if self.info is None:
            if not self.costs and not self.revenues:
                raise TypeError("Dynamics needs the names of its costs: give info=InfoRows(costs=...).")
            return
        for group in ("costs", "revenues", "facts"):
            declared = getattr(self.info, group)
            if getattr(self, group) not in (declared, getattr(Dynamics, group)):
                raise ValueError(f"{group} differs from info.{group}, which is {declared}; pass only info.")
            object.__setattr__(self, group, declared)

    @property
    def info_names(self) -> tuple[str, ...]:
        """The name of each row of `info`."""
        return self.costs + self.revenues + self.facts

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each observed variable."""
        return tuple(variable.name for variable in self.observed)

    @cached_property
    def declared_noise(self) -> Noise:
        """`noise` in each regime, with its outcomes. It has no columns if the noise is undeclared."""
        columns = self.noise or ()
        regimes = {column: each for column, each in enumerate(columns) if isinstance(each, ByRegime)}
        return Noise(columns, {column: self._selector(each) for column, each in regimes.items()})

    def _selector(self, noise: ByRegime) -> tuple[int, int]:
        """The state column of the variable that selects the distribution, and its lowest value."""
        if noise.variable not in self.observation_names:
            raise ParameterError(unknown_name("ByRegime variable", noise.variable, self.observation_names))
        column = self.observation_names.index(noise.variable)
        variable, given = self.observed[column], len(noise.distributions)
        if not variable.integer:
            raise ParameterError(
                f"ByRegime needs a whole-number variable, but {variable.name} is continuous."
            )
        values = variable.high - variable.low + 1
        # No step begins at the clock's last value.
        if given != values and (variable.name != self.clock or given != values - 1):
            raise ParameterError(
                f"ByRegime has {given} distributions, but {variable.name} has {values:g} values, from "
                f"{variable.low:g} to {variable.high:g}; give one for each."
            )
        return column, int(variable.low)

    def advance(self, state: Floats, action: Array, noise: Floats, info: Floats) -> None:
        """Take a step of a batch with noise from `Model.draw`: update `state` in place and fill `info`."""
        declared = self.declared_noise
        self.apply(state, action, declared.resolve(state, noise) if declared.selectors else noise, info)

    def apply(self, state: Floats, action: Array, noise: Floats, info: Floats) -> None:
        """As `advance`, for given outcomes: a `ByRegime` column holds its value, not a uniform number."""
        self._guarded(state, action, noise, info, *self.constants)

    @cached_property
    def _guarded(self) -> Callable[..., None]:
        from inv_envs.jit.faults import guarded  # It loads Numba.

        return guarded(self.transition, self.info_names)

    def reward_signs(self) -> Floats:
        """The sign with which each of the first rows of `info` enters the reward: -1 or, for a revenue, 1."""
        return np.repeat([-1.0, 1.0], [len(self.costs), len(self.revenues)])

    def money(self, info: Floats) -> Floats:
        """The revenues less the costs of `info[row, ...]`: the reward before it is scaled."""
        costs = len(self.costs)
        return info[costs : costs + len(self.revenues)].sum(axis=0) - info[:costs].sum(axis=0)


def _distributions(noise: Any) -> tuple[Distribution | ByRegime, ...]:
    if not isinstance(noise, tuple | list):
        raise ParameterError("noise should be a tuple with one distribution per column, as in (demand,).")
    columns: list[Distribution | ByRegime] = []
    for column, given in enumerate(noise):
        try:
            columns.append(given if isinstance(given, ByRegime) else Distribution.of(given))
        except ValueError as error:
            raise ParameterError(f"noise[{column}] {error}") from None
    return tuple(columns)
