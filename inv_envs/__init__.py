"""Gymnasium environments for inventory control, each with its answer.

Importing this package only registers the env ids: it loads neither numba nor torch.
"""

from typing import TYPE_CHECKING

from inv_envs import checkout, moved  # noqa: F401 (importing them installs their hooks)
from inv_envs.checks.model_check import check_model
from inv_envs.errors import ParameterError, TooLargeError, UnsolvableError
from inv_envs.inputs.history import demand_from_history
from inv_envs.inputs.sales import Sales
from inv_envs.inputs.sales_reader import read_sales
from inv_envs.multi_agent import parallel_env
from inv_envs.pool.instances import InstancePool
from inv_envs.registry import env_ids, register

__version__ = "0.2.0"
__all__ = [
    "InstancePool",
    "ParameterError",
    "Sales",
    "TooLargeError",
    "UnsolvableError",
    "check_model",
    "demand_from_history",
    "env_ids",
    "parallel_env",
    "read_sales",
    "register",
]

if not TYPE_CHECKING:  # Type checkers would take any name to exist.
    __getattr__ = moved.forward(__name__)
