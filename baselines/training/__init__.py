"""RL baselines on the native vector env."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
