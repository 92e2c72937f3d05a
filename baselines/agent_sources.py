"""Agents named as text: a reference agent, a saved run or SB3 model, or `module:factory`."""

import hashlib
import inspect
import io
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from inv_envs.agents import AgentLike, EnvLike
from inv_envs.agents.catalog import agent_options, list_agents, make_agent
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.names import listed_name
from inv_envs.baselines.scoring.adapters.sb3_wrappers import frame_stack_between
from inv_envs.baselines.scoring.adapters.vec_normalize import attach_vec_normalize, find_vec_normalize
from inv_envs.baselines.training.catalog import LEARNERS, algorithm_name
from inv_envs.baselines.training.finding import import_named, is_import_path, is_learner
from inv_envs.baselines.training.own.signature import check_call
from inv_envs.baselines.training.run import Run, load_run, weights_of
from inv_envs.baselines.training.settings import ALGORITHMS
from inv_envs.baselines.training.source import EnvSource
from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

Kind = Literal["reference", "algorithm", "learner", "factory", "run", "sb3"]
Factory = Callable[..., AgentLike]
HELD_OUT = 2**48
"""A factory that is given a seed may train on it, so it is scored with that seed plus this."""


def kind_of(source: str) -> Kind:
    """What a text stands for. A bare word is a name, unless a folder of that name holds a run.

    Nothing is imported, so any `module:name` is a "factory" here, even one that turns out to be a learner.
    """
    if source in LEARNERS:
        return "algorithm"
    if is_import_path(source):
        return "factory"
    if (Path(source) / "run.json").is_file():
        return "run"
    if source.endswith(".zip") and Path(source).is_file():
        return "sb3"
    if source.endswith(".zip") or re.search(r"[/\\]", source):
        raise ParameterError(
            f"{source} is neither a folder with a run.json nor the .zip file of an SB3 model."
        )
    return "algorithm" if algorithm_name(source) in LEARNERS else "reference"


def spelled(source: str, names: Iterable[str]) -> str:
    """An algorithm or one of the reference agents `names` as it is listed; any other source as it is."""
    kind = kind_of(source)
    if kind == "algorithm":
        return algorithm_name(source)
    return listed_name(source, names) if kind == "reference" else source


def fingerprint(source: str, vec_normalize: str | None = None) -> str:
    """A digest of a saved model's files, which tells a retrained model from its namesake."""
    path = weights_of(source) if Path(source).is_dir() else Path(source)
    statistics = find_vec_normalize(path, vec_normalize) if kind_of(source) == "sb3" else None
    try:
        return hashlib.sha256(
            path.read_bytes() + (statistics.read_bytes() if statistics else b"")
        ).hexdigest()[:16]
    except OSError as error:
        raise ParameterError(f"Cannot read {error.filename}: {error.strerror}.") from None


def load_factory(source: str, folder: str = ".") -> Factory:
    """The function that `module:factory` names. The module may lie in `folder`."""
    factory = import_named(source, folder)
    if not callable(factory):
        raise ParameterError(f"{source} must be a function that takes the env and returns an agent.")
    return factory


def check_factory(source: str, factory: Factory, options: Mapping[str, Any]) -> None:
    """Refuse a factory that cannot be called with an env and these options."""
    check_call(source, factory, _seeded(factory, 0, options), "env", "option")


def _seeded(factory: Factory, seed: int, options: Mapping[str, Any]) -> dict[str, Any]:
    return {**({"seed": seed} if "seed" in inspect.signature(factory).parameters else {}), **options}


def gets_seed(source: str, options: Mapping[str, Any]) -> bool:
    """Whether `source` is a factory that is called with a seed."""
    return kind_of(source) == "factory" and "seed" in _seeded(load_factory(source), 0, options)


def is_trusted(options: Mapping[str, Any]) -> bool:
    """Whether a saved run's options say to trust it, which is all that they may say."""
    if set(options) - {"trust"} or not isinstance(options.get("trust", False), bool):
        raise ParameterError(f"A saved model takes no options but trust=true; got {', '.join(options)}.")
    return bool(options.get("trust"))


def load_agent(source: str, env: EnvLike | None, seed: int = 0, folder: str = ".", /, **options: Any) -> Any:
    """Build the agent that `source` names. A factory or reference agent that takes a `seed` gets it."""
    kind = kind_of(source)
    if kind == "algorithm" or (kind == "factory" and is_learner(import_named(source, folder))):
        raise ParameterError(f"{source} has to be trained first: inv-envs train ENV --algorithm {source}")
    if kind == "reference":
        assert env is not None, "Only a saved model loads without an env."
        source = spelled(source, list_agents(env))
        seeded = {"seed": seed} if "seed" in agent_options(source, env) else {}
        return make_agent(source, env, **seeded | options)
    if kind == "factory":
        factory = load_factory(source, folder)
        check_factory(source, factory, options)
        return factory(_without_test_data(env), **_seeded(factory, seed, options))
    trust = is_trusted(options)
    return load_run(source, trust=trust) if kind == "run" else _load_sb3(Path(source))


def _without_test_data(env: EnvLike | None) -> EnvLike | None:
    """A factory may train on its env, so it gets the training split of one that holds data out."""
    if env is None:
        return None
    model, normalize = unwrap(env)
    return env if model.for_training() is model else EnvSource(model, normalize).make()


def with_statistics(agent: Any, source: str, given: str | None) -> str | None:
    """Give an SB3 model its `VecNormalize`: the `given` file, "none", or else the one beside it.

    Any other agent cannot carry one, so the result is the file to pass to `evaluate` for it.
    """
    if kind_of(source) == "sb3":
        attach_vec_normalize(agent, Path(source), given)
        return None
    return None if given is None or given.lower() == "none" else given


def _load_sb3(path: Path) -> Any:
    require_extra("train", "Loading an SB3 model")
    from stable_baselines3.common.save_util import load_from_zip_file

    from inv_envs.baselines.training.sb3.learner import check_weights

    content = path.read_bytes()
    try:
        data = load_from_zip_file(io.BytesIO(content), device="cpu")[0] or {}
        policy = data["policy_class"]
    except (KeyError, ValueError):
        raise ParameterError(f"{path} is not a model saved by SB3.") from None
    # The file names its policy's class, but not its algorithm. Subclasses come before their bases.
    for algorithm in (
        "recurrent-ppo",
        "maskable-ppo",
        "dqn",
        "sac",
        "ppo" if "clip_range" in data else "a2c",
    ):
        learner = resolve_name(ALGORITHMS[algorithm])
        if issubclass(policy, tuple(learner.policy_aliases.values())):
            check_weights(model := learner.load(io.BytesIO(content), device="cpu"), path)
            return model
    raise ParameterError(
        f"{path} has a policy from {policy.__module__}; load it in a module:factory of your own."
    )


def normalize_for(agent: "BaseAlgorithm | Run", model: Model) -> bool | None:
    """The setting of `normalize` that gives a model the agent's spaces, stacked or not; else None."""
    for normalize in (True, False):
        interface = Interface(model.dynamics, normalize)
        own, seen = agent.observation_space, interface.observation_space
        if agent.action_space == interface.action_space and (own == seen or frame_stack_between(seen, own)):
            return normalize
    return None
