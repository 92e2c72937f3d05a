"""Runs the learner until its budget is spent, and selects the policy to return."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from inv_envs.agents.catalog import make_agent
from inv_envs.agents.core.policy import Agent, Policy
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.learned.filtering import FilteringPolicy
from inv_envs.agents.learned.policy import LearnedPolicy
from inv_envs.arrays import Floats
from inv_envs.baselines.training.budget import Meter
from inv_envs.baselines.training.fitted_pi.learner import Learner
from inv_envs.baselines.training.fitted_pi.schedule import IMITATION
from inv_envs.baselines.training.fitted_pi.settings import FITTED_PI, FittedSettings
from inv_envs.core.model import Model

__all__ = ["Trainer", "best_checkpoint"]

_CHECKPOINTS = (0.4, 0.6, 0.8)
"""The fractions of a run at which a checkpoint is kept, in case the policy gets worse later."""
_CLOSE_CHECKPOINTS = (0.4, 0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
"""The checkpoints of a run with pilot runs, whose larger budget can pay for evaluating more of them."""
_TRIAL_STEPS = 50_000
"""The approximate number of env steps simulated to evaluate each checkpoint."""
_PILOTS = (0.02, 0.1, 1.0)
"""The boldness of each pilot run. The last is chosen unless another is clearly better."""
_PILOT_SHARE = 0.06
_START_STRETCH = 4
"""How many times longer the final comparison with the `start` agent is than one between checkpoints."""


def _trial(model: Model, policy: Policy, seed: int, stretch: int) -> Floats:
    """Each env's result in a short simulation. One seed pairs different policies."""
    horizon = model.dynamics.horizon
    envs = max(_TRIAL_STEPS * stretch // horizon if horizon else _TRIAL_STEPS // 200, 8)
    return simulate(model, policy, envs=envs, steps=150 * stretch, warmup=50 * stretch, seed=seed)


def best_checkpoint(policies: list[LearnedPolicy], seed: int, stretch: int = 1) -> LearnedPolicy:
    """The last policy, unless another is better by two standard errors on common random numbers.

    A short simulation cannot rank good policies, and the last is nearly always the best of those. `stretch`
    multiplies the simulation's length, which exposes a policy that drifts slowly into bad states.
    """
    results = [_trial(each.model, each, seed, stretch) for each in policies]
    improvements = [Estimate.of(each - results[-1]) for each in results]
    lower_bounds = [each.mean - 2 * each.error for each in improvements]
    return policies[int(np.argmax(lower_bounds))] if max(lower_bounds) > 0 else policies[-1]


class Trainer:
    """Runs fitted policy iteration until a budget is spent. Time is measured as its thread's CPU time.

    Attributes:
        agent: The policy after the last complete round, so that an interrupt never saves a partial update.
            At the end it is the `start` agent, if there is one and the policy is not clearly better.
        steps: The number of states visited so far.
        progress: The fraction of the budget that is spent.
        losses: The metrics of the latest round, by name.
        notes: Sentences for the user, such as that the `start` agent was returned.
    """

    def __init__(self, model: Model, normalize: bool, settings: FittedSettings, seed: int) -> None:
        self._model, self._settings, self._seed = model, settings, seed
        self._informed = (model.with_belief() if settings.belief else None) or model
        self._normalize = normalize
        self._start: Agent | None = None
        self.notes: list[str] = []
        policy = Learner(self._informed, settings, seed).policy
        self.agent = Agent(FITTED_PI, self._on_observations(policy), model, normalize)
        self.steps, self.seconds, self.progress = 0, 0.0, 0.0
        self.losses: dict[str, float] = {}

    def run(self, steps: int | None, seconds: float, report: Callable[[Self], None]) -> None:
        """Train for `steps` if given, and else for `seconds`. The time of `report` is not counted."""
        self.run_on(Meter(steps, seconds), report)

    def run_on(self, meter: Meter, report: Callable[[Self], None]) -> None:
        """Train until the budget of `meter` is spent."""

        def spent() -> float:
            meter.count(self.steps - meter.steps)
            return meter.progress

        with threadpool_limits(1, user_api="blas"):
            with meter.paused():
                if self._settings.start is not None:
                    self._start = make_agent(self._settings.start, self._model)
                self._compile()
            for policy in self._policies(spent):
                self.agent.policy, self.seconds = self._on_observations(policy), meter.seconds
                with meter.paused():
                    report(self)
            if self._start is not None:
                self._keep_better(self._start)
                self.seconds = meter.seconds

    def _on_observations(self, policy: LearnedPolicy) -> LearnedPolicy:
        """The policy for the user's model, from one that was trained with the belief in its observation."""
        return policy if self._informed is self._model else FilteringPolicy(self._model, policy)

    def _keep_better(self, start: Agent) -> None:
        """Go back to `start`, unless the policy is better with 95% confidence on noise that is new to it."""
        learned, first = (
            _trial(self._model, each.policy, self._seed + 2, _START_STRETCH) for each in (self.agent, start)
        )
        gain = Estimate.of(learned - first)
        if gain.mean - gain.error <= 0:
            self.agent = Agent(start.name, start.policy, self._model, self._normalize)
            self.notes = [
                f"{FITTED_PI} could not beat its start, so the run returns the reference agent "
                f"{start.name!r}. The learned policy's simulated value was {learned.mean():.6g}, against "
                f"{first.mean():.6g} (difference {gain.mean:.3g} +- {gain.error:.2g})."
            ]

    def _policies(self, spent: Callable[[], float]) -> Iterator[LearnedPolicy]:
        """Yield the policy to report after each round, first of any pilot runs and then of the main run."""
        boldness, checkpoints, stretch = self._settings.boldness, list(_CHECKPOINTS), 1
        pilots: list[LearnedPolicy] = []
        if boldness is None:
            checkpoints, stretch = list(_CLOSE_CHECKPOINTS), 4
            for each in _PILOTS:
                for policy, _ in self._rounds(each, self.progress + _PILOT_SHARE, spent):
                    yield pilots[-1] if pilots else policy
                pilots.append(policy)
            winner = best_checkpoint(pilots, self._seed, stretch)
            boldness, pilots = _PILOTS[pilots.index(winner)], [winner]
        if self._start is not None:
            checkpoints.insert(0, IMITATION)
        kept = list(pilots)
        for policy, share in self._rounds(boldness, 1.0, spent):
            if share >= 1 and kept:
                policy = best_checkpoint([*kept, policy], self._seed + len(pilots), stretch)
            elif checkpoints and checkpoints[0] <= share:
                checkpoints = [each for each in checkpoints if each > share]
                kept.append(policy)
            yield pilots[0] if pilots and share < _CHECKPOINTS[0] else policy

    def _rounds(
        self, boldness: float, end: float, spent: Callable[[], float]
    ) -> Iterator[tuple[LearnedPolicy, float]]:
        """Train from scratch until the fraction `end` of the budget is spent.

        Yields each round's policy, and the fraction of this run that is complete.
        """
        learner = Learner(self._informed, self._settings.replace(boldness=boldness), self._seed, self._start)
        began, before, share = self.progress, self.steps, 0.0
        learner.place_first_actions()
        while share < 1:
            self.losses = learner.improve(share) | {"train/boldness": boldness}
            self.steps = before + learner.steps
            self.progress = min(spent(), 1.0)
            share = 1.0 if self.progress >= min(end, 1.0) else (self.progress - began) / (end - began)
            yield learner.policy.copy(), share

    def _compile(self) -> None:
        """Compile every kernel before the clock starts, by running tiny rounds of a throwaway learner."""
        learner = Learner(self._informed, self._settings.replace(envs=16, n_steps=2), 0, self._start)
        for progress in (0.1, 0.5):
            learner.improve(progress)
