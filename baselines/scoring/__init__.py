"""How far an agent is from the optimum, and where."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
