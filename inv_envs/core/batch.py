"""A batch of running copies of a model: the one engine behind the env and the vector env."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.core.presenting import present
from inv_envs.core.spec import PlainSpec, build_model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.jit.faults import FAULTS, explain
from inv_envs.jit.numba_private import DirectCall

__all__ = ["BLOCK", "Batch", "BatchEnv", "PlainSpec", "build_model", "dict_maker", "present", "reset_options"]

BLOCK = 16_384
"""About how many env steps' randomness is drawn at once. Seeded trajectories depend on it."""
_BOUND = ("dynamics", "_transition", "_present")


class Batch:
    """The states of `envs` copies of a model, and the randomness that they will meet."""

    first_episode = 0
    """Where recorded series are played in turn, the one with which a seeded reset begins."""
    _episodes = 0

    def __init__(self, model: Model, envs: int, normalize: bool = False) -> None:
        if not isinstance(normalize, bool | np.bool_):
            raise ParameterError(f"normalize should be True or False, not {normalize!r}.")
        self.model = model
        self.envs = envs
        dynamics = model.dynamics
        self.interface = Interface(dynamics, normalize)
        self.state = np.zeros((envs, len(dynamics.observed) + dynamics.hidden))
        self.worth = dynamics.reward_signs() / self.interface.reward_scale
        self.scaling = np.concatenate([self.interface.center, self.interface.gain, self.worth])
        self._block_steps = max(1, min(256, BLOCK // envs))
        self._noise: list[Floats] = []
        self._bind()

    def _bind(self) -> None:
        self.dynamics = self.model.dynamics
        self._by_regime = bool(self.dynamics.declared_noise.selectors)
        self._transition, self._present = DirectCall(self.dynamics.transition), DirectCall(present)

    def use(self, model: Model) -> None:
        """Take starts, noise and steps from a stand-in for the model, such as one that replays demand."""
        self.model = model
        self._noise.clear()
        self._bind()

    @property
    def observed(self) -> Floats:
        """A view of the observed columns, in the model's units."""
        return self.state[:, : len(self.dynamics.observed)]

    def restart(self, rng: np.random.Generator, given: Any = None, which: Array | None = None) -> None:
        """Begin new episodes in all envs or those masked by `which`, from a `given` state if any."""
        count, recording = (
            self.envs if which is None else int(np.count_nonzero(which)),
            self.dynamics.recording,
        )
        if recording is not None and recording.in_turn:
            numbers = self.first_episode + self._episodes + np.arange(count)
            state, self._episodes = (
                self.model.start_series(numbers % len(recording.keys)),
                self._episodes + count,
            )
        else:
            state = self.model.start(rng, count)
        if given is not None:
            state = np.array(state, dtype=float)
            values = self._read_state(given)
            for name, value in values.items():
                state[:, self.interface.names.index(name)] = value
            self.model.complete(state, values, rng)
        self.state[slice(None) if which is None else which] = state

    def elapsed(self) -> Ints:
        """The steps that lie behind each env's state, as far as the model's clock tells."""
        dynamics, interface = self.dynamics, self.interface
        if dynamics.clock is None or dynamics.horizon is None:
            return np.zeros(self.envs, dtype=np.int64)
        column = interface.names.index(dynamics.clock)
        low, high = interface.low[column], interface.high[column]
        return np.rint((self.state[:, column] - low) / (high - low) * dynamics.horizon).astype(np.int64)

    def discard_noise(self) -> None:
        """Forget what was drawn ahead, so that the next step depends on the generator alone."""
        self._noise.clear()
        self._episodes = 0

    def advance(self, rng: np.random.Generator, action: Array, info: Floats) -> None:
        """Take one step with the checked `action[env, decision]`, and fill `info[row, env]`."""
        noise = (self._noise or self._draw_ahead(rng)).pop()
        self.dynamics.advance(self.state, action, noise, info)

    def step(
        self, rng: np.random.Generator, action: Array, info: Floats, observation: Array, reward: Floats
    ) -> None:
        """`advance`, then `show`. No type is checked: each array must be C-ordered and of its usual dtype."""
        state, noise = self.state, (self._noise or self._draw_ahead(rng)).pop()
        if self._by_regime:
            noise = self.dynamics.declared_noise.resolve(state, noise)
        try:
            self._transition.call(state, action, noise, info, *self.dynamics.constants)
        except FAULTS as error:
            arguments = (state, action, noise, info, *self.dynamics.constants)
            raise explain(error, self.dynamics.transition, arguments, self.dynamics.info_names) from None
        self._present.call(state, info, self.scaling, observation, reward)

    def show(self, info: Floats, observation: Array, reward: Floats) -> None:
        """Fill `observation[env, variable]` and `reward[env]`, scaled for agents. Arrays are as in `step`."""
        self._present.call(self.state, info, self.scaling, observation, reward)

    def _draw_ahead(self, rng: np.random.Generator) -> list[Floats]:
        block = self.model.draw(rng, self._block_steps, self.envs)
        self._noise = list(np.ascontiguousarray(block, dtype=np.float64)[::-1])
        return self._noise

    def _read_state(self, given: Any) -> dict[str, float]:
        variables = {variable.name: variable for variable in self.dynamics.observed}
        if not isinstance(given, Mapping):
            if np.ndim(given) != 1 or len(given) != len(variables):
                raise ParameterError(
                    f"state must be a dict, or {len(variables)} numbers for {', '.join(variables)}; "
                    f"got {given!r}."
                )
            given = dict(zip(variables, given, strict=True))
        for name, value in given.items():
            if name not in variables:
                raise ParameterError(unknown_name("state variable", name, variables))
            variable = variables[name]
            number = isinstance(value, int | float | np.integer | np.floating)
            if not (number and variable.low <= value <= variable.high) or (variable.integer and value % 1):
                kind = "a whole number" if variable.integer else "a number"
                raise ParameterError(
                    f"{name} must be {kind} from {variable.low:g} to {variable.high:g}, not {value!r}."
                )
        clock = self.dynamics.clock
        if clock and clock in given and given[clock] == variables[clock].high:
            raise ParameterError(f"{clock}={given[clock]:g} is the end of the episode; give an earlier one.")
        return {name: float(value) for name, value in given.items()}

    def __getstate__(self) -> dict[str, Any]:
        # A pickled kernel would be compiled anew; the model gives the cached one back.
        return {name: value for name, value in self.__dict__.items() if name not in _BOUND}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()


class BatchEnv(PlainSpec):
    """What the env and the vector env share."""

    batch: Batch
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def np_random(self) -> np.random.Generator:
        """The source of all randomness. Assigning one drops what was drawn ahead from the last."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = rng, -1
        self.batch.discard_noise()


@cache
def dict_maker(names: tuple[str, ...], masked: bool = False) -> Callable[..., dict[str, Any]]:
    """A function from `values` to an info with these keys, in half the time of `dict(zip(...))`.

    If `masked`, it takes a second argument, which goes under each key's name with "_" before it.
    """
    entries = [f"{'_' + name!r}: mask" for name in names if masked]
    entries += [f"{str(name)!r}: values[{row}]" for row, name in enumerate(names)]
    maker: Callable[..., dict[str, Any]] = eval(f"lambda values, mask=None: {{{', '.join(entries)}}}")
    return maker


def reset_options(options: Mapping[str, Any] | None, *known: str) -> Mapping[str, Any]:
    """The options of `reset`, with their names checked."""
    for name in options or {}:
        if name not in known and name != "minari_autoseed":  # Minari passes its own option on.
            raise ParameterError(unknown_name("reset option", name, known))
    return options or {}
