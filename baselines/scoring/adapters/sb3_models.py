"""What scoring must know of SB3's models: how they sample, and what they reveal of their training."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from inv_envs.arrays import Array, Floats
from inv_envs.baselines.scoring.adapters.outputs import as_array, decision_sizes
from inv_envs.core.batch import Batch
from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

_SUCCESSORS = 1024


def sb3_model(agent: object) -> Any:
    """The SB3 model whose own `predict` acts for this agent: the agent, or a `Run`'s model. Else None."""
    if type(agent).__module__.startswith("inv_envs."):
        agent = getattr(agent, "__dict__", {}).get("model", agent)
    library = getattr(getattr(type(agent), "predict", None), "__module__", None) or ""
    theirs = library.startswith(("stable_baselines3.", "sb3_contrib."))
    return agent if theirs and hasattr(agent, "policy_class") else None


def epsilon_greedy(model: Any, greedy: Array) -> Floats:
    """The `[env, action]` probabilities of a DQN that explores.

    Its own `predict` tosses one coin for the whole batch. Episodes would then share their luck, and an
    interval across them would be too narrow.
    """
    count, epsilon = int(model.action_space.n), float(model.exploration_rate)
    chosen = np.reshape(greedy, (-1, 1)) == np.arange(count) + model.action_space.start
    return epsilon / count + (1 - epsilon) * chosen


def policy_probabilities(agent: object, observations: Any, masks: Callable[[], Any]) -> Floats | None:
    """The `[env, value]` from which an actor-critic samples its discrete actions. None for other agents."""
    policy: Any = getattr(sb3_model(agent), "policy", agent)
    if not (hasattr(type(policy), "get_distribution") and hasattr(type(policy), "obs_to_tensor")):
        return None
    if not decision_sizes(policy.action_space).size:
        return None
    import torch

    takes = inspect.signature(policy.get_distribution).parameters
    options = {"action_masks": masks()} if "action_masks" in takes else {}
    with torch.no_grad():
        found = policy.get_distribution(policy.obs_to_tensor(observations)[0], **options)
    parts = found.distributions if hasattr(found, "distributions") else found.distribution
    return np.hstack([as_array(each.probs) for each in (parts if isinstance(parts, list) else [parts])])


@contextmanager
def fresh_noise(model: Any, envs: int) -> Iterator[None]:
    """Give each env its own state-dependent noise (gSDE), where `predict` would reuse one draw for ever."""
    owner = getattr(model.policy, "actor", model.policy)
    kept = dict(vars(owner.action_dist))
    owner.reset_noise(envs)
    try:
        yield
    finally:
        vars(owner.action_dist).update(kept)


def trained_on_scaled(agent: object, problem: Model, interface: Interface, wrapped: bool) -> bool | None:
    """Whether a `VecNormalize` scaled the observations of a model's training; None if that is unknown.

    A model keeps its last observations. Under a `VecNormalize` it keeps unscaled ones too, but an off-policy
    model without one keeps those of the step before in the same place. `wrapped` says that other wrappers
    change the observations, so that they cannot be held against the `problem`.
    """
    kept = getattr(agent, "__dict__", {})
    last, original = kept.get("_last_obs"), kept.get("_last_original_obs")
    if last is None or original is None:
        return None if last is None else False
    off_policy, width = "buffer_size" in kept, len(interface.names)
    if not isinstance(last, np.ndarray) or last.ndim != 2:
        return None if off_policy else True
    if np.array_equal(last, original):  # Only rewards were scaled, or the state stood still.
        return False
    if not wrapped and last.shape[1] % width == 0:
        last, original = last[:, -width:], original[:, -width:]  # The newest of any stacked frames.
        if _possible(original, interface):
            if not _possible(last, interface):
                return True
            if interface.integer.any():
                return False
            if off_policy and not _can_follow(last[0], original[0], problem, interface):
                return True
    return None if off_policy else True


def misfit(agent: object, vec_normalize: Any) -> float:
    """How far these statistics are from mapping an off-policy model's last observations to the scaled ones.

    It is in standard deviations, and 0 for statistics that were saved with the model.
    """
    last, original = (vars(agent).get(name) for name in ("_last_obs", "_last_original_obs"))
    if not isinstance(last, np.ndarray) or last.shape[1:] != vec_normalize.observation_space.shape:
        return np.inf
    return float(np.abs(vec_normalize.normalize_obs(original) - last).max())


def _possible(observations: Array, interface: Interface) -> bool:
    """Whether these lie within the bounds, and are whole numbers of units where they must be."""
    return bool(np.allclose(interface.encode(interface.decode(observations)), observations, atol=1e-5))


def _can_follow(after: Array, before: Array, problem: Model, interface: Interface) -> bool:
    """Whether `after` is near the range of what one step from `before` gives, or else of the starts."""
    rng, batch = np.random.default_rng(0), Batch(problem, _SUCCESSORS)
    batch.restart(rng)
    starts = batch.observed.copy()
    try:
        batch.restart(rng, interface.decode(before).tolist())
    except ParameterError:  # The model takes no such start, so nothing can be ruled out.
        return True
    actions = rng.random((_SUCCESSORS, interface.largest.size)) * (
        interface.largest + 1 - interface.continuous
    )
    info = np.empty((len(problem.dynamics.info_names), _SUCCESSORS))
    batch.advance(rng, actions.astype(interface.largest.dtype), info)
    return any(
        (np.abs(after - (seen.max(axis=0) + seen.min(axis=0)) / 2) <= 0.6 * np.ptp(seen, axis=0) + 1e-3).all()
        for seen in map(interface.encode, (batch.observed, starts))
    )
