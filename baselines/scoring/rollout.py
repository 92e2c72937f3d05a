"""Running an agent on an arena, and keeping the accounts."""

from dataclasses import dataclass, field

import numpy as np

from inv_envs.agents.core.family import Regret
from inv_envs.agents.core.simulation import Estimate
from inv_envs.baselines.scoring.arena import Arena
from inv_envs.baselines.scoring.score import CostlyState
from inv_envs.baselines.scoring.stage import Actor
from inv_envs.core.model import Dynamics
from inv_envs.core.types import Floats

_KEPT_NUMBERS = 8_000_000
"""The search for costly states keeps the steps of as many envs as fit in this many numbers."""


@dataclass
class Ledger:
    """Each env's results, per period of a continuing model and per episode of a finite one.

    Attributes:
        info: `[row, env]`.
        regret: `[env]`, or None if there is none or the agent left the solver's table.
        drift: `[env]`, the second half's value less the first's.
        mistakes: Blocks of rows: an observation, its action, the best action, the regret.
        weight: What one row of `mistakes` counts for.
    """

    dynamics: Dynamics
    info: Floats
    regret: Floats | None
    drift: Floats
    weight: float
    mistakes: list[Floats] = field(default_factory=list)

    @property
    def values(self) -> Floats:
        return _money(self.dynamics, self.info)

    def mean(self, name: str) -> float:
        return float(self.info[self.dynamics.info_names.index(name)].mean())

    def drifts(self) -> bool:
        """Whether the value was still moving by more than chance, and by enough to matter."""
        drift = Estimate.of(self.drift)
        return abs(drift.mean) > max(2 * drift.error, 1e-3 * abs(self.values.mean()))

    def costliest(self, most: int) -> tuple[CostlyState, ...]:
        rows = np.concatenate(self.mistakes) if self.mistakes else np.empty((0, 0))
        if self.regret is None or not len(rows):
            return ()
        names, decisions = self.dynamics.observation_names, [each.name for each in self.dynamics.decisions]
        width = len(names) + len(decisions)
        # Sorting one random projection is far quicker than sorting the rows themselves.
        keys = (rows[:, :width] * np.random.default_rng(0).random(width)).sum(axis=1)
        _, first, group, visits = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        lost = np.bincount(group, weights=rows[:, -1])
        return tuple(
            CostlyState(
                state=dict(zip(names, rows[first[i]].tolist(), strict=False)),
                action=dict(zip(decisions, rows[first[i], len(names) : width].tolist(), strict=True)),
                best_action=dict(zip(decisions, rows[first[i], width:-1].tolist(), strict=True)),
                visits=float(visits[i] * self.weight),
                regret=float(lost[i] / visits[i]),
                share=float(lost[i] / lost.sum()),
            )
            for i in np.argsort(-lost)[:most]
        )


class Rollout:
    """An agent on its way through an arena."""

    def __init__(self, arena: Arena, actor: Actor, seed: int) -> None:
        self._arena, self._actor = arena, actor
        self._seen = arena.reset(seed)

    def skip(self, steps: int) -> None:
        for _ in range(steps):
            self._seen = self._arena.step(self._actor(self._seen))[0]

    def measure(self, steps: int, regret: Regret | None = None) -> Ledger:
        arena, dynamics = self._arena, self._arena.model.dynamics
        periods = steps if dynamics.horizon is None else 1
        row_width = len(dynamics.observed) + 2 * len(dynamics.decisions) + 1
        kept = min(arena.envs, max(_KEPT_NUMBERS // (steps * row_width), 1))
        halves = np.zeros((2, len(dynamics.info_names), arena.envs))
        lost, mistakes, middle = np.zeros(arena.envs), [], steps // 2
        for step in range(steps):
            before = arena.observed() if regret else np.empty(0)
            self._seen, action, info = arena.step(self._actor(self._seen))
            halves[int(step >= middle)] += info
            if regret:
                loss, best = regret(before, action)
                if np.isnan(loss).any():
                    regret = None
                    continue
                lost += loss
                wrong = np.flatnonzero(loss[:kept] > 1e-9 * dynamics.reward_scale)
                mistakes.append(np.column_stack([before[wrong], action[wrong], best[wrong], loss[wrong]]))
        drift = _money(dynamics, halves[1]) / (steps - middle) - _money(dynamics, halves[0]) / max(middle, 1)
        total = halves.sum(axis=0) / periods
        return Ledger(
            dynamics, total, lost / periods if regret else None, drift, 1 / (kept * periods), mistakes
        )


def _money(dynamics: Dynamics, info: Floats) -> Floats:
    costs = len(dynamics.costs)
    return info[costs : costs + len(dynamics.revenues)].sum(axis=0) - info[:costs].sum(axis=0)
