"""The user's wrappers: finding those that change what an agent sees or does, and applying them frozen."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from inv_envs.agents import EnvLike
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.scoring.adapters.layers import (
    changing_layers,
    frozen_copy,
    layers,
    only_watches,
    time_limit,
)
from inv_envs.baselines.scoring.adapters.members import members
from inv_envs.baselines.scoring.adapters.running_statistics import (
    TRAINED,
    is_untrained,
    pooled,
    statistics_of,
)
from inv_envs.baselines.scoring.adapters.sb3_models import misfit, trained_on_scaled
from inv_envs.baselines.scoring.adapters.sb3_wrappers import (
    frame_stack_between,
    input_space,
    inserted,
    normalizes,
    read_vec_normalize,
    sb3_wrappers,
    stack_frames,
    vector_transform,
)
from inv_envs.core.interface import Interface
from inv_envs.errors import ParameterError

__all__ = ["Wrappers", "changing_wrappers", "check_space", "stack_frames"]

_STALE = 0.5
"""Statistics saved after a model may misplace its last observations by this many standard deviations."""


class Wrappers:
    """All that stands between a model and an agent, innermost first.

    Args:
        agent: An SB3 model brings the vector wrappers that it was trained with, unless `env` has its own,
            and its running statistics where those of `env` are untrained.
        vec_normalize: As for `evaluate`.

    Attributes:
        single: The Gymnasium wrappers of one env, with the statistics of all the members.
        env: That env, or None if it has no such wrapper, so that the native vector env can stand in.
        vector_env: The env with Gymnasium's vector wrappers, if it has any that matter.
        tensors: Whether the outermost of those turned observations into tensors.
        vector: SB3's vector wrappers.
        limit: The steps after which the env's episodes are cut off.
        notes: What a score should say of these wrappers.
    """

    def __init__(self, env: EnvLike, agent: object = None, vec_normalize: Any = None) -> None:
        self.notes: list[str] = []
        training_env = agent.get_env() if hasattr(agent, "get_env") else None
        self.vector = sb3_wrappers(env) or sb3_wrappers(training_env)
        if vec_normalize is None and not self.vec_normalized and hasattr(agent, "get_vec_normalize_env"):
            vec_normalize = agent.get_vec_normalize_env() if training_env is None else None
        self.vector_env, self.tensors = _gymnasium_vector_wrappers(env)
        everyone = members(env)
        alike = [each for each in everyone if _kind(each) == _kind(everyone[0])]
        self.member_notes = (
            ["The vector env's sub-environments differ; the score is for the first."]
            if len(alike) < len(everyone)
            else []
        )
        self.limit = time_limit(alike[0] if alike else env)
        self.env = _with_pooled_statistics(alike) if alike and changing_layers(alike[0]) else None
        self.single = changing_layers(self.env)
        if vec_normalize is not None or hasattr(agent, "get_env"):
            self._complete(env, agent, vec_normalize)
        if training_env is not None and training_env is not env:
            self._borrow_statistics(training_env)
        stack = [*self.single, *changing_layers(self.vector_env), *self.vector]
        self.names = [type(each).__name__ for each in stack] + ["NumpyToTorch"] * self.tensors
        self.standardised = False
        for wrapper in stack:
            statistics = statistics_of(wrapper)
            self.standardised = statistics is not None and statistics.count >= TRAINED
            if statistics is not None and is_untrained(statistics):
                self.notes.append(
                    f"The running statistics of {type(wrapper).__name__} are untrained (they have seen "
                    f"{statistics.count:.0f} observations). If the agent trained under that wrapper, this "
                    "score is wrong: pass the env that it trained on, or restore its obs_rms."
                )

    @property
    def vec_normalized(self) -> bool:
        """Whether a `VecNormalize` is applied."""
        return any(map(normalizes, self.vector))

    def vector_transform(self) -> Callable[[Any], Any]:
        """What SB3's wrappers make of each step's observations, from the start of an episode."""
        return vector_transform(self.vector)

    def env_spaces(self, interface: Interface) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """The observation and action spaces under all wrappers but SB3's."""
        if self.vector_env is not None:
            return self.vector_env.single_observation_space, self.vector_env.single_action_space
        outer = self.env or interface
        return outer.observation_space, outer.action_space

    def spaces(self, interface: Interface) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """The observation and action spaces that the agent meets. Each wrapper must fit what it wraps."""
        space, actions = self.env_spaces(interface)
        for wrapper in self.vector:
            check_space(f"{type(wrapper).__name__}'s input", input_space(wrapper), space)
            space = wrapper.observation_space
        return space, actions

    def _complete(self, env: EnvLike, agent: Any, vec_normalize: Any) -> None:
        """Add what a loaded SB3 model lacks: its statistics, and the frame stack that its space implies."""
        model, normalize = unwrap(env)
        interface = Interface(model.dynamics, normalize)
        scaled = trained_on_scaled(
            agent, model, interface, self.env is not None or self.vector_env is not None
        )
        if vec_normalize is not None:
            statistics, stacks = read_vec_normalize(vec_normalize)
            if any(normalizes(each) and each is not statistics for each in self.vector):
                raise ParameterError("The env or the agent has another VecNormalize already; give only one.")
            if statistics not in self.vector and self._belongs(statistics, agent, scaled):
                self.vector = inserted(statistics, self.vector or stacks)
        if hasattr(agent, "get_env") and all(map(normalizes, self.vector)):
            stack = frame_stack_between(self.env_spaces(interface)[0], agent.observation_space)
            if stack is not None:
                self.vector = inserted(self.vector[0], [stack]) if self.vector else [stack]
                self.notes.append(f"The model's observation space implies a stack of {stack.depth} frames.")
        applied = any(normalizes(each) and each.norm_obs for each in self.vector)
        if scaled and not self.vec_normalized:
            self.notes.append(
                "The model was trained under a VecNormalize, but is scored without one, on observations "
                "unlike those that it trained on. Pass its vecnormalize.pkl as vec_normalize "
                "(--vec-normalize)."
            )
        elif scaled is False and applied:
            self.notes.append(
                "The model was trained on observations that no VecNormalize scaled, but is scored under "
                "one, so this score is probably wrong."
            )

    def _belongs(self, statistics: Any, agent: Any, scaled: bool | None) -> bool:
        """Whether to apply a `VecNormalize`. One that merely lay beside the model may be another model's."""
        if (path := vars(statistics).get("loaded_from")) is None:
            return True
        name = f"{path.parent.name}/{path.name}".lstrip("/")
        beside = vars(statistics).get("found_beside")
        if beside and scaled is False and not statistics.norm_obs:
            self.notes.append(f"{name} scales only rewards, so it does not matter to the score.")
            return False
        if beside:
            unsure = scaled is None and vars(agent).get("_last_obs") is not None
            error = misfit(agent, statistics) if unsure else 0.0
            if scaled is False or error > _STALE:
                self.notes.append(
                    f"{name} lies beside the model, but is not applied: the model's last observations were "
                    "not scaled by it. To apply it anyway, pass it as vec_normalize (--vec-normalize)."
                )
                return False
            if error > 1e-4:
                self.notes.append(
                    f"{name} was not saved together with the model, so it may be another model's. If this "
                    "one trained without a VecNormalize, pass --vec-normalize none."
                )
        self.notes.append(f"The normalization statistics are those of {name}.")
        return True

    def _borrow_statistics(self, training_env: Any) -> None:
        """Put the statistics that an SB3 model trained with in the place of untrained ones."""
        for stack, find in ((self.single, _member_wrappers), (self.vector, sb3_wrappers)):
            fresh = [i for i, each in enumerate(stack) if (own := statistics_of(each)) and is_untrained(own)]
            theirs = find(training_env) if fresh else []
            if list(map(type, theirs)) != list(map(type, stack)):
                continue
            for index in fresh:
                trained = statistics_of(theirs[index])
                if (
                    trained
                    and trained.count >= TRAINED
                    and trained.mean.shape == stack[index].obs_rms.mean.shape
                ):
                    if stack is self.vector:
                        stack[index] = theirs[index]
                    else:
                        stack[index].obs_rms = copy.deepcopy(trained)
                    name = type(stack[index]).__name__
                    self.notes.append(f"This {name} is untrained, so the model's own statistics are used.")


