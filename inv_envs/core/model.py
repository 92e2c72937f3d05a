"""What a model is: validated parameters and one compiled batch transition."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from inv_envs.arrays import Array, Bools, Floats
from inv_envs.core.info import InfoRows
from inv_envs.core.noise import ByRegime, Noise
from inv_envs.core.peers import Peer
from inv_envs.core.recording import Recording
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import Parameters

__all__ = ["ByRegime", "Decision", "Dynamics", "InfoRows", "Model", "Variable"]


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


class Model(Parameters):
    """An inventory problem. Subclasses declare their parameters as fields.

    `help(env.unwrapped)` shows the subclass's docstring and each `Field(description=...)`.
    """

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {"default": {}}
    """Parameter sets for benchmarks, from small to large."""
    every_variable: ClassVar[Mapping[str, Any]] = {}
    """Parameters that turn on the model's optional variables, so that help and docs can list them too."""

    @cached_property
    def dynamics(self) -> Dynamics:
        """The model's variables and its transition."""
        return self.build_dynamics()

    @abstractmethod
    def build_dynamics(self) -> Dynamics:
        """Declare the model's variables and transition. Called once; the result is cached as `dynamics`."""

    @abstractmethod
    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        """The states in which episodes begin, as `[env, column]`."""

    def start_series(self, series: Array) -> Floats:
        """The states in which these series begin, for a model whose `Recording` plays them in turn."""
        raise NotImplementedError

    def for_training(self) -> "Model":
        """The model that `train` learns on. It differs only where this one plays data that is held out."""
        return self

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        """Sample the noise for a block of steps, as `[step, env, draw]`. It cannot depend on the actions.

        By default it samples from `Dynamics.noise`. Override it only for randomness that cannot be declared
        there. A `ByRegime` column gets uniform numbers, which `Dynamics.advance` turns into draws.
        """
        noise = self.dynamics.noise
        if noise is None:
            raise ParameterError(
                f"{type(self).__name__} has no source of randomness: give Dynamics(noise=(distribution, "
                "...)), or noise=() if there is none, or override `draw`."
            )
        if len(noise) == 1:
            return noise[0].sample(rng, (steps, envs, 1))
        block = np.empty((steps, envs, len(noise)))
        for column, distribution in enumerate(noise):
            block[..., column] = distribution.sample(rng, (steps, envs))
        return block

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        """Finish `state[env, column]` after `reset` wrote the user's `given` variables into it.

        Override this to update derived and hidden columns, and to raise `ParameterError` for inconsistent
        values.
        """

    def redraw_hidden(self, state: Floats, rng: np.random.Generator) -> bool:
        """Resample the hidden columns of `state[env, column]`, conditional on the observed columns.

        Override this, and return True, only if the current observation is a sufficient statistic for the
        hidden columns, so that earlier observations add no information. Learners that use the simulator then
        average over the hidden columns. It is called on large batches.
        """
        return False

    def with_belief(self) -> "Model | None":
        """The same model with a belief about its hidden state after its observed variables; None if unknown.

        Override this and `track`, and a learned policy keeps the belief as its memory. The result's
        transition updates the belief, and its `redraw_hidden` samples from it. It may be this model itself.
        """
        return None

    def track(self, beliefs: Floats, observation: Floats) -> Floats:
        """Update `beliefs[env, column]` in place by one more observation, and return them.

        A row of zeros starts an episode. The results must equal the columns that `with_belief` adds.
        """
        raise NotImplementedError(f"{type(self).__name__} overrides with_belief, so it needs track too.")

    def exogenous_belief(self) -> Sequence[int]:
        """The observed columns of a belief, which sum to 1, if no action affects what they are about."""
        return ()

    def overview(self, observation: Floats) -> dict[str, Floats]:
        """Summary quantities of `observation[env, variable]`, such as stock and pipeline.

        `rgb_array` plots them over time, and the first two are the axes of a policy plot.
        """
        return dict(zip(self.dynamics.observation_names[:2], observation.T, strict=False))

    def sketch(self, figure: Any, observation: Floats, info: Mapping[str, float]) -> bool:
        """Draw one `observation[variable]` and the `info` that led to it on a Matplotlib `figure`.

        Override this, and return True, to replace the plot of `overview` that `rgb_array` gives.
        """
        return False

    def local_views(self) -> dict[str, tuple[list[int], list[int]]]:
        """For `parallel_env`: each agent's name, the variables that it sees and the decisions that it makes.

        Variables and decisions are given by position. Every decision belongs to exactly one agent.
        """
        return {}

    def action_masks(self, observation: Floats) -> Bools:
        """Which actions are legal, as `[env, value]`. The masks of the decisions are concatenated."""
        values = sum(int(decision.largest) + 1 for decision in self.dynamics.decisions)
        return np.ones((len(observation), values), dtype=bool)

    def candidate_actions(self, observation: Floats) -> Bools:
        """A subset of the actions that is known to contain an optimal one, laid out like `action_masks`.

        The general solver tries only these, and so visits fewer states. It verifies that no better action is
        excluded: fully on a small instance, and only partly on a large one. Agents stay free to take any
        legal action.
        """
        return self.action_masks(observation)

    def state_count(self) -> float | None:
        """An estimate of the number of states reachable under `candidate_actions`, or None if unknown.

        With it, the general solver can reject an instance that is too large without enumerating its states.
        """
        return None

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        """The parameters that only keep the model finite, such as `max_order`, with the values in force.

        `solve` reports if those that the user did not set change the optimum, which it finds out by solving
        again with other limits. So leave out a limit that is known not to bind under this criterion. Give a
        whole number as an `int`.
        """
        return {}

    def with_limits(self, limits: Mapping[str, float]) -> Self:
        """The same model with other values for some of its `default_limits`."""
        return self.replace(**limits)

    def unrounded(self) -> "Model":
        """The model that gradients are taken in. Override it if the transition rounds continuous decisions.

        The result must have the same variables and decisions, and real quantities.
        """
        return self

    def peers(self) -> Sequence[Sequence[Peer]]:
        """Groups of like decision makers, such as stores. The pathwise learner trains one network per group.

        By default there are none, and one network makes all decisions from the whole observation.
        """
        return ()

    def counted_in(self, unit: int) -> tuple[dict[str, Any], int] | None:
        """How to count quantities and money in multiples of `unit`, as `inv-envs backtest` does for speed.

        Returns the parameters that change, other than the demand, and the factor by which a decision shrinks.
        Costs per unit stay as they are. The transition must cope with a fractional demand. None if the model
        cannot be counted in this unit.
        """
        return None

    def caveat(self) -> str | None:
        """A warning, shown with scores, if the parameters are valid but probably unintended; else None."""
        return None
