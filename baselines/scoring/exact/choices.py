"""An agent as a stationary policy: the probability of each action in each state."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from inv_envs.agents.core.policy import Agent, RandomPolicy
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.baselines.scoring.adapters.actors import make_caller
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.networks import as_tensors, is_module, is_rllib_module
from inv_envs.baselines.scoring.adapters.outputs import is_distribution, read_output, read_probabilities
from inv_envs.baselines.scoring.adapters.sb3_models import policy_probabilities
from inv_envs.baselines.scoring.adapters.sb3_wrappers import normalizes
from inv_envs.baselines.scoring.exact.placed import model_actions, placed_envs
from inv_envs.errors import ParameterError

NEGLIGIBLE = 1e-12
"""An action this improbable is left out. A softmax gives every action some probability."""
_BATCH = 4096


class Choices(NamedTuple):
    """The actions that the agent may take in some states.

    Attributes:
        owners: `[pair]`, ascending: the row of each pair's state.
        actions: `[pair, decision]`, in the model's units.
        chances: `[pair]`: the probability of the action in its state.
    """

    owners: Ints
    actions: Ints
    chances: Floats


def refuse(cause: str) -> NoReturn:
    """Raise the error for an agent that has no Markov chain on the env's states."""
    raise ParameterError(
        "method='exact' needs an agent whose action, or whose probabilities or logits, depend on the current "
        f"observation alone, but {cause}. Use method='auto'."
    )


def require_no_memory(scored: AgentOnEnv) -> None:
    """Refuse the kinds of memory that show without running the agent."""
    agent: Any = scored.agent
    if not all(map(normalizes, scored.wrappers.vector)):
        refuse("this one sees a stack of frames")
    if scored.clock_owners:
        refuse(f"{scored.clock_owners} counts steps")
    if is_rllib_module(agent) and agent.is_stateful():
        refuse("this one is recurrent")


def choices_in(scored: AgentOnEnv, states: Floats, deterministic: bool, resources: Resources) -> Choices:
    """What the agent may do in `states[row, variable]`, through all its wrappers."""
    parts = []
    for first in range(0, len(states), _BATCH):
        batch = states[first : first + _BATCH]
        owners, actions, chances = _ask(scored, batch, deterministic, resources)
        parts.append((first + owners, model_actions(scored, batch[owners], actions), chances))
    return Choices(*map(np.concatenate, zip(*parts, strict=True)))


def _ask(scored: AgentOnEnv, states: Floats, deterministic: bool, resources: Resources) -> Choices:
    """`choices_in`, with the actions as the agent gives them."""
    envs, rows, agent, space = placed_envs(scored, states), len(states), scored.agent, scored.action_space
    shown = scored.wrappers.vector_transform()(envs.reset(0))
    if isinstance(agent, Agent) and isinstance(agent.policy, RandomPolicy):
        masks = scored.model.action_masks(agent.interface.decode(shown))
        legal = np.split(masks, np.cumsum(agent.interface.largest[:-1] + 1), axis=1)
        return _combine([each / each.sum(axis=1, keepdims=True) for each in legal], space, resources)
    caller = make_caller(agent, rows, envs.action_masks, deterministic, space, scored.batched)
    output = caller(as_tensors(shown) if scored.wrappers.tensors and not is_module(agent) else shown)
    if getattr(caller, "state", None) is not None:
        refuse("this one's predict() returns a state")
    if not deterministic and (known := policy_probabilities(agent, shown, envs.action_masks)) is not None:
        output = known
    if is_distribution(output, space, rows):
        if not deterministic:
            return _combine(read_probabilities(output, space, rows), space, resources)
        output = read_output(output, space, rows, None)
    return Choices(np.arange(rows), output, np.ones(rows))


def _combine(decisions: list[Floats], space: Any, resources: Resources) -> Choices:
    """The joint actions of independent decisions, each given as its probabilities `[row, value]`."""
    rows = len(decisions[0])
    owners, chances = np.arange(rows), np.ones(rows)
    actions: Array = np.empty((rows, 0), np.int64)
    for each in decisions:
        pairs = owners.size * each.shape[1]
        resources.require(Size(16 * (3 + len(decisions)) * pairs, f"{count(pairs)} possible actions"))
        joint = chances[:, None] * each[owners]
        earlier, values = np.nonzero(joint >= NEGLIGIBLE)
        owners, chances = owners[earlier], joint[earlier, values]
        actions = np.column_stack([actions[earlier], values])
    chances /= np.bincount(owners, chances)[owners]
    return Choices(owners, actions.reshape(-1, *space.shape) + space.start, chances)
