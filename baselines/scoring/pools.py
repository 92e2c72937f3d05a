"""Scoring one agent on each test instance of a pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.agents import AgentLike, make_agent
from inv_envs.agents.core.progress import Progress, report
from inv_envs.baselines.scoring.evaluate import evaluate
from inv_envs.baselines.scoring.score import Score
from inv_envs.core.model import Model
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.errors import ParameterError
from inv_envs.pool.instances import InstancePool
from inv_envs.pool.shared import Placement
from inv_envs.pool.views import PoolVectorView
from inv_envs.text import finite_or_none, format_table

__all__ = ["PoolScore", "evaluate_pool", "scoring_env"]

_GROUP = 64
"""How many envs of an instance step together."""


@dataclass(frozen=True)
class PoolScore:
    """An agent's scores on the test instances of a pool.

    Attributes:
        names: The name of each instance.
        scores: The score on each instance, against that instance's own optimum or best known policy.
        notes: What limits the mean. Each score has its own notes too.

    Example:
        >>> import inv_envs
        >>> from inv_envs.baselines import evaluate_pool
        >>> pool = inv_envs.InstancePool("LostSales-v0", train=[{"lead_time": 1}], test=["small"])
        >>> result = evaluate_pool("optimal", pool, episodes=4, steps=20)
        >>> result.names, result.gap, result.worst_gap
        (('small',), 0.0, 0.0)
    """

    names: tuple[str, ...]
    scores: tuple[Score, ...]
    notes: tuple[str, ...] = ()

    @property
    def gap(self) -> float | None:
        """The mean of the gaps. None if an instance has no relative gap."""
        return float(np.mean(self._gaps)) if self._gaps else None

    @property
    def worst_gap(self) -> float | None:
        """The largest gap. None if an instance has no relative gap."""
        return max(self._gaps, default=None)

    @property
    def _gaps(self) -> list[float]:
        gaps = [each.gap for each in self.scores if each.gap is not None and each.relative]
        return gaps if len(gaps) == len(self.scores) else []

    def headline(self) -> str:
        """The main figures in words."""
        if self.gap is None or self.worst_gap is None:
            return "no mean gap"
        return f"mean gap {self.gap:.2%}, worst {self.worst_gap:.2%}"

    def to_dict(self) -> dict[str, Any]:
        """The scores as JSON values."""
        scores = [each.to_dict() for each in self.scores]
        figures = {"gap": self.gap, "worst_gap": self.worst_gap, "notes": list(self.notes)}
        return finite_or_none(figures) | {"names": list(self.names), "scores": scores}

    def __str__(self) -> str:
        rows = [
            (name, f"{each.value:.6g}", each.headline(), each.method)
            for name, each in zip(self.names, self.scores, strict=True)
        ]
        notes = dict.fromkeys([*self.notes, *(note for each in self.scores for note in each.notes)])
        table = format_table(rows, ["instance", "value", "score", "method"])
        return "\n".join([table, "", self.headline(), *(f"Note: {note}" for note in notes)])


def evaluate_pool(agent: AgentLike | str, pool: InstancePool, seed: int = 0, **options: Any) -> PoolScore:
    """Score one agent on each test instance of a pool, against that instance's own optimum.

    Args:
        agent: Anything that `evaluate` takes, made for the pool's spaces. Or the name of a reference agent,
            which is built anew for each instance.
        pool: The pool.
        seed: As for `evaluate`.
        options: Further keywords of `evaluate`.

    Example:
        >>> import inv_envs
        >>> from inv_envs.baselines import evaluate_pool
        >>> test = [{"lead_time": 1}, {"lead_time": 2}]
        >>> pool = inv_envs.InstancePool("LostSales-v0", train=[{"lead_time": 3}], test=test)
        >>> result = evaluate_pool(lambda observation: 4, pool, episodes=16, steps=200)  # Always order 4.
        >>> [round(score.gap, 1) for score in result.scores]
        [0.3, 0.2]
    """
    if not isinstance(pool, InstancePool):
        raise ParameterError(f"pool should be an InstancePool, not {pool!r:.80}. For one env, use evaluate.")
    if not pool.test:
        raise ParameterError("The pool has no test instances to score; give InstancePool(..., test=[...]).")
    scores: list[Score] = []
    with Progress("Scoring", options.pop("progress", None)):
        for name, model in zip(pool.test_names, pool.test_models, strict=True):
            report(f"Scoring instance {len(scores) + 1} of {len(pool.test)}, {name}")
            if isinstance(agent, str):
                scores.append(evaluate(make_agent(agent, model), model, seed, **options))
            else:
                scores.append(evaluate(agent, scoring_env(pool, model), seed, **options))
    return PoolScore(tuple(pool.test_names), tuple(scores), _notes(pool, scores))


def scoring_env(pool: InstancePool, model: Model) -> gym.vector.VectorEnv[Any, Any, Any]:
    """An instance behind the pool's spaces, which `evaluate` steps much faster than `pool.make`'s env."""
    envs = InventoryVectorEnv(model, _GROUP, normalize=pool.normalize)
    return PoolVectorView(envs, Placement(pool.shared, model))


def _notes(pool: InstancePool, scores: Sequence[Score]) -> tuple[str, ...]:
    counts = {
        "are training instances too": sum(model in pool.train_models for model in pool.test_models),
        "have no exact optimum": sum(not each.exact for each in scores),
        "have no relative gap, so there is no mean": sum(x.gap is None or not x.relative for x in scores),
    }
    return tuple(f"{n} of the {len(scores)} test instances {fact}." for fact, n in counts.items() if n)
