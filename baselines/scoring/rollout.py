"""Running an agent on a batch of envs, and summing up what happens."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from inv_envs.agents.best.control import ControlVariate
from inv_envs.agents.core.family import Regret
from inv_envs.agents.core.progress import report
from inv_envs.agents.core.simulation import Actor, Estimate, Simulation, Step
from inv_envs.agents.learned import LearnedPolicy
from inv_envs.arrays import Floats
from inv_envs.baselines.scoring import cycles, drift
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.score import CostlyState
from inv_envs.core.model import Dynamics
from inv_envs.moved import forward

__getattr__ = forward(__name__)

_KEPT_NUMBERS = 8_000_000
"""The search for costly states keeps the steps of as many envs as fit in this many numbers."""


@dataclass
class RolloutStatistics:
    """Each env's results, per period of a continuing model and per episode of a finite one.

    Attributes:
        info: `[row, env]`.
        regret: `[env]`, or None if there is none or the agent left the solver's table.
        blocks: `[cost or revenue, block, env]`, the mean of each stretch of the steps.
        steps: The length of the run.
        mistakes: Blocks of rows: an observation, its action, the best action, the regret.
        weight: What one row of `mistakes` counts for.
        controlled: `[env]`, the `values` with a control variate, if there is one.
        period: The steps after which all envs repeat themselves together; see `cycles.common_period`.
    """

    dynamics: Dynamics
    info: Floats
    regret: Floats | None
    blocks: Floats
    steps: int
    weight: float
    mistakes: list[Floats] = field(default_factory=list)
    controlled: Floats | None = None
    period: int | None = 1

    @property
    def values(self) -> Floats:
        """Each env's revenues less its costs."""
        return self.dynamics.money(self.info)

    def mean(self, name: str) -> float:
        """The mean over the envs of one row of `info`."""
        return float(self.info[self.dynamics.info_names.index(name)].mean())

    def trends(self) -> bool:
        """Whether the value was still moving."""
        return drift.trends(self.dynamics.money(self.blocks))

    def relaxation_time(self) -> float:
        """In steps, of the value or of its slowest part; 0 unless one of them wanders slowly."""
        values = self.dynamics.money(self.blocks)
        slowest = max(drift.memory(series, abs(values.mean())) for series in (values, *self.blocks))
        return slowest * self.steps / len(values)

    def shares_an_error(self) -> bool:
        """Whether all envs swing together, in no whole cycles, by more than their interval allows for."""
        if self.period is not None and self.steps % self.period == 0:
            return False
        over_time, own = Estimate.of(self.dynamics.money(self.blocks).mean(axis=1)), Estimate.of(self.values)
        return over_time.error > 3 * own.error + 1e-6 * abs(own.mean)

    def costliest(self, most: int) -> tuple[CostlyState, ...]:
        """The pairs of state and action that lose most, largest share first."""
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


class Rollout(Simulation):
    """A simulation on scoring envs, which can sum up a stretch of its steps.

    `guide` and `redraw` make a `ControlVariate` for it.
    """

    def __init__(
        self,
        envs: ScoringEnvs,
        actor: Actor,
        seed: int,
        who: str = "the agent",
        guide: LearnedPolicy | None = None,
        redraw: bool = True,
    ) -> None:
        super().__init__(envs, actor, seed)
        self._envs, self._who, self._taken, self._measuring = envs, who, 0, False
        self._control = None if guide is None else ControlVariate(guide, envs.state(), seed, redraw)

    def run(self, steps: int, states: bool = False) -> Iterator[Step]:
        end = self._taken + steps
        for step in super().run(steps, states):
            self._taken += 1
            if self._control is not None:
                self._control.follow(step.action, self._envs.state(), count=self._measuring)
            report(f"Scoring {self._who}: step {self._taken:,} of {end:,}")
            yield step

    def measure(self, steps: int, regret: Regret | None = None) -> RolloutStatistics:
        """The statistics of the next `steps` steps."""
        envs, dynamics = self._envs.num_envs, self._envs.model.dynamics
        periods = steps if dynamics.horizon is None else 1
        row_width = len(dynamics.observed) + 2 * len(dynamics.decisions) + 1
        kept = min(envs, max(_KEPT_NUMBERS // (steps * row_width), 1))
        kept_steps = min(steps, _KEPT_NUMBERS // (8 * row_width)) if dynamics.horizon is None else steps
        count = min(drift.BLOCKS, periods)
        sums, lengths = np.zeros((count, len(dynamics.info_names), envs)), np.zeros((count, 1, 1))
        lost, mistakes, self._measuring = np.zeros(envs), [], True
        money, weights = len(dynamics.costs) + len(dynamics.revenues), cycles.trace_weights(envs)
        trace = np.zeros((min(periods, cycles.TRACED_STEPS), money + 1, 2))  # The last quantity is regret.
        for step, before, action, info in self.run(steps, states=regret is not None):
            if step < len(trace):
                trace[step, :money] = info[:money] @ weights
            sums[step * count // steps] += info
            lengths[step * count // steps] += 1
            if regret:
                loss, best = regret(before, action)
                if not np.isfinite(loss).all():
                    regret = None
                    continue
                lost += loss
                if step < len(trace):
                    trace[step, money] = loss @ weights
                wrong = np.flatnonzero(loss[:kept] > 1e-9 * min(dynamics.reward_scale, 1e3))
                if wrong.size and step < kept_steps:
                    mistakes.append(np.column_stack([before[wrong], action[wrong], best[wrong], loss[wrong]]))
        self._measuring, controlled = False, None if self._control is None else self._control.take()
        blocks = (sums / lengths)[:, :money].swapaxes(0, 1)
        total, weight = sums.sum(axis=0) / periods, steps / (kept * kept_steps * periods)
        period = cycles.common_period(trace if regret else trace[:, :money])
        return RolloutStatistics(
            dynamics,
            total,
            lost / periods if regret else None,
            blocks,
            steps,
            weight,
            mistakes,
            controlled,
            period,
        )
