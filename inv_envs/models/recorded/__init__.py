"""Ordering for many series of recorded demand."""

from inv_envs.models.recorded.model import RecordedDemand

__all__ = ["RecordedDemand"]
