"""Training a learner on a budget, with a learning curve and a score."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from inv_envs.agents import EnvLike
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.extras import versions
from inv_envs.baselines.scoring.adapters.wrappers import changing_wrappers
from inv_envs.baselines.training.budget import DEFAULT_MINUTES, Budget, Meter
from inv_envs.baselines.training.curve import recording, scorer_of
from inv_envs.baselines.training.events import event_log
from inv_envs.baselines.training.finding import LearnerLike, find_learner
from inv_envs.baselines.training.run import Run, claim_folder
from inv_envs.baselines.training.signals import saved_on_exit
from inv_envs.baselines.training.source import EnvSource, PoolSource
from inv_envs.baselines.training.task import Task
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, Parameters
from inv_envs.pool.instances import InstancePool

__all__ = ["DEFAULT_MINUTES", "check_settings", "train"]


class _Options(Parameters):
    seed: Count
    curve_points: Count


def train(
    env: EnvLike | InstancePool,
    algorithm: LearnerLike = "ppo",
    *,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    curve_points: int = 12,
    progress: bool | None = None,
    tensorboard: str | os.PathLike[str] | None = None,
) -> Run:
    """Train a built-in algorithm with tuned hyperparameters, or your own, and evaluate the resulting policy.

    Args:
        env: An env without wrappers of your own, or an env id. Only its parameters are used.
            Or an `InstancePool`: the curve is then on a few training instances, the score on the test ones.
        algorithm: "fitted-pi" or "pathwise", which use the model's transition and need no torch, or SB3's
            "ppo", "recurrent-ppo", "maskable-ppo", "a2c", "dqn" or "sac". The name is case-insensitive.
            Or a function marked with `@learner`, an SB3 algorithm's class, or either as "module:name".
        steps: The budget in env steps. With it, the same seed reproduces a run exactly. The last update is
            always completed, so `Run.steps` may be larger; see `Run.overrun`.
        minutes: The budget in CPU minutes, as an alternative to `steps`. Default: 5.
        seed: The seed of the initial weights, the exploration and the training envs.
        settings: Overrides of the tuned hyperparameters, such as `{"gamma": 0.99, "frame_stack": 4}`.
        out: A folder to save the run in. The run is also saved after Ctrl-C or SIGTERM.
        curve_points: The number of evaluations for the learning curve. They do not count against the budget.
        progress: Whether to show progress. Default: a bar on a terminal, and occasional lines in a log.
        tensorboard: A folder for TensorBoard logs.

    Example:
        A tiny budget, which only shows the call. A good policy needs far more steps.

        >>> import gymnasium as gym
        >>> from inv_envs.baselines import train
        >>> run = train(gym.make("LostSales-v0", lead_time=1), "fitted-pi", steps=1000, curve_points=0)
        >>> run.steps, run.score["value"] < 0  # The value is minus the cost per period.
        (1024, True)
    """
    options, budget = _Options(seed=seed, curve_points=curve_points), Budget(steps=steps, minutes=minutes)
    source = _source_of(env)
    learner = find_learner(algorithm, source.model)
    if learner.uses_simulator and source.pool is not None:
        raise ParameterError(
            f"{learner.name} uses the simulator of one instance, so it cannot train on a pool."
        )
    chosen = learner.configure(source, budget, settings or {})
    if out is not None:
        claim_folder(out)
    run = Run(
        None,
        source.env_id,
        source.problem.parameters(),
        source.normalize,
        learner.name,
        learner.stored(chosen),
        options.seed,
        steps=0,
        seconds=0.0,
        curve=[],
        score={},
        versions=versions(),
        budget=budget.to_dict(),
        uses_simulator=learner.uses_simulator,
        batched=learner.batched,
        pool=None if source.pool is None else source.pool.to_dict(),
    )
    training_seed = int(np.random.SeedSequence(options.seed).generate_state(1)[0])
    with ExitStack() as stack:
        if progress is False:
            stack.enter_context(Progress(show=False))
        scorer = scorer_of(run)
        if out is not None:
            stack.enter_context(saved_on_exit(lambda: None if run.model is None else run.save(out)))
        with (
            event_log(tensorboard) as log,
            recording(run, scorer, options.curve_points, progress, log) as curve,
        ):
            meter = Meter(budget.steps, budget.seconds, learner.one_thread)
            checkpoint = partial(curve.update, meter)
            task = Task(source, training_seed, budget, meter, learner.uses_simulator, checkpoint)
            agent = learner.learn(task, chosen)
            with meter.paused():
                curve.finish(meter, agent)
        doubts = [*task.notes, *_uncounted(run)]
        run.notes = list(doubts)
        score = scorer.final()
        run.score = score | {"notes": [*score["notes"], *doubts]}
    if run.overrun:
        doubts.append(f"{run.algorithm} trained for {run.spent()}.")
    for note in doubts:
        warnings.warn(note, stacklevel=2)
    return run


def _source_of(env: EnvLike | InstancePool) -> EnvSource:
    if isinstance(env, InstancePool):
        return PoolSource(env)
    model, normalize = unwrap(env)
    if wrappers := changing_wrappers(env):
        raise ParameterError(
            f"train runs on the native vector env and cannot apply {', '.join(wrappers)}. "
            "Pass the env without wrappers, or use SB3 directly on the wrapped env."
        )
    return EnvSource(model, normalize)


def _uncounted(run: Run) -> list[str]:
    if not run.steps:
        return [
            "The learner took no steps that count, so no budget in steps can limit it. Only the envs of "
            "task.make() and task.make_vec(n) count, and what task.count(n) reports."
        ]
    return []


def check_settings(algorithm: LearnerLike, model: Model, settings: Mapping[str, Any] | None) -> None:
    """Raise the error that `train` would for invalid settings."""
    find_learner(algorithm, model).configure(EnvSource(model), Budget(), settings or {})
