"""Learn, rank and value the pretrained policies of named instances, one instance at a time.

Each record is stored as soon as it is complete, and an instance that has one is skipped. So the command can
be stopped and run again, and several may run at once: each takes the instances that no other is working on.
"""

import argparse
import fcntl
import hashlib
import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import inv_envs
from inv_envs.agents.best import store
from inv_envs.agents.best.search import is_long, relaxation_bound, rivals
from inv_envs.agents.best.store import Record
from inv_envs.agents.best.trials import CHOOSING_SEED, VALUING_SEED, trial, value_of
from inv_envs.agents.catalog import answer_name, family_of, find_answer
from inv_envs.agents.core.bounds import are_exact
from inv_envs.agents.core.family import Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.learned import ContinuousPolicy, LearnedPolicy
from inv_envs.arrays import Floats
from inv_envs.baselines.suites.instances import list_instances, list_suites, suite
from inv_envs.baselines.training.budget import Budget
from inv_envs.registry import entry
from scripts.publish.learning import learn, policy_of
from scripts.publish.valuing import value_by_regression

PRECISION = 5e-4
"""Half the width of a stored value's 95% interval, as a share of the value."""
CHOOSING_TRIALS = 4
"""A close race gets up to this many."""

TRIALS = 64

Row = Mapping[str, Any]
Learned = LearnedPolicy | ContinuousPolicy


def value(family: Family[Any], policy: Learned, trials: int) -> Estimate:
    """The policy's value on fresh seeds, with its value function as a control variate if it has one."""
    if isinstance(policy, LearnedPolicy):
        return value_of(family, policy, PRECISION, trials, policy)
    return value_by_regression(family.model, policy, PRECISION * max(TRIALS / trials, 1) ** 0.5, VALUING_SEED)


def leads_over(family: Family[Any], policy: Learned, others: Mapping[str, Policy]) -> dict[str, Estimate]:
    """How much more `policy` earns than each of the others, on the same seeds."""
    own: list[Any] = []
    leads, guide = {}, policy if isinstance(policy, LearnedPolicy) else None

    def results(each: Policy, seed: int) -> Floats:
        if guide is None and family.model.dynamics.horizon is None:  # Many sites make each step expensive.
            return simulate(family.model, each, envs=64, steps=700, warmup=300, seed=seed)
        return trial(family, each, seed, guide)

    for name, other in others.items():
        differences = np.empty(0)
        for number in range(CHOOSING_TRIALS):
            seed = CHOOSING_SEED + number
            if number == len(own):
                own.append(results(policy, seed))
            differences = np.append(differences, own[number] - results(other, seed))
            leads[name] = lead = Estimate.of(differences)
            if abs(lead.mean) > 2 * lead.error:
                break
    return leads


def remake(row: Row, old: Record | None, given: argparse.Namespace) -> Record:
    """Learn a policy for an instance, and store its record unless the `old` policy is better."""
    model = entry(row["env"]).model_class(**row["parameters"])
    family = family_of(model)
    solved = None if row["exact"] or is_long(family) else find_answer(family)
    solved = None if solved is None or solved.optimal else solved
    others = {name: build() for name, build in rivals(family, solved, costly=given.costly).items()}
    budget = Budget(steps=given.steps, minutes=None if given.steps else given.minutes)
    content, training = learn(model, "pathwise" if model.peers() else "fitted-pi", given.seed, budget)
    policy = policy_of(content, model)
    if old is not None and old.digest and leads_over(family, policy, {"": old.policy(model)})[""].mean <= 0:
        return _updated(old, discarded=(*old.discarded, training))
    leads = leads_over(family, policy, others)
    unbeaten = {name for name, lead in leads.items() if lead.mean <= lead.error}
    # A policy that only the solver's beats is still worth keeping for its value function.
    kept = unbeaten <= ({answer_name(family, solved)} if solved and policy.value else set())
    if old is not None and old.digest and not kept:
        return _updated(old, discarded=(*old.discarded, training))
    estimate = value(family, policy, given.trials if kept or row["exact"] else 2)
    bound: dict[str, Any] = {}
    if solved is not None:
        bound = {
            "solver_version": None if unbeaten else family.version,
            "bound_kind": solved.bound_kind,
            "confidence": solved.confidence,
            "upper": solved.upper if math.isfinite(solved.upper) else None,
        }
    elif kept and not row["exact"]:
        bound = {"upper": relaxation_bound(family) if old is None or old.upper is None else old.upper}
    record = Record(
        **{key: row[key] for key in ("env", "instance", "parameters")},
        digest=None,
        value=estimate.mean,
        error=estimate.error,
        leads={name: (lead.mean, lead.error) for name, lead in leads.items()},
        optimum=_optimum(row),
        criterion="per period" if model.dynamics.horizon is None else "per episode",
        training=training,
        discarded=() if old is None else (*old.discarded, old.training),
        **bound,
    )
    return store.write(record, content if kept else None)


