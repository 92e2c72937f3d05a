"""One way to call every kind of agent: on a batch of observations, step after step."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.agents.core.simulation import Actor
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.adapters.networks import as_array, is_module, module_function, read_output
from inv_envs.errors import ParameterError

_LIVE_STATE = frozenset({"action_masks", "batch", "last_action", "last_info", "steps"})


def check_agent(agent: object) -> None:
    """Refuse what is no `AgentLike`."""
    if not hasattr(agent, "predict") and (isinstance(agent, type) or not callable(agent)):
        raise ParameterError(
            "agent must have predict() or be a torch module or a function of one observation; got "
            f"{agent!r}. make_agent(name, env) builds a reference agent."
        )


def make_actor(
    agent: Any,
    envs: ScoringEnvs,
    deterministic: bool = True,
    space: Any = None,
    batched: bool = False,
    seed: int = 0,
) -> Actor:
    """An agent at the start of an episode in each of `envs`, whose action space is `space`."""
    if hasattr(agent, "predict"):
        return _predicting(agent, envs, deterministic)
    if not batched and not is_module(agent):
        return _calling(agent, space, envs.num_envs)
    function = module_function(agent, deterministic) if is_module(agent) else agent
    rng = None if deterministic else np.random.default_rng(np.random.SeedSequence(seed).spawn(2)[1])
    return lambda batch: read_output(function(batch), space, envs.num_envs, rng)


def refuse_peeking(function: object) -> None:
    """Copying an env leaves its functions pointing at the original, whose state then stands still."""
    if not inspect.isfunction(function):
        return
    read = sorted(_LIVE_STATE.intersection(function.__code__.co_names))
    if read:
        outside = inspect.getclosurevars(function)
        for name, value in {**outside.globals, **outside.nonlocals}.items():
            if isinstance(value, gym.Env | gym.vector.VectorEnv):
                raise ParameterError(
                    f"{function.__name__} reads {read[0]} from {name!r}, but scoring steps copies of that "
                    "env. Use a gym.Wrapper that reads self.env, or a predict() that takes action_masks."
                )


def _predicting(agent: Any, envs: ScoringEnvs, deterministic: bool) -> Actor:
    takes = inspect.signature(agent.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in takes.values())
    carried = {"state": None, "episode_start": np.ones(envs.num_envs, bool), "deterministic": deterministic}

    def act(observations: Any) -> Any:
        options = {name: value for name, value in carried.items() if takes_all or name in takes}
        if "action_masks" in takes:
            options["action_masks"] = envs.action_masks()
        result = agent.predict(observations, **options)
        if not isinstance(result, tuple) or len(result) != 2:
            raise ParameterError("predict() must return (actions, state), as SB3's does.")
        carried.update(state=result[1], episode_start=np.zeros(envs.num_envs, dtype=bool))
        return as_array(result[0])

    return act


def _calling(function: Callable[[Any], Any], space: Any, envs: int) -> Actor:
    def refuse_batch_function(batch: Any, cause: Exception | None = None) -> None:
        try:
            read_output(function(batch), space, envs, None)
        except Exception:  # It takes no batch either, so the first error stands.
            return
        raise ParameterError("This function takes a batch of observations; pass batched=True.") from cause

    def act(batch: Any) -> Any:
        rows = batch
        if isinstance(batch, dict):
            rows = [dict(zip(batch, values, strict=True)) for values in zip(*batch.values(), strict=True)]
        elif isinstance(batch, tuple):
            rows = list(zip(*batch, strict=True))
        try:
            actions = [function(observation) for observation in rows]
        except Exception as error:
            refuse_batch_function(batch, error)
            raise
        if isinstance(actions[0], tuple) and any(part is None for part in actions[0]):
            raise ParameterError("The function must return the action alone, not (action, state).")
        chosen = np.array(list(map(as_array, actions)) if hasattr(actions[0], "detach") else actions)
        if space is not None and space.shape is not None and chosen.size != envs * np.prod(space.shape):
            refuse_batch_function(batch)
        return chosen

    return act
