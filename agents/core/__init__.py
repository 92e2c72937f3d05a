"""What the solvers and agents of all models share."""

__all__: list[str] = []

from inv_envs.moved import forward

__getattr__ = forward(__name__)
