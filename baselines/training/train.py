"""Training an RL baseline."""

import math
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Any, Protocol

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from inv_envs.agents import EnvLike
from inv_envs.agents.core.progress import Progress as WorkProgress
from inv_envs.agents.core.progress import report
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.extras import require_extra, versions
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.wrappers import changing_wrappers
from inv_envs.baselines.scoring.evaluate import ScoringOptions, measure
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.training.events import event_log
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from inv_envs.baselines.training.fitted_pi.trainer import Trainer
from inv_envs.baselines.training.run import Run, claim_folder
from inv_envs.baselines.training.settings import algorithm_name, tuned_settings
from inv_envs.baselines.training.signals import saved_on_exit
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, Parameters, Positive, PositiveCount
from inv_envs.registry import entry_of

__all__ = ["check_settings", "train"]

DEFAULT_MINUTES = 5.0
_CURVE_SEED = 1_000_003


class _Budget(Parameters):
    seed: Count
    steps: PositiveCount | None
    minutes: Positive | None
    curve_points: Count


def train(
    env: EnvLike,
    algorithm: str = "ppo",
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
    """Train an RL algorithm with tuned hyperparameters, and evaluate the resulting policy.

    Args:
        env: An env without wrappers of your own, or an env id. Only its parameters are used.
        algorithm: "fitted-pi", which uses the model's transition and needs no torch, or SB3's "ppo",
            "recurrent-ppo", "maskable-ppo", "a2c", "dqn" or "sac". The name is case-insensitive.
        steps: The budget in env steps. With it, the same seed reproduces a run exactly. The last update is
            always completed, so `Run.steps` may be slightly larger.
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
    budget = _Budget(seed=seed, steps=steps, minutes=minutes, curve_points=curve_points)
    if steps is not None and minutes is not None:
        raise ParameterError("Give steps or minutes, not both.")
    model, normalize = unwrap(env)
    if wrappers := changing_wrappers(env):
        raise ParameterError(
            f"train runs on the native vector env and cannot apply {', '.join(wrappers)}. "
            "Pass the env without wrappers, or use SB3 directly on the wrapped env."
        )
    algorithm = algorithm_name(algorithm)
    chosen = tuned_settings(algorithm, model, settings)
    limit = budget.minutes or DEFAULT_MINUTES
    derived = int(np.random.SeedSequence(budget.seed).generate_state(1)[0])
    with ExitStack() as stack:
        if progress is False:
            stack.enter_context(WorkProgress(show=False))
        learn: Callable[[_Reporter], None]
        if isinstance(chosen, FittedSettings):
            chosen = chosen.sized_for(model, budget.steps, limit)
            trainer = Trainer(model, bool(normalize), chosen, derived)
            learner: Any = trainer.agent
            learn = partial(trainer.run, budget.steps, 60 * limit)
        else:
            require_extra("train", "Training")
            from inv_envs.baselines.training.sb3.learner import build, learn_on_budget, one_plain_thread

            stack.enter_context(one_plain_thread())
            learner = build(algorithm, model, normalize, chosen, derived)
            learn = partial(learn_on_budget, learner, budget.steps, 60 * limit)
        if out is not None:
            claim_folder(out)
        described = entry_of(model).id, model.parameters(), bool(normalize), algorithm, chosen.parameters()
        run = Run(
            learner, *described, budget.seed, steps=0, seconds=0.0, curve=[], score={}, versions=versions()
        )
        run.budget = {"steps": budget.steps} if budget.steps else {"minutes": limit}
        scored, reference = AgentOnEnv(run, run.make_env()), Reference(model)
        if out is not None:
            stack.enter_context(saved_on_exit(lambda: run.save(out) if run.steps else None))
        bar = _progress_bar(progress)
        moves = not bar.disable and (bar.console.is_terminal or bar.console.is_jupyter)
        drawn = nullcontext() if bar.disable else bar  # Older Rich ends even a hidden bar with an empty line.
        with drawn, WorkProgress("Training", False if moves else None), event_log(tensorboard) as log:
            learn(_Reporter(run, scored, reference, budget.curve_points, bar, log))
        run.score = measure(scored, reference, ScoringOptions()).to_dict()
    return run


def check_settings(algorithm: str, model: Model, settings: Mapping[str, Any] | None) -> None:
    """Raise the error that `train` would for invalid settings. Some checks need the learner to be built."""
    chosen = tuned_settings(algorithm, model, settings)
    if isinstance(chosen, FittedSettings):
        Trainer(model, True, chosen.sized_for(model, None, DEFAULT_MINUTES), 0)
        return
    require_extra("train", "Training")
    from inv_envs.baselines.training.sb3.learner import build

    build(algorithm_name(algorithm), model, True, chosen, None)


class _Training(Protocol):
    """A learner's status. `progress` is the fraction of its budget that is spent."""

    steps: int
    seconds: float
    progress: float

    @property
    def losses(self) -> Mapping[str, float]:
        """The metrics of its latest update, by name."""


class _Reporter:
    """After each update: moves the progress bar, and now and then adds a point to the learning curve."""

    def __init__(
        self, run: Run, scored: AgentOnEnv, reference: Reference, points: int, bar: Progress, log: Any
    ) -> None:
        self._run, self._points, self._bar, self._log = run, points, bar, log
        self._task = bar.add_task(f"{run.algorithm} on {run.env_id}", total=1.0, gap="")
        quick = ScoringOptions(seed=_CURVE_SEED, episodes=64, steps=150, warmup=100, costliest=0)
        if scored.model.dynamics.horizon is not None:
            quick = quick.replace(episodes=max(reference.episodes // 16, 8))
        self._score = partial(measure, scored, reference, quick)

    def __call__(self, callback: _Training) -> None:
        run = self._run
        run.steps, run.seconds = callback.steps, callback.seconds
        self._bar.update(self._task, completed=callback.progress)
        report(f"Training {run.algorithm} on {run.env_id}: {callback.progress:.0%} of the budget")
        # The points are denser at the start, where the curve is steep.
        if not run.steps or math.sqrt(callback.progress) * self._points < len(run.curve) + 1:
            return
        with WorkProgress(show=False):  # Its progress line would overwrite the bar.
            score = self._score()
        gap = score.gap
        run.curve.append({"steps": run.steps, "seconds": run.seconds, "value": score.value, "gap": gap})
        self._bar.update(self._task, gap=score.headline())
        if self._log is not None:
            for name, value in {"score/value": score.value, "score/gap": gap, **callback.losses}.items():
                if value is not None:
                    self._log.add_scalar(name, value, run.steps)


def _progress_bar(show: bool | None) -> Progress:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    usual = sys.stderr.isatty() and os.environ.get("INV_ENVS_PROGRESS") != "0"
    hidden = not (usual if show is None else show)
    return Progress(*columns, TextColumn("{task.fields[gap]}"), console=Console(stderr=True), disable=hidden)
