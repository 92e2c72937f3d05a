"""The textbook single-item system, with a fixed cost for each order."""

from inv_envs.models.single_item.model import SingleItem

__all__ = ["SingleItem"]
