"""The built-in learners, by name. Their packages are imported only when they are used."""

import re
from typing import NamedTuple

from gymnasium import spaces

from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.training.protocol import BaseLearner
from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.registry import load

__all__ = [
    "LEARNERS",
    "algorithm_name",
    "built_in",
    "check_algorithm",
    "list_algorithms",
    "needs_simulator",
    "needs_torch",
]


class BuiltIn(NamedTuple):
    """A row of `LEARNERS`. `target` names a `BaseLearner` class below `inv_envs.baselines.training`."""

    target: str
    action_spaces: tuple[type, ...] = (spaces.Space,)
    needs_torch: bool = True
    uses_simulator: bool = False


_SB3 = "sb3.tuned:TunedSB3"
LEARNERS = {
    "ppo": BuiltIn(_SB3),
    "recurrent-ppo": BuiltIn(_SB3),
    "maskable-ppo": BuiltIn(_SB3, (spaces.Discrete, spaces.MultiDiscrete)),
    "a2c": BuiltIn(_SB3),
    "dqn": BuiltIn(_SB3, (spaces.Discrete,)),
    "sac": BuiltIn(_SB3, (spaces.Box,)),
    "fitted-pi": BuiltIn("fitted_pi.algorithm:FittedPI", needs_torch=False, uses_simulator=True),
    "pathwise": BuiltIn("pathwise.algorithm:Pathwise", (spaces.Box,), needs_torch=False, uses_simulator=True),
}


def built_in(algorithm: str, purpose: str = "Training") -> BaseLearner:
    """The learner of a name in `LEARNERS`."""
    row = LEARNERS[algorithm]
    if row.needs_torch:
        require_extra("train", purpose)
    return load(f"{__package__}.{row.target}")(algorithm, row.uses_simulator)


def algorithm_name(text: str) -> str:
    """The canonical name for a spelling such as "PPO" or "RecurrentPPO". Unknown names are unchanged."""
    letters = re.sub("[-_ ]", "", str(text)).lower()
    return next((name for name in LEARNERS if name.replace("-", "") == letters), text)


def needs_torch(algorithm: str) -> bool:
    """Whether a built-in algorithm needs the train extra to learn and to load."""
    row = LEARNERS.get(algorithm_name(algorithm))
    return row is not None and row.needs_torch


def needs_simulator(algorithm: str) -> bool:
    """Whether a built-in algorithm uses the model's transition, and does not only step envs."""
    row = LEARNERS.get(algorithm_name(algorithm))
    return row is not None and row.uses_simulator


def check_algorithm(algorithm: str, model: Model) -> str:
    """The algorithm's name, unless it is unknown or cannot act in the model's action space."""
    algorithm = algorithm_name(algorithm)
    if algorithm not in LEARNERS:
        raise ParameterError(unknown_name("algorithm", algorithm, LEARNERS))
    if algorithm not in list_algorithms(model):
        space = Interface(model.dynamics, True).action_space
        fitting = ", ".join(list_algorithms(model))
        raise ParameterError(
            f"{algorithm} cannot act in {type(model).__name__}'s action space, {space}. These can: {fitting}."
        )
    return algorithm


def list_algorithms(model: Model) -> list[str]:
    """The algorithms that can act in a model's action space."""
    space = Interface(model.dynamics, True).action_space
    return [name for name, row in LEARNERS.items() if isinstance(space, row.action_spaces)]
