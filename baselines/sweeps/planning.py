"""Turning a sweep into jobs, with every check that can be made before the work starts."""

import logging
import uuid
import warnings
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

from inv_envs import registry
from inv_envs.agents.catalog import (
    agent_options,
    check_agent,
    code_digest,
    family_of,
    list_agents,
    make_agent,
)
from inv_envs.baselines.agent_sources import (
    Kind,
    check_factory,
    fingerprint,
    gets_seed,
    is_trusted,
    kind_of,
    load_agent,
    load_factory,
    normalize_for,
    spelled,
)
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.names import find_env, listed_name
from inv_envs.baselines.scoring.evaluate import ScoringOptions
from inv_envs.baselines.suites.instances import suite, suites_of, unknown_instance
from inv_envs.baselines.sweeps.config import ALL_REFERENCE, AgentSpec, Sweep
from inv_envs.baselines.sweeps.jobs import UNREAD, Job
from inv_envs.baselines.sweeps.learners import current_code
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.catalog import LEARNERS, list_algorithms, needs_torch
from inv_envs.baselines.training.finding import import_named, is_learner
from inv_envs.baselines.training.protocol import UnfitError
from inv_envs.baselines.training.run import load_run, read_run
from inv_envs.baselines.training.train import check_settings
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.history import names_history
from inv_envs.inputs.sales import Sales
from inv_envs.inputs.stored import reading

Instance = tuple[str, str, dict[str, Any]]
"""An env id, the name of an instance, and its parameters."""
_TRAINED = ("algorithm", "learner")
_log = logging.getLogger(__name__)


def plan_jobs(sweep: Sweep) -> list[Job]:
    """Every job of a sweep. An agent or instance is skipped where it does not fit, but must fit somewhere."""
    jobs, offered, used, tried = [], {ALL_REFERENCE: None}, set(), set()
    ScoringOptions(episodes=sweep.episodes)  # It refuses too many.
    budget = Budget(steps=sweep.steps, minutes=sweep.minutes).to_dict()
    named = [spec.use for spec in sweep.agents if kind_of(spec.use) == "factory"]
    learners = {use: current_code(use) for use in named if is_learner(import_named(use))}
    refusals: dict[int, ParameterError] = {}
    for env_id, instance, given in _instances(sweep):
        entry = registry.entry(env_id)
        try:
            model = entry.model_class(**given)
        except ParameterError as error:
            raise ParameterError(f"{env_id}, instance {instance!r}: {error}") from None
        parameters = _without_files(given, model)
        names, code = list_agents(model), code_digest(model)
        if code is None:
            _log.warning("Some code of %s cannot be read, so its stored results are never reused.", env_id)
        code = UNREAD + uuid.uuid4().hex if code is None else code or None
        offered |= dict.fromkeys([*names, *list_algorithms(model)])
        for index, spec in enumerate(sweep.agents):
            for each in _agents(spec, names):
                kind: Kind = "learner" if each.use in learners else kind_of(each.use)
                try:
                    if not _fits(each, kind, env_id, model, names):
                        continue
                except UnfitError as error:
                    refusals[index] = error
                    continue
                if each.options and (index, env_id) not in tried:
                    tried.add((index, env_id))
                    _try_options(each, kind, env_id, model)
                used.add(index)
                weights = fingerprint(each.use, each.vec_normalize) if kind in ("run", "sb3") else None
                agent = each.name or each.use, kind, each.use, each.options
                work = budget if kind in _TRAINED else {}, weights, sweep.episodes
                optional: dict[str, Any] = {
                    "code": code,
                    "vec_normalize": each.vec_normalize,
                    "deterministic": _deterministic(each, kind, sweep),
                    "learner_code": learners.get(each.use),
                    "held_out": kind == "factory" and gets_seed(each.use, each.options),
                }
                jobs += [
                    Job(env_id, instance, parameters, *agent, *work, seed, **optional) for seed in sweep.seeds
                ]
    for index, spec in enumerate(sweep.agents):
        if index not in used:
            if index in refusals:
                raise refusals[index]
            if kind_of(spec.use) in ("run", "sb3", "algorithm"):
                raise ParameterError(f"{spec.use} fits none of the chosen envs and instances.")
            raise ParameterError(unknown_name("agent", spec.use, offered))
    _warn_of_an_unused_budget(sweep, jobs)
    try:
        return list({job.stem: job for job in jobs}.values())
    except TypeError as error:
        raise ParameterError(f"Parameters and options of a benchmark must be JSON values: {error}.") from None


def _warn_of_an_unused_budget(sweep: Sweep, jobs: list[Job]) -> None:
    """Reference agents and saved models may stand beside learners, but a factory may train unwatched."""
    if sweep.steps is None and sweep.minutes is None:
        return
    budget = f"steps={sweep.steps}" if sweep.steps else f"minutes={sweep.minutes:g}"
    if factories := dict.fromkeys(job.source for job in jobs if job.kind == "factory"):
        warnings.warn(
            f"{budget} does not apply to {', '.join(factories)}: a factory gets no budget and has no "
            "learning curve. If it trains, make it a learner with @inv_envs.baselines.learner.",
            stacklevel=4,
        )
    elif not any(job.kind in _TRAINED for job in jobs):
        warnings.warn(f"{budget} has no effect, since no agent of this sweep is trained.", stacklevel=4)


def _deterministic(spec: AgentSpec, kind: Kind, sweep: Sweep) -> bool:
    """A reference agent acts the same either way, so its stored results serve both kinds of sweep."""
    return kind == "reference" or (sweep.deterministic if spec.deterministic is None else spec.deterministic)


