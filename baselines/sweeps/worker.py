"""Running one job, in whichever process it lands."""

import importlib
import tempfile
import threading
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from inv_envs import registry
from inv_envs.agents.catalog import code_digest
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.agent_sources import load_agent, normalize_for, with_statistics
from inv_envs.baselines.extras import versions
from inv_envs.baselines.names import allow_imports_from
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.evaluate import ScoringOptions, measure
from inv_envs.baselines.scoring.policy_map import policy_map
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.sweeps.jobs import UNREAD, Job, Outcome
from inv_envs.baselines.sweeps.learners import learner_of
from inv_envs.baselines.training.run import Run
from inv_envs.baselines.training.train import train
from inv_envs.errors import ParameterError

# torch's random state belongs to the process, so jobs on the threads of one Dask worker take turns.
_ONE_AT_A_TIME = threading.Lock()


def portable_entry(env_id: str) -> registry.Entry:
    """An env's entry with its classes as text where that works, so that a worker imports them in its time."""
    found = registry.entry(env_id)
    return replace(found, model=found.model_name or found.model, family=found.family_name or found.family)


def run_job(job: Job, folder: str, entry: registry.Entry, learner: Any = None) -> Outcome:
    """Train if need be, and score.

    `folder` is where the sweep was started, `entry` the env's own, and `learner` from `portable_learner`.
    """
    try:
        with _ONE_AT_A_TIME, Progress(show=False):
            allow_imports_from(folder)
            if job.kind == "learner" and learner is None:
                learner = learner_of(job, folder)
            _adopt(entry)
            if job.code is not None and not job.code.startswith(UNREAD):
                _check_code(job, entry)
            return _run(job, folder, learner)
    except (Exception, SystemExit) as error:
        return Outcome(job, error=f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}")


def _adopt(entry: registry.Entry) -> None:
    """A fresh worker does not know a user's own model, and a reused one may know an older one."""
    model_class = entry.model_class  # Its module may register it.
    known = registry.entry(entry.id) if entry.id in registry.env_ids() and entry.id in gym.registry else None
    if known is None or known.model_class is not model_class or portable_entry(entry.id) != entry:
        gym.registry.pop(entry.id, None)
        registry.register(entry.id, entry.model, entry.family, continuing=entry.continuing)


def _check_code(job: Job, entry: registry.Entry) -> None:
    """Never store the result of other code than the job names. A worker may outlast an edit."""

    def differs() -> bool:
        return code_digest(entry.model_class(**job.parameters)) != job.code

    if differs():
        names = [each for each in (entry.model, entry.family) if isinstance(each, str)]
        for module in dict.fromkeys(name.partition(":")[0] for name in names):
            if not module.startswith("inv_envs."):
                gym.registry.pop(entry.id, None)
                importlib.reload(importlib.import_module(module))
        _adopt(entry)
        if differs():
            raise ParameterError(
                f"This worker has different code for {job.env} than the sweep started with. "
                "Give all machines the same files, restart the workers, and run the sweep again."
            )


def _run(job: Job, folder: str, learner: Any) -> Outcome:
    env = gym.make(job.env, **job.parameters)
    files, training, notes = {}, None, list[str]()
    if job.kind in ("algorithm", "learner"):
        with tempfile.TemporaryDirectory() as scratch:
            options = {"seed": job.seed, "settings": job.options, **job.budget}
            agent = train(env, learner or job.source, out=scratch, progress=False, **options)
            files = {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
    else:
        source = str(Path(folder, job.source)) if job.weights else job.source
        agent = load_agent(source, env, job.seed, folder, **job.options)
        given = job.vec_normalize
        with_statistics(
            agent, source, given if not given or given.lower() == "none" else str(Path(folder, given))
        )
    if job.kind == "sb3" and normalize_for(agent, unwrap(env)[0]) is False:
        env = gym.make(job.env, **job.parameters, normalize=False)
    if isinstance(agent, Run):
        if job.kind == "run":
            env = agent.make_env()
        stored = ("algorithm", "settings", "steps", "seconds", "curve", "uses_simulator", "overrun")
        training, notes = {name: getattr(agent, name) for name in stored}, list(agent.notes)
    scored = AgentOnEnv(agent, env)
    reference = Reference(scored.model, progress=False)
    scoring = ScoringOptions(
        seed=job.scoring_seed, episodes=job.episodes, deterministic=job.deterministic, costliest=3
    )
    score = measure(scored, reference, scoring)
    result = {
        "job": job.to_dict(),
        "score": replace(score, notes=(*score.notes, *notes)).to_dict(),
        "scoring_seed": job.scoring_seed,
        "training": training,
        "policy": None
        if job.kind == "reference"
        else policy_map(scored, reference, job.scoring_seed, job.deterministic),
        "versions": versions(),
    }
    return Outcome(job, result, files)
