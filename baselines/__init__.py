"""Evaluating and comparing agents: scoring, RL training, sweeps, reports and the command line."""

from functools import partial
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from inv_envs.baselines.backtesting.replay import backtest
from inv_envs.baselines.backtesting.result import Backtest
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.reports.report import report
from inv_envs.baselines.scoring.evaluate import evaluate
from inv_envs.baselines.scoring.pools import PoolScore, evaluate_pool
from inv_envs.baselines.scoring.score import CostlyState, Score
from inv_envs.baselines.suites.instances import instance_parameters, list_instances, list_suites, suite
from inv_envs.baselines.suites.pools import lost_sales_pool
from inv_envs.baselines.suites.vn2 import vn2
from inv_envs.baselines.sweeps.benchmark import benchmark
from inv_envs.baselines.sweeps.config import Sweep, read_sweep
from inv_envs.baselines.training.own.decorator import learner
from inv_envs.baselines.training.pathwise.differentiable import differentiable
from inv_envs.baselines.training.run import Run, load_run
from inv_envs.baselines.training.task import Task
from inv_envs.baselines.training.train import train
from inv_envs.moved import forward
from inv_envs.pool.instances import InstancePool

if TYPE_CHECKING:
    from inv_envs.baselines.training.sb3.adapter import SB3VecEnv
else:
    __getattr__ = forward(__name__)

__all__ = [
    "Backtest",
    "CostlyState",
    "PoolScore",
    "Run",
    "Score",
    "Sweep",
    "Task",
    "backtest",
    "benchmark",
    "differentiable",
    "evaluate",
    "evaluate_pool",
    "instance_parameters",
    "learner",
    "list_instances",
    "list_suites",
    "load_run",
    "lost_sales_pool",
    "make_sb3_env",
    "read_sweep",
    "report",
    "suite",
    "train",
    "vn2",
]


def make_sb3_env(env_id: str | InstancePool, num_envs: int, **parameters: Any) -> "SB3VecEnv":
    """Make the native vector env as a Stable-Baselines3 `VecEnv`: a much faster `make_vec_env`.

    Args:
        env_id: A registered env id, or a pool for its training instances.
        num_envs: The number of parallel envs.
        **parameters: The env's parameters, as for `gym.make`. A pool takes only `max_episode_steps`.

    Example:
        >>> from inv_envs.baselines import make_sb3_env
        >>> envs = make_sb3_env("LostSales-v0", num_envs=8, lead_time=2)
        >>> envs.reset().shape
        (8, 2)
    """
    require_extra("train", "An SB3 vector env")
    from inv_envs.baselines.training.sb3.adapter import SB3VecEnv

    make = env_id.make_vec if isinstance(env_id, InstancePool) else partial(gym.make_vec, env_id)
    return SB3VecEnv(make(num_envs, autoreset_mode="SameStep", **parameters))
