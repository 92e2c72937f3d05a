"""The pretrained policies: for each instance a JSON record, and beside it the policy if it was kept."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from inv_envs import registry
from inv_envs.agents.learned import ContinuousPolicy, LearnedPolicy, load_policy
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write
from inv_envs.inputs.stored import check_format, damaged, reading, validated

__all__ = ["PRETRAINED", "Record", "Training", "find", "folder", "pretrained", "records", "write"]

PRETRAINED = "pretrained"
"""The agent's name."""


class Training(BaseModel, frozen=True, allow_inf_nan=False):
    """One run of the learner: its budget in `minutes` or `steps`, and what it spent."""

    algorithm: str = "fitted-pi"
    seed: int
    minutes: float | None
    steps: int | None
    cpu_seconds: float
    steps_taken: int
    settings: dict[str, Any]


class Record(BaseModel, frozen=True, allow_inf_nan=False):
    """The metadata and results of one instance's pretrained policy. Values are as in `Solution`.

    Attributes:
        parameters: The instance's parameters, as `list_instances` gives them.
        digest: The hash of the policy's file. None if it was not kept, because another agent was as good.
        error: The 95% half-width of `value`, which is estimated on seeds not used for training or selection.
        leads: For each competing agent, how much more this policy earns, and the 95% half-width of that.
        solver_version: The `Family.version`, if this policy beats the solver's inexact one.
        upper: An upper bound on the optimum, of the kind `bound_kind`.
        optimum: The lower bound, the value and the upper bound of an exact solve, where one is stored.
        training: The run that made the policy.
        discarded: Other training runs, whose policies were worse.
    """

    format: Literal["inv-envs-pretrained"] = "inv-envs-pretrained"
    version: Literal[1] = 1
    env: str
    instance: str
    parameters: dict[str, Any]
    digest: str | None
    value: float
    error: float
    leads: dict[str, tuple[float, float]]
    solver_version: int | None = None
    upper: float | None = None
    bound_kind: Literal["proven", "numerical", "statistical"] = "proven"
    confidence: float | None = None
    optimum: tuple[float, float, float] | None = None
    criterion: str
    training: Training
    discarded: tuple[Training, ...] = ()

    @property
    def value_interval(self) -> tuple[float, float]:
        """The 95% interval of `value`."""
        return self.value - self.error, self.value + self.error

    def is_for(self, parameters: Mapping[str, Any]) -> bool:
        """Whether the instance still has the `parameters` that the policy learned on."""
        return _alike(self.parameters, json.loads(json.dumps(dict(parameters), default=repr)))

    def path(self, ending: str) -> Path:
        """The path of the record ("json") or of its policy ("npz")."""
        return folder() / f"{self.env}.{self.instance}.{ending}"

    def policy(self, model: Model) -> LearnedPolicy | ContinuousPolicy:
        """Load the stored policy, and check it against `digest`."""
        path = self.path("npz")
        policy = load_policy(path, model)
        if _digest(path.read_bytes()) != self.digest:
            raise ParameterError(f"{path} is not the policy whose value {self.path('json').name} records.")
        return policy

    def guide(self, model: Model) -> LearnedPolicy | None:
        """The stored policy if it has a value function, which is a control variate for any policy."""
        policy = self.policy(model)
        return policy if isinstance(policy, LearnedPolicy) else None

    @cached_property
    def _all_parameters(self) -> dict[str, Any]:
        with reading(self.path("json"), "parameters"):
            return registry.entry(self.env).model_class(**self.parameters).parameters()


def folder() -> Path:
    """The folder of pretrained policies: INV_ENVS_PRETRAINED, or the one in this package."""
    given = os.environ.get("INV_ENVS_PRETRAINED")
    return Path(given).expanduser() if given else Path(__file__).parent / "pretrained"


def records(env_id: str) -> dict[str, Record]:
    """An env's records by instance, including those whose policy was not kept."""
    paths = sorted(path for path in folder().glob("*.json") if path.name.startswith(f"{env_id}."))
    found = [_parsed(path, path.read_bytes()) for path in paths]
    return {each.instance: each for each in found}


def find(model: Model) -> Record | None:
    """The record of a kept policy for a model of this class and these parameters, however they were given."""
    if not registry.is_registered(model):
        return None
    kept = [each for each in records(registry.entry_of(model).id).values() if each.digest]
    parameters = model.parameters() if kept else {}
    # Building a record's model can import SciPy's distributions, so numbers and names rule most out first.
    near = (each for each in kept if not _plainly_differ(each.parameters, parameters))
    return next((each for each in near if _alike(each._all_parameters, parameters)), None)


def _plainly_differ(given: dict[str, Any], parameters: dict[str, Any]) -> bool:
    pairs = ((value, parameters.get(name)) for name, value in given.items())
    return any(
        (isinstance(ours, int | float) and isinstance(theirs, int | float) and not _alike(ours, theirs))
        or (isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() != theirs.keys())
        for ours, theirs in pairs
    )


def pretrained(model: Model) -> LearnedPolicy | ContinuousPolicy:
    """The shipped policy that was learned on exactly this instance."""
    if (record := find(model)) is None:
        raise ParameterError(
            f"No pretrained policy has the parameters of this {type(model).__name__}. `inv-envs list` marks "
            'the instances that have one, and train(env, "fitted-pi") learns one for any instance.'
        )
    return record.policy(model)


def write(record: Record, policy: bytes | None) -> Record:
    """Store a record with the content of its policy's file, or with None if the policy is not kept."""
    record = Record.model_validate(record.model_dump() | {"digest": policy and _digest(policy)})
    if policy is not None:
        with atomic_write(record.path("npz")) as file:
            file.write(policy)
    with atomic_write(record.path("json")) as file:
        file.write((json.dumps(record.model_dump(), indent=1, allow_nan=False) + "\n").encode())
    if policy is None:
        record.path("npz").unlink(missing_ok=True)
    return record


@lru_cache(maxsize=1024)
def _parsed(path: Path, content: bytes) -> Record:
    try:
        stored = json.loads(content)
    except ValueError as error:
        raise damaged(path, error) from None
    if isinstance(stored, dict) and (version := stored.get("version")) != 1:
        raise ParameterError(f"{path} is damaged, or needs a newer inv-envs: its version is {version!r}.")
    check_format(path, stored, "inv-envs-pretrained", 1)
    record = validated(path, Record, stored)
    if record.path("json").name != path.name:
        raise damaged(path, f"its env and instance are those of {record.path('json').name}")
    return record


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _alike(ours: Any, theirs: Any) -> bool:
    """Equality up to the rounding error that probabilities pick up when saved to a file and read back."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return ours.keys() == theirs.keys() and all(_alike(ours[key], theirs[key]) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_alike, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-10, abs_tol=1e-15)
    return bool(ours == theirs)
