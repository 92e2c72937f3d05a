"""What stands between a model and the user's agent: wrappers, vector wrappers and the agent's own kind."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.agents.catalog import unwrap
from inv_envs.agents.core.policy import Agent, Policy
from inv_envs.baselines.scoring.arena import Arena, NativeArena, WrappedArena, layers, only_watches
from inv_envs.core.interface import Interface
from inv_envs.core.types import Array
from inv_envs.errors import ParameterError

Actor = Callable[[Any], Any]
"""Maps each step's batch of observations to actions, and remembers what it must in between."""

_LIVE_STATE = frozenset({"action_masks", "batch", "last_action", "last_info", "steps"})


def stack_frames(frames: Array | None, seen: Array, depth: int) -> Array:
    """The latest `depth` observations side by side, oldest first and zero at the start, as in SB3."""
    width = seen.shape[-1]
    older = np.zeros((len(seen), (depth - 1) * width), seen.dtype) if frames is None else frames[:, width:]
    return np.concatenate([older, seen], axis=-1)


class Stage:
    """An agent with the env that it is to be scored on, checked against each other."""

    def __init__(self, agent: Any, env: Any, vec_normalize: Any = None) -> None:
        if not hasattr(agent, "predict") and (isinstance(agent, type) or not callable(agent)):
            raise ParameterError(
                f"agent must have predict() or be a function of one observation; got {agent!r}. "
                "make_agent(name, env) builds a reference agent."
            )
        self.model, self.normalize = unwrap(env)
        self._vector_wrappers = _sb3_wrappers(env)
        if not self._vector_wrappers and hasattr(agent, "get_env"):
            self._vector_wrappers = _sb3_wrappers(agent.get_env())
        if vec_normalize is not None:
            if not hasattr(vec_normalize, "normalize_obs"):
                raise ParameterError(f"vec_normalize must be a VecNormalize, not {vec_normalize!r}.")
            if any(
                hasattr(type(each), "normalize_obs") and each is not vec_normalize
                for each in self._vector_wrappers
            ):
                raise ParameterError("The env or the agent has another VecNormalize already; give only one.")
            if vec_normalize not in self._vector_wrappers:
                # A frame stack inside it is part of what its statistics were gathered on.
                inner = self._vector_wrappers or _sb3_wrappers(vec_normalize.venv)
                self._vector_wrappers = [*inner, vec_normalize]
        single = _single_env(env)
        own = [layer for layer in layers(single) if not only_watches(layer)]
        self.wrapped = single if own else None
        for function in [agent, *(value for layer in own for value in vars(layer).values())]:
            _refuse_peeking(function)
        names = [type(each).__name__ for each in [*reversed(own), *self._vector_wrappers]]
        self.notes = [f"Scored through {', '.join(names)}, in the env's own money."] if names else []
        if isinstance(agent, Agent) and agent.model == self.model and not names:
            agent = Agent(agent.name, agent.policy, self.model, self.normalize)
        self.agent = agent
        self._check_spaces()

    def arena(self, envs: int) -> Arena:
        if self.wrapped is None:
            return NativeArena(self.model, envs, self.normalize)
        return WrappedArena(self.wrapped, envs)

    def reference(self, policy: Policy, envs: int) -> tuple[Arena, Actor]:
        """A policy on an arena without wrappers, which has the randomness of `arena`."""
        bare = self.arena(envs) if self.wrapped is None else WrappedArena(self.wrapped.unwrapped, envs)
        return bare, _predicting(Agent("reference", policy, self.model, self.normalize), bare, True)

    def actor(self, arena: Arena, deterministic: bool) -> Actor:
        agent = self.agent
        act = _predicting(agent, arena, deterministic) if hasattr(agent, "predict") else _calling(agent)
        frames: dict[int, Array] = {}

        def through_wrappers(seen: Any) -> Any:
            for index, wrapper in enumerate(self._vector_wrappers):
                if hasattr(type(wrapper), "normalize_obs"):
                    seen = wrapper.normalize_obs(seen)
                else:
                    seen = frames[index] = stack_frames(frames.get(index), seen, wrapper.stacked_obs.n_stack)
            return act(seen)

        return through_wrappers

    def _check_spaces(self) -> None:
        outer = self.wrapped or Interface(self.model.dynamics, self.normalize)
        seen = outer.observation_space
        for wrapper in self._vector_wrappers:  # They may come from the model's own env, not from this one.
            taken = (wrapper if hasattr(type(wrapper), "normalize_obs") else wrapper.venv).observation_space
            _check_space(f"{type(wrapper).__name__}'s input", taken, seen)
            seen = wrapper.observation_space
        for name, space in (("observation_space", seen), ("action_space", outer.action_space)):
            _check_space(f"The agent's {name}", getattr(self.agent, name, space), space)


