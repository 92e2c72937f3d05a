"""The jobs of a sweep: planned and checked in one place, then run anywhere."""

import hashlib
import json
import re
import tempfile
import threading
import traceback
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym

from inv_envs import registry
from inv_envs.agents.catalog import agent_options, list_agents, unwrap
from inv_envs.baselines.agent_sources import (
    Kind,
    check_factory,
    fingerprint,
    kind_of,
    load_agent,
    load_factory,
    normalize_for,
)
from inv_envs.baselines.extras import require_extra, versions
from inv_envs.baselines.scoring.evaluate import Plan, measure
from inv_envs.baselines.scoring.policy_map import policy_map
from inv_envs.baselines.scoring.stage import Stage
from inv_envs.baselines.scoring.yardstick import Yardstick
from inv_envs.baselines.sweeps.config import ALL_REFERENCE, AgentSpec, Sweep
from inv_envs.baselines.training.run import Run, read_run
from inv_envs.baselines.training.settings import list_algorithms, tuned_settings
from inv_envs.baselines.training.train import DEFAULT_MINUTES, train
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

# torch's random state belongs to the process, so jobs on the threads of one Dask worker take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One agent on one instance with one seed. Two jobs with equal fields are the same job."""

    env: str
    instance: str
    parameters: dict[str, Any]
    agent: str
    kind: Kind
    source: str
    options: dict[str, Any]
    budget: dict[str, Any]
    weights: str | None
    episodes: int | None
    seed: int

    @property
    def stem(self) -> Path:
        """Where the job's files go, below a results folder."""
        digest = hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:10]
        return Path(_slug(self.env), f"{_slug(self.instance)}-{_slug(self.agent)}-{self.seed}-{digest}")

    def __str__(self) -> str:
        return f"{self.env} {self.instance} {self.agent} seed {self.seed}"


@dataclass(frozen=True)
class Outcome:
    """A job's result and the files of its trained run, or why it failed."""

    job: Job
    result: dict[str, Any] | None = None
    run_files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]+", "_", text)[:40]


def plan_jobs(sweep: Sweep) -> list[Job]:
    """Every job of a sweep. An agent or instance is skipped where it does not fit, but must fit somewhere."""
    jobs, offered, used = [], {ALL_REFERENCE: None}, set()
    for env_id, instance, parameters in _instances(sweep):
        try:
            model = registry.entry(env_id).model_class(**parameters)
        except ParameterError as error:
            raise ParameterError(f"{env_id}, instance {instance!r}: {error}") from None
        names = list_agents(model)
        offered |= dict.fromkeys([*names, *list_algorithms(model)])
        for index, spec in enumerate(sweep.agents):
            if spec.use == ALL_REFERENCE and (spec.name or spec.options):
                raise ParameterError(
                    f"{ALL_REFERENCE!r} stands for several agents, so it takes no name or options."
                )
            for each in [AgentSpec(use=name) for name in names] if spec.use == ALL_REFERENCE else [spec]:
                kind = kind_of(each.use)
                if not _fits(each, kind, env_id, model):
                    continue
                used.add(index)
                budget = (
                    {"steps": sweep.steps} if sweep.steps else {"minutes": sweep.minutes or DEFAULT_MINUTES}
                )
                weights = fingerprint(each.use) if kind in ("run", "sb3") else None
                agent = (
                    each.name or each.use,
                    kind,
                    each.use,
                    each.options,
                    budget if kind == "algorithm" else {},
                )
                jobs += [
                    Job(env_id, instance, parameters, *agent, weights, sweep.episodes, s) for s in sweep.seeds
                ]
    for index, spec in enumerate(sweep.agents):
        if index not in used:
            if kind_of(spec.use) in ("run", "sb3", "algorithm"):
                raise ParameterError(f"{spec.use} fits none of the chosen envs and instances.")
            raise ParameterError(unknown_name("agent", spec.use, offered))
    try:
        return list({job.stem: job for job in jobs}.values())
    except TypeError as error:
        raise ParameterError(f"Parameters and options of a benchmark must be JSON values: {error}.") from None


