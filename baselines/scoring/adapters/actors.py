"""One way to call every kind of agent: on a batch of observations, step after step."""

import copy
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.agents.core.policy import Agent, RandomPolicy
from inv_envs.agents.core.simulation import Actor
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.adapters.networks import as_tensors, is_module, module_function
from inv_envs.baselines.scoring.adapters.outputs import as_array, check_output, is_distribution, read_output
from inv_envs.baselines.scoring.adapters.sb3_models import epsilon_greedy, fresh_noise, sb3_model
from inv_envs.baselines.scoring.adapters.seeding import agent_stream
from inv_envs.core.interface import Interface
from inv_envs.errors import ParameterError

_TAKES_A_BATCH = "This function takes a batch of observations; pass batched=True."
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
    if isinstance(agent, Agent) and isinstance(agent.policy, RandomPolicy):
        agent = copy.copy(agent)
        agent.policy = agent.policy.restarted(seed)
    space = Interface(envs.model.dynamics, False).action_space if space is None else space
    count, rng = envs.num_envs, None if deterministic else np.random.default_rng(agent_stream(seed))
    ask = make_caller(agent, count, lambda: envs.action_masks(), deterministic, space, batched)

    def act(observations: Any) -> Any:
        output = ask(observations)
        return read_output(output, space, count, rng) if is_distribution(output, space, count) else output

    return act


def make_caller(
    agent: Any, envs: int, masks: Callable[[], Any], deterministic: bool, space: Any, batched: bool
) -> Actor:
    """The agent as a function from a batch of observations to actions, or to a distribution over them."""
    if hasattr(agent, "predict"):
        return _Predicting(agent, envs, masks, deterministic, space)
    if not batched and not is_module(agent):
        return _calling(agent, space, envs)
    function = module_function(agent, deterministic, space, envs) if is_module(agent) else agent
    return lambda batch: check_output(function(batch), space, envs)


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


class _Predicting:
    """Calls `predict` with the keywords that it takes, and carries its state from step to step."""

    def __init__(
        self, agent: Any, envs: int, masks: Callable[[], Any], deterministic: bool, space: Any
    ) -> None:
        self._predict, self._envs, self._masks, self._space = agent.predict, envs, masks, space
        self.state: Any = None
        try:
            takes = dict(inspect.signature(agent.predict).parameters)
        except ValueError:  # A compiled method, as TorchScript exports, has no signature.
            takes = {}
        model = None if deterministic else sb3_model(agent)
        self._dqn = model if hasattr(model, "exploration_rate") else None
        self._gsde = model if getattr(model, "use_sde", False) else None
        if not deterministic and "deterministic" not in takes and hasattr(agent, "sample_action"):
            self._predict = agent.sample_action  # d3rlpy's name for it.
        greedy = deterministic or self._dqn is not None
        offered = {"state": None, "episode_start": np.ones(envs, bool), "deterministic": greedy}
        takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in takes.values())
        self._options = {name: value for name, value in offered.items() if takes_all or name in takes}
        self._takes_masks, self._tensors = "action_masks" in takes, is_module(agent) and not takes

    def __call__(self, observations: Any) -> Any:
        options = self._options
        if self._takes_masks:
            options["action_masks"] = self._masks()
        with nullcontext() if self._gsde is None else fresh_noise(self._gsde, self._envs):
            output = self._predict(as_tensors(observations) if self._tensors else observations, **options)
        if not isinstance(output, tuple):
            output = check_output(output, self._space, self._envs)
        elif len(output) == 2:
            output, self.state = as_array(output[0]), output[1]
        else:
            raise ParameterError("predict() must return the actions, or (actions, state) as SB3's does.")
        if "state" in options:
            options["state"] = self.state
        if "episode_start" in options:
            options["episode_start"] = np.zeros(self._envs, dtype=bool)
        return output if self._dqn is None else epsilon_greedy(self._dqn, output)


def _calling(function: Callable[[Any], Any], space: Any, envs: int) -> Actor:
    checked = False

    def actions_of(batch: Any, rows: int) -> Any:
        """What the function makes of a whole batch; None if it takes no batch."""
        try:
            return check_output(function(batch), space, rows)
        except Exception:
            return None

    def act(batch: Any) -> Any:
        nonlocal checked
        rows = batch
        if isinstance(batch, dict):
            rows = [dict(zip(batch, values, strict=True)) for values in zip(*batch.values(), strict=True)]
        elif isinstance(batch, tuple):
            rows = list(zip(*batch, strict=True))
        try:
            actions = [function(observation) for observation in rows]
        except Exception as error:
            if actions_of(batch, envs) is not None:
                raise ParameterError(_TAKES_A_BATCH) from error
            raise
        if isinstance(actions[0], tuple) and any(part is None for part in actions[0]):
            raise ParameterError("The function must return the action alone, not (action, state).")
        chosen = np.array(list(map(as_array, actions)) if hasattr(actions[0], "detach") else actions)
        if not checked and space.shape is not None and chosen.size != envs * np.prod(space.shape):
            if not is_distribution(chosen, space, envs):
                mistaken = actions_of(batch, envs) is not None
            else:  # One action for each variable of an observation can look like logits.
                first = actions_of(batch[:1], 1) if isinstance(batch, np.ndarray) else None
                mistaken = first is not None and not is_distribution(first, space, 1)
            if mistaken:
                raise ParameterError(_TAKES_A_BATCH)
        checked = True
        return chosen

    return act
