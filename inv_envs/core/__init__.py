"""The machinery that turns a model into a Gymnasium env and a native vector env."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
