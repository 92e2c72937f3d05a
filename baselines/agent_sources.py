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
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.names import allow_imports_from, listed_name
from inv_envs.baselines.scoring.adapters.sb3_wrappers import frame_stack_between
from inv_envs.baselines.scoring.adapters.vec_normalize import attach_vec_normalize, find_vec_normalize
from inv_envs.baselines.training.run import Run, load_run, weights_of
from inv_envs.baselines.training.settings import ALGORITHMS, algorithm_name
from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

Kind = Literal["reference", "algorithm", "factory", "run", "sb3"]
Factory = Callable[..., AgentLike]


def kind_of(source: str) -> Kind:
    """What a text stands for. A bare word is a name, unless a folder of that name holds a run."""
    if source in ALGORITHMS:
        return "algorithm"
    if re.fullmatch(r"[\w.]+:[\w.]+", source):
        return "factory"
    if (Path(source) / "run.json").is_file():
        return "run"
    if source.endswith(".zip") and Path(source).is_file():
        return "sb3"
    if source.endswith(".zip") or re.search(r"[/\\]", source):
        raise ParameterError(
            f"{source} is neither a folder with a run.json nor the .zip file of an SB3 model."
        )
    return "algorithm" if algorithm_name(source) in ALGORITHMS else "reference"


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
    allow_imports_from(folder)
    try:
        factory = resolve_name(source)
    except Exception as error:
        raise ParameterError(f"Cannot import the agent {source}: {error!r}.") from error
    if not callable(factory):
        raise ParameterError(f"{source} must be a function that takes the env and returns an agent.")
    return factory


def check_factory(source: str, factory: Factory, options: Mapping[str, Any]) -> None:
    """Refuse a factory that cannot be called with an env and these options."""
    signature = inspect.signature(factory)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for name in options:
            if name not in (known := list(signature.parameters)[1:]):
                raise ParameterError(unknown_name(f"{source} option", name, known))
    try:
        signature.bind(None, **_seeded(factory, 0, options))
    except TypeError as error:
        raise ParameterError(f"{source} must take the env and return an agent, but: {error}.") from None
    for name, value in options.items():
        wanted = signature.parameters[name].annotation if name in signature.parameters else None
        if wanted in (int, float, "int", "float") and isinstance(value, str | list | dict):
            raise ParameterError(f"{source} option {name} should be a number, not {value!r}.")


def _seeded(factory: Factory, seed: int, options: Mapping[str, Any]) -> dict[str, Any]:
    return {**({"seed": seed} if "seed" in inspect.signature(factory).parameters else {}), **options}


def load_agent(source: str, env: EnvLike | None, seed: int = 0, folder: str = ".", /, **options: Any) -> Any:
    """Build the agent that `source` names. A factory or reference agent that takes a `seed` gets it."""
    kind = kind_of(source)
    if kind == "algorithm":
        raise ParameterError(f"{source} has to be trained first: inv-envs train ENV --algorithm {source}")
    if kind == "reference":
        assert env is not None, "Only a saved model loads without an env."
        source = spelled(source, list_agents(env))
        seeded = {"seed": seed} if "seed" in agent_options(source, env) else {}
        return make_agent(source, env, **seeded | options)
    if kind == "factory":
        factory = load_factory(source, folder)
        check_factory(source, factory, options)
        return factory(env, **_seeded(factory, seed, options))
    if options:
        raise ParameterError(f"A saved model takes no options; got {', '.join(options)}.")
    return load_run(source) if kind == "run" else _load_sb3(Path(source))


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
            return learner.load(io.BytesIO(content), device="cpu")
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
