"""Agents named as text: a reference agent, a saved run or SB3 model, or `module:factory`."""

import hashlib
import inspect
import io
import json
import re
import sys
import zipfile
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

from inv_envs.agents.catalog import agent_options, make_agent
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.training.run import load_run
from inv_envs.baselines.training.settings import ALGORITHMS
from inv_envs.errors import ParameterError

Kind = Literal["reference", "algorithm", "factory", "run", "sb3"]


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
    return "reference"


def fingerprint(source: str) -> str:
    """A digest of a saved model's weights, which tells a retrained model from its namesake."""
    path = Path(source) / "model.zip" if Path(source).is_dir() else Path(source)
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    except OSError as error:
        raise ParameterError(f"Cannot read {path}: {error.strerror}.") from None


def load_factory(source: str, folder: str = ".") -> Any:
    """The function that `module:factory` names. The module may lie in `folder`."""
    if (place := str(Path(folder).resolve())) not in sys.path:
        sys.path.append(place)
    try:
        factory = resolve_name(source)
    except Exception as error:
        raise ParameterError(f"Cannot import the agent {source}: {error!r}.") from error
    if not callable(factory):
        raise ParameterError(f"{source} must be a function that takes the env and returns an agent.")
    return factory


def load_agent(source: str, env: Any, seed: int = 0, folder: str = ".", /, **options: Any) -> Any:
    """Build the agent that `source` names. A factory or reference agent that takes a `seed` gets it."""
    kind = kind_of(source)
    if kind == "algorithm":
        raise ParameterError(f"{source} has to be trained first: inv-envs train ENV --algorithm {source}")
    if kind == "reference":
        seeded = {"seed": seed} if "seed" in agent_options(source, env) else {}
        return make_agent(source, env, **seeded | options)
    if kind == "factory":
        factory = load_factory(source, folder)
        return factory(
            env, **({"seed": seed} if "seed" in inspect.signature(factory).parameters else {}) | options
        )
    if options:
        raise ParameterError(f"A saved model takes no options; got {', '.join(options)}.")
    return load_run(source) if kind == "run" else _load_sb3(Path(source))


def _load_sb3(path: Path) -> Any:
    require_extra("train", "Loading an SB3 model")
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ParameterError(f"{path} is not a model saved by SB3.") from None
    # The file names its policy's class, but not its algorithm.
    marks = {
        ".recurrent.": "recurrent-ppo",
        ".maskable.": "maskable-ppo",
        "baselines3.dqn.": "dqn",
        ".sac.": "sac",
    }
    algorithm = next((name for mark, name in marks.items() if mark in module), None)
    if algorithm is None and module != "stable_baselines3.common.policies":
        raise ParameterError(f"{path} has a policy from {module}; load it in a module:factory of your own.")
    algorithm = algorithm or ("ppo" if "clip_range" in data else "a2c")
    return resolve_name(ALGORITHMS[algorithm]).load(io.BytesIO(content), device="cpu")
