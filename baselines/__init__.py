"""The comparison: scoring, RL training, sweeps, reports and the command line."""

from inv_envs.baselines.scoring.evaluate import evaluate
from inv_envs.baselines.scoring.score import CostlyState, Score

__all__ = ["CostlyState", "Score", "evaluate"]