def _optimum(row: Row) -> tuple[float, float, float] | None:
    exact = row["exact"] and are_exact(row["lower"], row["upper"])
    return (row["lower"], row["value"], row["upper"]) if exact else None


def _updated(record: Record, **changes: Any) -> Record:
    policy = record.path("npz").read_bytes() if record.digest else None
    return store.write(record.model_copy(update=changes), policy)


def _budget(given: argparse.Namespace) -> dict[str, Any]:
    return {"seed": given.seed, "minutes": None if given.steps else given.minutes, "steps": given.steps}


def _is_done(record: Record, given: argparse.Namespace) -> bool:
    budget = _budget(given)
    runs = (record.training, *record.discarded)
    return not given.again or any(run.model_dump(include=set(budget)) == budget for run in runs)


@contextmanager
def _claim(row: Row) -> Iterator[bool]:
    """Whether this process has the instance to itself. The claim ends with the process, however it ends."""
    name = hashlib.sha256(f"{store.folder().resolve()} {row['env']} {row['instance']}".encode()).hexdigest()
    with Path(tempfile.gettempdir(), f"inv-envs-pretrain-{name[:16]}.lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            yield False
        else:
            yield True


def summary(record: Record) -> str:
    """A record in one line."""
    size = abs(record.value) or 1.0
    text = f"{'kept' if record.digest else 'not kept'}: {record.value:.6g} +- {record.error / size:.3%}"
    if record.digest and record.error > PRECISION * size:
        text += " (too wide: run again with --revalue and more --trials)"
    if record.leads:
        name = min(record.leads, key=record.leads.__getitem__)
        text += ", lead over {} {:.2%} +- {:.2%}".format(name, *(each / size for each in record.leads[name]))
    if record.optimum is not None:
        text += f", gap to the optimum {(record.optimum[1] - record.value) / size:.3%}"
    return text


def _work_on(row: Row, given: argparse.Namespace) -> str:
    old = store.records(row["env"]).get(row["instance"])
    if old is None or given.replace or not old.is_for(row["parameters"]):
        return "has no record" if given.revalue else summary(remake(row, None, given))
    if not _is_done(old, given):
        return summary(remake(row, old, given))
    if old.optimum != _optimum(row):
        old = _updated(old, optimum=_optimum(row))
    if given.revalue and old.digest and old.error > PRECISION * abs(old.value):
        model = entry(old.env).model_class(**old.parameters)
        estimate = value(family_of(model), old.policy(model), given.trials)
        old = _updated(old, value=estimate.mean, error=estimate.error)
    return f"was done, {summary(old)}"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", help="default: all")
    parser.add_argument("--suite", choices=list_suites(), help="its members, not the envs' own instances")
    parser.add_argument(
        "--instance",
        action="append",
        metavar="GLOB",
        help="only these; repeatable. Default: all of a suite, or else those with no exact stored optimum",
    )
    parser.add_argument("--minutes", type=float, default=5.0, help="CPU minutes of training for each")
    parser.add_argument(
        "--steps", type=int, help="a budget in steps instead, with which a seed repeats exactly"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=TRIALS, help="the most evaluation runs for a value")
    parser.add_argument("--costly", action="store_true", help="race the family's costly agents too")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--again", action="store_true", help="try this seed and budget too, and keep the better"
    )
    mode.add_argument("--replace", action="store_true", help="ignore and overwrite the records")
    mode.add_argument("--revalue", action="store_true", help="train nothing; narrow values that are too wide")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Work through what the command line picks."""
    parser = _parser()
    given = parser.parse_args(arguments)
    if not 0 < given.minutes < math.inf or given.trials < 1 or given.seed < 0 or (given.steps or 1) < 1:
        parser.error("--minutes, --steps and --trials must be positive, and --seed at least 0")
    try:
        envs = [entry(each).id for each in given.envs or inv_envs.env_ids()]
    except inv_envs.ParameterError as error:
        parser.error(str(error))
    rows = suite(given.suite) if given.suite else [row for each in envs for row in list_instances(each)]
    rows = [row for row in rows if row["env"] in envs and (given.instance or given.suite or not row["exact"])]
    rows = [row for row in rows if any(fnmatchcase(row["instance"], each) for each in given.instance or "*")]
    rows = [row for row in rows if not entry(row["env"]).model_class(**row["parameters"]).dynamics.recording]
    if not rows:
        parser.error("no instance matches")
    for row in rows:
        with _claim(row) as mine, threadpool_limits(1, user_api="blas"):
            began = time.process_time()
            outcome = _work_on(row, given) if mine else "is another process's"
            print(
                row["env"], row["instance"], outcome, f"({time.process_time() - began:.0f} CPU s)", flush=True
            )
    size = sum(path.stat().st_size for path in store.folder().glob("*.npz"))
    print(f"The policies take {size / 1e6:.2f} MB.")


if __name__ == "__main__":
    main()
