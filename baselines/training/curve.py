"""Scoring a run: quickly for its learning curve while it trains, and in full at the end."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from inv_envs.agents.core.progress import Progress as WorkProgress
from inv_envs.agents.core.progress import report
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.seeding import global_generators
from inv_envs.baselines.scoring.evaluate import ScoringOptions, measure
from inv_envs.baselines.scoring.pools import evaluate_pool, scoring_env
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.training.budget import Meter
from inv_envs.baselines.training.run import Run
from inv_envs.core.model import Model
from inv_envs.pool.instances import InstancePool

__all__ = ["Recorder", "Scorer", "recording", "scorer_of"]

_CURVE_SEED = 1_000_003
_CURVE_INSTANCES = 4


class Scorer:
    """Scores the latest agent of a run against the answer, which it finds once."""

    def __init__(self, run: Run, env: Any, model: Model) -> None:
        self._run, self._env, self._model, self._reference = run, env, model, Reference(model)
        training = model.for_training()
        self._on_training = None if training is model else Scorer(run, run.source.make(), training)

    def _scored(self) -> AgentOnEnv:
        return AgentOnEnv(self._run.agent, self._env, batched=self._run.batched)

    def quick(self) -> tuple[float, float | None, str]:
        """The value, the gap and a headline, from a short evaluation that tells nothing of held-out data."""
        if self._on_training is not None:
            return self._on_training.quick()
        options = ScoringOptions(seed=_CURVE_SEED, episodes=64, steps=150, warmup=100, costliest=0)
        if self._model.dynamics.horizon is not None:
            options = options.replace(episodes=max(self._reference.episodes // 16, 8))
        score = measure(self._scored(), self._reference, options)
        return score.value, score.gap, score.headline()

    def final(self) -> dict[str, Any]:
        """What `evaluate` gives by default, as a dict."""
        return measure(self._scored(), self._reference, ScoringOptions()).to_dict()


class PoolScorer:
    """As `Scorer`. The curve is the mean over a few training instances, so it tells nothing of the test."""

    def __init__(self, run: Run, pool: InstancePool) -> None:
        places = sorted(np.random.default_rng(0).permutation(len(pool.train))[:_CURVE_INSTANCES])
        models = [pool.train_models[place] for place in places]
        self._scorers = [Scorer(run, scoring_env(pool, model), model) for model in models]
        self._run, self._pool, self._few = run, pool, [pool.train[place] for place in places]

    def quick(self) -> tuple[float, float | None, str]:
        """The mean value, the mean gap and a headline."""
        values, gaps, _ = zip(*(each.quick() for each in self._scorers), strict=True)
        value, gap = float(np.mean(values)), None if None in gaps else float(np.mean(gaps))
        return value, gap, f"mean value {value:.4g}" if gap is None else f"mean gap {gap:.2%}"

    def final(self) -> dict[str, Any]:
        """What `evaluate_pool` gives, as a dict. Without test instances, the curve's stand in."""
        pool = self._pool
        if not pool.test:
            pool = InstancePool(pool.env_id, pool.train, self._few, pool.show, normalize=pool.normalize)
        return evaluate_pool(self._run.agent, pool, batched=self._run.batched).to_dict()


def scorer_of(run: Run) -> Scorer | PoolScorer:
    """The scorer for what a run trains on."""
    pool = run.source.pool
    return Scorer(run, run.make_env(), run.problem) if pool is None else PoolScorer(run, pool)


class Recorder:
    """Keeps a run up to date with its learner's checkpoints, and now and then adds a point to its curve."""

    def __init__(self, run: Run, scorer: Scorer | PoolScorer, points: int, bar: Progress, log: Any) -> None:
        self._run, self._scorer, self._points, self._bar, self._log = run, scorer, points, bar, log
        self._row = bar.add_task(f"{run.algorithm} on {run.env_id}", total=1.0, gap="")

    def update(self, meter: Meter, agent: Any, metrics: Mapping[str, float]) -> None:
        """Take a checkpoint."""
        run, progress = self._run, meter.progress
        if not meter.steps and not run.uses_simulator:  # It has learned nothing yet.
            return
        run.model, run.steps, run.seconds = agent, meter.steps, meter.seconds
        self._bar.update(self._row, completed=progress)
        report(f"Training {run.algorithm} on {run.env_id}: {progress:.0%} of the budget")
        # The points are denser at the start, where the curve is steep.
        if math.sqrt(progress) * self._points >= len(run.curve) + 1:
            self._add_point(metrics)

    def finish(self, meter: Meter, agent: Any) -> None:
        """Take the agent that the learner returned. The curve ends with it, checkpoint or not."""
        run = self._run
        is_new = agent is not run.model
        run.model, run.steps, run.seconds = agent, meter.steps, meter.seconds
        if is_new and run.curve and run.curve[-1]["steps"] == run.steps:
            run.curve.pop()
        if self._points and not (run.curve and run.curve[-1]["steps"] == run.steps):
            self._add_point({})

    def _add_point(self, metrics: Mapping[str, float]) -> None:
        run = self._run
        # Scoring's own progress line would overwrite the bar, and its draws must not change the training.
        with WorkProgress(show=False), global_generators(_CURVE_SEED):
            value, gap, headline = self._scorer.quick()
        run.curve.append({"steps": run.steps, "seconds": run.seconds, "value": value, "gap": gap})
        self._bar.update(self._row, gap=headline)
        if self._log is not None:
            for name, figure in {"score/value": value, "score/gap": gap, **metrics}.items():
                if figure is not None:
                    self._log.add_scalar(name, figure, run.steps)


@contextmanager
def recording(
    run: Run, scorer: Scorer | PoolScorer, points: int, show: bool | None, log: Any
) -> Iterator[Recorder]:
    """A `Recorder`, with a progress bar for as long as the block runs."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[gap]}"),
    )
    usual = sys.stderr.isatty() and os.environ.get("INV_ENVS_PROGRESS") != "0"
    bar = Progress(*columns, console=Console(stderr=True), disable=not (usual if show is None else show))
    moves = not bar.disable and (bar.console.is_terminal or bar.console.is_jupyter)
    drawn = nullcontext() if bar.disable else bar  # Older Rich ends even a hidden bar with an empty line.
    with drawn, WorkProgress("Training", False if moves else None):
        yield Recorder(run, scorer, points, bar, log)