def _without_files(given: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Sales by their content: workers need no file, and new sales make a new job."""

    def reads_a_file(value: Any) -> bool:
        items = (
            value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
        )
        return names_history(value) or any(map(reads_a_file, items))

    read = [
        name for name in given if reads_a_file(given[name]) or isinstance(getattr(model, name, None), Sales)
    ]
    return {name: model.parameters()[name] if name in read else value for name, value in given.items()}


def _agents(spec: AgentSpec, names: list[str]) -> list[AgentSpec]:
    """The agents that a spec stands for on a model whose reference agents are `names`."""
    use = spelled(spec.use, [ALL_REFERENCE, *names])
    if spec.vec_normalize and kind_of(use) != "sb3":
        raise ParameterError(f"vec_normalize applies only to the .zip file of an SB3 model, not to {use}.")
    if use != ALL_REFERENCE:
        return [spec.replace(use=use)]
    if spec.name or spec.options:
        raise ParameterError(f"{ALL_REFERENCE!r} stands for several agents, so it takes no name or options.")
    return [AgentSpec(use=name) for name in names]


def _instances(sweep: Sweep) -> list[Instance]:
    envs = [find_env(each).id for each in sweep.envs]
    custom = {find_env(each).id: named for each, named in sweep.custom.items()}
    for env_id in custom:
        if envs and env_id not in envs:
            raise ParameterError(f"custom has instances of {env_id}, which is not in envs. Add it there.")
    # Whoever defines an instance wants it run, unless they list the instances themselves.
    listed = "instances" in sweep.model_fields_set
    own = [(env_id, name, dict(given)) for env_id, named in custom.items() for name, given in named.items()]
    if sweep.suites:
        found = [*_members(sweep, envs, listed, own)]
    else:
        found = [*_named(sweep, envs or registry.env_ids(), listed, custom)]
    for env_id, name, _ in (each for each in own if each not in found):
        _log.warning(
            "The custom instance %r of %s is not run, since instances does not list it.", name, env_id
        )
    for env_id in (each for each in envs if all(each != instance[0] for instance in found)):
        _log.warning("%s is not run, since it has none of the chosen instances.", env_id)
    return found


def _named(
    sweep: Sweep, envs: list[str], listed: bool, custom: Mapping[str, Mapping[str, Any]]
) -> Iterator[Instance]:
    named = {env: {**registry.entry(env).model_class.named_instances, **custom.get(env, {})} for env in envs}
    suites = {env: suites_of(env) for env in envs}
    every = {
        env: {name: given for members in suites[env].values() for name, given in members.items()} | named[env]
        for env in envs
    }
    known = {name for each in every.values() for name in each}
    wanted = [listed_name(name, known) for name in sweep.instances]
    for name in wanted:
        if name not in known and (listed or not custom):
            ordinary = {name: None for each in named.values() for name in each}
            beds = {name: members for each in suites.values() for name, members in each.items()}
            raise ParameterError(unknown_instance("instance", name, ordinary, beds))
    for env_id, each in every.items():
        for name in [*wanted, *(() if listed else custom.get(env_id, ()))]:
            if name in each:
                yield env_id, name, dict(each[name])


def _members(sweep: Sweep, envs: list[str], listed: bool, own: list[Instance]) -> list[Instance]:
    """The members of the suites and the user's `own` instances, as far as envs and instances pick them."""
    members = []
    for name in sweep.suites:
        rows = [row for row in suite(name) if row["env"] in envs or not envs]
        if not rows:
            raise ParameterError(f"The suite {name} has no instance of {', '.join(envs) or 'any env'}.")
        members += [(row["env"], row["instance"], row["parameters"]) for row in rows]
    members += own
    patterns = [each.casefold() for each in sweep.instances] if listed else ["*"]
    for pattern in patterns:
        if not any(fnmatchcase(name.casefold(), pattern) for _, name, _ in members):
            raise ParameterError(
                f"No instance of the suite matches {pattern!r}. "
                f"See `inv-envs list --suite {sweep.suites[0]}` for its members."
            )
    return [each for each in members if any(fnmatchcase(each[1].casefold(), pattern) for pattern in patterns)]


def _fits(spec: AgentSpec, kind: Kind, env_id: str, model: Model, names: list[str]) -> bool:
    """Whether an agent suits a model. Raises for what would make every one of its jobs fail."""
    if kind == "reference":
        return spec.use in names
    if kind == "learner":
        check_settings(spec.use, model, spec.options)
        return True
    if kind == "factory":
        check_factory(spec.use, load_factory(spec.use), spec.options)
        return True
    if kind == "sb3" or needs_torch(read_run(spec.use)["algorithm"] if kind == "run" else spec.use):
        require_extra("train", f"The agent {spec.use}")
    trust = kind in ("run", "sb3") and is_trusted(spec.options)
    if kind == "sb3":
        return normalize_for(load_agent(spec.use, None), model) is not None
    if kind == "run":
        record = read_run(spec.use)
        if record["algorithm"] not in LEARNERS and not trust:
            load_run(spec.use)  # It refuses, and says how to allow it.
        if record["env_id"] != env_id:
            return False
        with reading(f"{spec.use}/run.json", "parameters"):
            return type(model)(**record["parameters"]).parameters() == model.parameters()
    return spec.use in list_algorithms(model)


def _try_options(spec: AgentSpec, kind: Kind, env_id: str, model: Model) -> None:
    """Only an agent itself knows all the values that it refuses, so build it, unless that takes long."""
    try:
        if kind == "algorithm":
            check_settings(spec.use, model, spec.options)
        elif kind == "reference":
            check_agent(spec.use, model, **spec.options)
            searches = {"iterations", "generations"}.intersection(agent_options(spec.use, model))
            if not searches and spec.use != family_of(model).solution_name():
                make_agent(spec.use, model, **spec.options)
    except ParameterError as error:
        raise ParameterError(f"{spec.use} on {env_id}: {error}") from None
