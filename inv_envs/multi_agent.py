"""An env as several agents, for PettingZoo. Importing this module does not import PettingZoo."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import gymnasium as gym

if TYPE_CHECKING:
    from inv_envs.core.parallel import InventoryParallelEnv

__all__ = ["parallel_env"]


def parallel_env(env: gym.Env[Any, Any] | str) -> "InventoryParallelEnv":
    """A supply network as a PettingZoo `ParallelEnv`, with one agent for each site and a shared reward.

    A site sees its own stock, what is on its way to it and any clock, and it makes the requests on its
    incoming links. `evaluate` takes a dict with an agent for each site. It needs the extra `multi-agent`.

    Args:
        env: An env from `gym.make`, which the result steps, or an env id.

    Example:
        >>> import inv_envs
        >>> env = inv_envs.parallel_env("SupplyNetwork-v0")
        >>> env.possible_agents
        ['warehouse', 'store_1', 'store_2', 'store_3']
        >>> env.observation_names["store_1"]
        ('store_1_stock', 'warehouse_to_store_1_due_in_0')
    """
    if find_spec("pettingzoo") is None:
        raise ImportError(
            "parallel_env needs the multi-agent extra (missing: pettingzoo). "
            'In a clone of inv-envs, run: pip install ".[multi-agent]"'
        )
    from inv_envs.core.parallel import InventoryParallelEnv

    return InventoryParallelEnv(gym.make(env) if isinstance(env, str) else env)