def changing_wrappers(env: EnvLike) -> list[str]:
    """The names of the wrappers around an env that change what an agent sees or does."""
    return Wrappers(env).names


def check_space(owner: str, expected: gym.Space[Any], space: gym.Space[Any]) -> None:
    """Refuse a space other than the one that its `owner` was made for."""
    if expected != space:
        wanted, given = (" ".join(str(each).split()) for each in (expected, space))
        raise ParameterError(
            f"{owner} is {wanted}, but the env's is {given}. Score the agent on an env with "
            "the parameters, the wrappers and the setting of normalize that it was made for."
        )


def _gymnasium_vector_wrappers(env: Any) -> tuple[Any, bool]:
    """A vector env from its outermost wrapper that matters, or None; and whether it gives tensors."""
    tensors = False
    for layer in layers(env) if isinstance(env, gym.vector.VectorEnv) else ():
        kind = type(layer)
        ours = kind.__module__.startswith("gymnasium.")
        if ours and kind.__name__ == "NumpyToTorch":
            tensors = True
        elif not only_watches(layer) and not (ours and kind.__name__.endswith("Reward")):
            return layer, tensors
    return None, tensors


def _kind(member: Any) -> tuple[Any, ...]:
    return getattr(member.unwrapped, "model", None), [type(each).__name__ for each in changing_layers(member)]


def _with_pooled_statistics(alike: list[Any]) -> Any:
    """A frozen copy of the first env. Each member gathers statistics of its own, and the agent met all."""
    env = frozen_copy(alike[0])
    for own, *theirs in zip(changing_layers(env), *map(changing_layers, alike), strict=True):
        if statistics_of(own) is not None:
            own.obs_rms = pooled([each.obs_rms for each in theirs])
    return env


def _member_wrappers(env: Any) -> list[Any]:
    try:
        everyone = members(env)
    except ParameterError:  # Out of reach, and the note on untrained statistics says what to do.
        return []
    alike = [each for each in everyone if _kind(each) == _kind(everyone[0])]
    return changing_layers(_with_pooled_statistics(alike)) if alike else []
