"""The learner behind whatever a user passes as an algorithm."""

import re
import sys
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from inv_envs.baselines.names import allow_imports_from
from inv_envs.baselines.training.catalog import built_in, check_algorithm
from inv_envs.baselines.training.protocol import BaseLearner
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError

__all__ = ["LearnerLike", "find_learner", "import_named", "is_import_path", "is_learner"]

LearnerLike = str | BaseLearner | Callable[..., Any]


def is_import_path(text: str) -> bool:
    """Whether a text has the form "module:name"."""
    return re.fullmatch(r"[\w.]+:[\w.]+", text) is not None


def import_named(source: str, folder: str = ".") -> Any:
    """What "module:name" stands for. The module may lie in `folder`."""
    allow_imports_from(folder)
    try:
        return resolve_name(source)
    except Exception as error:
        raise ParameterError(f"Cannot import the agent {source}: {error!r}.") from error


def is_learner(value: object) -> bool:
    """Whether this is a learner or an SB3 algorithm's class, found without importing SB3."""
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    is_sb3 = sb3 is not None and isinstance(value, type) and issubclass(value, sb3.BaseAlgorithm)
    return is_sb3 or isinstance(value, BaseLearner)


def find_learner(algorithm: LearnerLike, model: Model) -> BaseLearner:
    """A built-in learner that suits the model, or the user's own."""
    if isinstance(algorithm, str) and not is_import_path(algorithm):
        return built_in(check_algorithm(algorithm, model))
    found: Any = import_named(algorithm) if isinstance(algorithm, str) else algorithm
    if isinstance(found, BaseLearner):
        return found
    if not is_learner(found):
        raise ParameterError(
            "algorithm must be a name such as 'ppo', a function marked with @inv_envs.baselines.learner, or "
            f"an SB3 algorithm's class; got {algorithm!r}."
        )
    from inv_envs.baselines.training.sb3.own_class import SB3Class

    return SB3Class(found)
