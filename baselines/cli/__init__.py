"""The `inv-envs` command line."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