def _check_space(owner: str, expected: gym.Space[Any], space: gym.Space[Any]) -> None:
    if expected != space:
        wanted, given = (" ".join(str(each).split()) for each in (expected, space))
        raise ParameterError(
            f"{owner} is {wanted}, but the env's is {given}. Score the agent on an env with "
            "the parameters, the wrappers and the setting of normalize that it was made for."
        )


def _refuse_peeking(function: Any) -> None:
    """Copying an env leaves its functions pointing at the original, whose state then stands still."""
    if not inspect.isfunction(function):
        return
    read = sorted(_LIVE_STATE.intersection(function.__code__.co_names))
    if read:
        outside = inspect.getclosurevars(function)
        for name, value in {**outside.globals, **outside.nonlocals}.items():
            if isinstance(value, gym.Env):
                raise ParameterError(
                    f"{function.__name__} reads {read[0]} from {name!r}, but scoring steps copies of that "
                    "env. Use a gym.Wrapper that reads self.env, or a predict() that takes action_masks."
                )


def _predicting(agent: Any, arena: Arena, deterministic: bool) -> Actor:
    takes = inspect.signature(agent.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in takes.values())
    carried = {
        "state": None,
        "episode_start": np.ones(arena.envs, dtype=bool),
        "deterministic": deterministic,
    }

    def act(seen: Any) -> Any:
        options = {name: value for name, value in carried.items() if takes_all or name in takes}
        if "action_masks" in takes:
            options["action_masks"] = arena.action_masks()
        result = agent.predict(seen, **options)
        if not isinstance(result, tuple) or len(result) != 2:
            raise ParameterError("predict() must return (actions, state), as SB3's does.")
        carried.update(state=result[1], episode_start=np.zeros(arena.envs, dtype=bool))
        return result[0]

    return act


def _calling(function: Callable[[Any], Any]) -> Actor:
    def act(seen: Any) -> Any:
        if isinstance(seen, dict):
            seen = [dict(zip(seen, values, strict=True)) for values in zip(*seen.values(), strict=True)]
        actions = [function(observation) for observation in seen]
        if isinstance(actions[0], tuple) and any(part is None for part in actions[0]):
            raise ParameterError("The function must return the action alone, not (action, state).")
        return np.array(actions)

    return act


def changing_wrappers(env: Any) -> list[str]:
    """The names of the wrappers around an env that change what an agent sees or does."""
    own = [layer for layer in layers(_single_env(env)) if not only_watches(layer)]
    return [type(wrapper).__name__ for wrapper in [*reversed(own), *_sb3_wrappers(env)]]


def _sb3_wrappers(env: Any) -> list[Any]:
    """The SB3 vector wrappers that change observations, innermost first."""
    found: list[Any] = []
    while "venv" in getattr(env, "__dict__", {}):
        if type(env).__name__ in ("VecNormalize", "VecFrameStack"):
            found.insert(0, env)
        elif not only_watches(env):
            raise ParameterError(
                f"evaluate cannot apply {type(env).__name__}; of SB3's vector wrappers it takes "
                "VecNormalize and VecFrameStack. Wrap the single env instead."
            )
        env = env.venv
    return found


def _single_env(env: Any) -> Any:
    """One member of a vector env, with its wrappers. None for an id, a model or a native vector env."""
    if isinstance(env, gym.Env):
        return env
    for layer in layers(env):
        if not only_watches(layer):
            raise ParameterError(
                f"evaluate cannot apply the vector wrapper {type(layer).__name__}; wrap the single env."
            )
    core = getattr(env, "unwrapped", env)
    if hasattr(core, "envs"):
        return core.envs[0]
    if hasattr(core, "remotes"):
        # A worker hands its env's bound method over by pickle, and with it the env and all its wrappers.
        return core.get_attr("step", 0)[0].__self__
    if isinstance(core, gym.vector.AsyncVectorEnv):
        return core.env_fns[0]()
    return None