def _instances(sweep: Sweep) -> Iterator[tuple[str, str, dict[str, Any]]]:
    custom = {registry.entry(env_id).id: named for env_id, named in sweep.custom.items()}
    envs = [registry.entry(env_id) for env_id in sweep.envs or registry.env_ids()]
    named = {env.id: {**env.model_class.named_instances, **custom.get(env.id, {})} for env in envs}
    known = dict.fromkeys(name for each in named.values() for name in each)
    for name in sweep.instances:
        if name not in known:
            raise ParameterError(unknown_name("instance", name, known))
    # Whoever defines an instance wants it run, unless they list the instances themselves.
    listed = "instances" in sweep.model_fields_set
    for env_id, each in named.items():
        for name in [*sweep.instances, *(() if listed else custom.get(env_id, ()))]:
            if name in each:
                yield env_id, name, dict(each[name])


def _fits(spec: AgentSpec, kind: Kind, env_id: str, model: Model) -> bool:
    """Whether an agent suits a model. Raises for what would make every one of its jobs fail."""
    if kind == "reference":
        if spec.use not in list_agents(model):
            return False
        for name in spec.options:
            if name not in (known := agent_options(spec.use, model)):
                raise ParameterError(unknown_name(f"agent {spec.use!r} option", name, known))
        return True
    if kind == "factory":
        check_factory(spec.use, load_factory(spec.use), spec.options)
        return True
    require_extra("train", f"The agent {spec.use}")
    if kind in ("run", "sb3") and spec.options:
        raise ParameterError(f"A saved model takes no options; got {', '.join(spec.options)}.")
    if kind == "sb3":
        return normalize_for(load_agent(spec.use, None), model) is not None
    if kind == "run":
        record = read_run(spec.use)
        return (
            record["env_id"] == env_id
            and type(model)(**record["parameters"]).parameters() == model.parameters()
        )
    from inv_envs.baselines.training.learner import check_options

    if spec.use not in list_algorithms(model):
        return False
    check_options(spec.use, tuned_settings(spec.use, model, spec.options))
    return True


def run_job(job: Job, folder: str, entry: registry.Entry) -> Outcome:
    """Train if need be, and score. `folder` is where the sweep was started, `entry` the env's own."""
    try:
        with _ONE_AT_A_TIME:
            # A fresh worker does not know a user's own model, and a reused one may know an older one.
            if entry.id not in registry.env_ids() or registry.entry(entry.id) != entry:
                gym.registry.pop(entry.id, None)
                registry.register(entry.id, entry.model, entry.family, continuing=entry.continuing)
            return _run(job, folder)
    except (Exception, SystemExit) as error:
        return Outcome(job, error=f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}")


def _run(job: Job, folder: str) -> Outcome:
    env = gym.make(job.env, **job.parameters)
    files, training = {}, None
    if job.kind == "algorithm":
        with tempfile.TemporaryDirectory() as scratch:
            agent = train(
                env,
                job.source,
                seed=job.seed,
                settings=job.options,
                out=scratch,
                progress=False,
                **job.budget,
            )
            files = {name: Path(scratch, name).read_bytes() for name in ("model.zip", "run.json")}
    else:
        source = str(Path(folder, job.source)) if job.weights else job.source
        agent = load_agent(source, env, job.seed, folder, **job.options)
    if job.kind == "sb3" and normalize_for(agent, unwrap(env)[0]) is False:
        env = gym.make(job.env, **job.parameters, normalize=False)
    if isinstance(agent, Run):
        if job.kind == "run":
            env = agent.make_env()
        training = {
            name: getattr(agent, name) for name in ("algorithm", "settings", "steps", "seconds", "curve")
        }
    stage = Stage(agent, env)
    yardstick = Yardstick(stage.model, progress=False)
    result = {
        "job": asdict(job),
        "score": measure(stage, yardstick, Plan(seed=job.seed, episodes=job.episodes, costliest=3)).to_dict(),
        "training": training,
        "policy": None if job.kind == "reference" else policy_map(stage, yardstick, job.seed),
        "versions": versions(),
    }
    return Outcome(job, result, files)
