"""The result of training, and how it is saved and loaded."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym

from inv_envs.agents.core.limits import without_default_limits
from inv_envs.arrays import Array
from inv_envs.baselines.records import CurvePoint, read_record, write_record
from inv_envs.baselines.training.budget import overrun
from inv_envs.baselines.training.catalog import LEARNERS, built_in, needs_simulator
from inv_envs.baselines.training.own.base import OwnLearner
from inv_envs.baselines.training.protocol import SB3_FILE, WEIGHT_FILES, BaseLearner
from inv_envs.baselines.training.source import EnvSource, PoolSource
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.files import expanded, writable_folder
from inv_envs.inputs.parameters import Count, NonNegative, Positive
from inv_envs.inputs.stored import Schema, reading
from inv_envs.pool.instances import InstancePool
from inv_envs.registry import entry, env_ids

__all__ = ["Run", "load_run", "weights_of"]

_FORMAT = "inv-envs-run"


def weights_of(folder: str | os.PathLike[str]) -> Path:
    """The file beside `run.json` that holds a saved run's weights."""
    paths = [expanded(folder) / name for name in WEIGHT_FILES]
    return next((path for path in paths if path.exists()), expanded(folder) / SB3_FILE)


@dataclass
class Run:
    """A trained model with its settings, learning curve and score, as `train` returns it.

    A run is itself an agent, so it can be scored with `evaluate(run, run.make_env())`.

    Attributes:
        model: The SB3 model. For "fitted-pi", an `Agent` whose `policy` is a `LearnedPolicy`. For your
            own learner, the agent that it returned.
        algorithm: The name of a built-in learner, or "module:name" for your own.
        parameters: All parameters of the env; for a pool, of its first training instance.
        steps: The number of env steps used in training. The last update is always completed, so this may
            exceed `budget`.
        seconds: The CPU time of training.
        curve: The learning curve: `steps`, `seconds`, `value` and `gap` at each short evaluation during
            training. `gap` is None if the env has no reference value to compare with.
        score: The final evaluation's `Score`, or a pool's `PoolScore`, as a dict. It is empty if the run
            was interrupted.
        budget: The requested budget: `{"steps": ...}` or `{"minutes": ...}`. None if a saved run did not
            record it.
        uses_simulator: Whether the learner used the model's transition, and did not only step envs.
        batched: Whether `model` is a function of a batch of observations.
        pool: The keywords of the `InstancePool` that it trained on, if any.
        notes: What a reader should know about the training. They are among the score's notes too.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.baselines import train
        >>> env = gym.make("LostSales-v0", lead_time=1)
        >>> run = train(env, "fitted-pi", steps=1000, curve_points=0)
        >>> run.budget, run.steps
        ({'steps': 1000}, 1024)
        >>> observation, _ = env.reset(seed=0)
        >>> action, _ = run.predict(observation)
        >>> env.action_space.contains(action)
        True
    """

    model: Any
    env_id: str
    parameters: dict[str, Any]
    normalize: bool
    algorithm: str
    settings: dict[str, Any]
    seed: int
    steps: int
    seconds: float
    curve: list[dict[str, Any]]
    score: dict[str, Any]
    versions: dict[str, str]
    budget: dict[str, float] | None = None
    uses_simulator: bool = False
    batched: bool = False
    pool: dict[str, Any] | None = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        kind = entry(self.env_id).model_class
        self._given = without_default_limits(kind, self.parameters)
        self.problem = kind(**self._given)
        keywords: dict[str, Any] = {**(self.pool or {}), "env_id": self.env_id}
        pool = None if self.pool is None else InstancePool(**keywords)
        self.source = source = EnvSource(self.problem, self.normalize) if pool is None else PoolSource(pool)
        self.observation_space, self.action_space = source.observation_space, source.action_space
        self.uses_simulator = self.uses_simulator or needs_simulator(self.algorithm)

    @cached_property
    def _learner(self) -> BaseLearner:
        if self.algorithm in LEARNERS:
            return built_in(self.algorithm, "Loading a trained run")
        if ":" not in self.algorithm:
            raise ParameterError(unknown_name("algorithm", self.algorithm, LEARNERS))
        return OwnLearner(self.algorithm, batched=self.batched)

    @property
    def agent(self) -> Any:
        """What is scored: the agent that your own learner returned, and otherwise the run itself."""
        return self if self.algorithm in LEARNERS else self.model

    @property
    def overrun(self) -> float:
        """The fraction by which training passed its budget. It is 0 unless that is more than a tenth."""
        return overrun(self.budget, self.steps, self.seconds)

    def make_env(self, **changes: Any) -> gym.Env[Any, Any]:
        """The env that the model was trained on, with any `changes` to its parameters.

        For a pool, `changes` are one instance, as for `InstancePool.make`.
        """
        if self.source.pool is not None:
            return self.source.pool.make(changes or None)
        return gym.make(self.env_id, **self._given | {"normalize": self.normalize} | changes)

    def predict(
        self,
        observation: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, tuple[Array, ...] | None]:
        """SB3's `predict` on the env's own observations. `state` carries the stacked frames."""
        given = observation, state, episode_start, deterministic, action_masks
        return self._learner.predict(self.model, self.source, self.settings, *given)

    def spent(self) -> str:
        """The steps and time of training, as text: "24,576 steps (24,000 asked) in 3 CPU s"."""
        asked = (self.budget or {}).get("steps", self.steps)
        remark = "" if asked == self.steps else f" ({asked:,} asked)"
        mark = f", {self.overrun:.0%} over budget" if self.overrun else ""
        return f"{self.steps:,} steps{remark} in {self.seconds:.0f} CPU s{mark}"

    def to_dict(self) -> dict[str, Any]:
        """Everything but the `model`, as JSON values."""
        kind = type(self.problem)
        stored = {name: getattr(self, name) for name in _STORED}
        return stored | {"model_class": f"{kind.__module__}:{kind.__qualname__}"}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the weights and `run.json` into a folder that holds no run yet."""
        folder = claim_folder(folder)
        self._learner.save(self.model, folder)
        write_record(folder / "run.json", _FORMAT, self.to_dict())


_STORED = tuple(field.name for field in fields(Run) if field.name != "model")


class _Record(Schema):
    """The fields of `run.json`."""

    env_id: str
    parameters: dict[str, Any]
    normalize: bool
    algorithm: str
    settings: dict[str, Any]
    seed: Count
    steps: Count
    seconds: NonNegative
    curve: list[CurvePoint]
    score: dict[str, Any]
    versions: dict[str, str]
    budget: dict[Literal["steps", "minutes"], Positive] | None = None
    uses_simulator: bool = False
    batched: bool = False
    pool: dict[str, Any] | None = None
    model_class: str | None = None


def claim_folder(folder: str | os.PathLike[str]) -> Path:
    """Make sure that a run can be saved here without replacing another."""
    folder = expanded(folder)
    if any((folder / name).exists() for name in ("run.json", *WEIGHT_FILES)):
        raise ParameterError(f"{folder} holds a run already; choose another folder, or delete that one.")
    return writable_folder(folder)


def read_run(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a saved run's `run.json`. This needs no torch."""
    return read_record(expanded(folder) / "run.json", _FORMAT, schema=_Record)


def env_of_run(record: dict[str, Any], env: str | None = None) -> str:
    """The id of a stored run's env in this process. Only the user's `env` can trigger an import."""
    stored, kind = record["env_id"], str(record.get("model_class") or "my_module:MyModel")
    if env is not None:
        given = entry(env)
        if given.id == stored or given.model_class.__qualname__ == kind.partition(":")[2]:
            return given.id
    if stored in env_ids():
        return stored
    if env is not None:
        raise ParameterError(f"This run was trained on {stored} ({kind}), not on {env}.")
    if kind.startswith("__main__:"):
        kind = kind.replace("__main__", "your_script", 1)
    raise ParameterError(
        f"This run was trained on {stored}, which is not registered here. For safety, loading a run never "
        "imports a module named in its files. Register the model first, or pass it yourself: "
        f"load_run(folder, {kind!r}), or inv-envs evaluate FOLDER {kind}"
    )


def load_run(folder: str | os.PathLike[str], env: str | None = None, *, trust: bool = False) -> Run:
    """Load a saved run. Only its settings and weights are read, and without `trust` nothing is unpickled.

    Args:
        folder: The run's folder.
        env: For a run on your own model that is not registered yet, the model as "my_module:Shop". That
            module is imported. A module that is named only in the run's files is never imported.
        trust: Allow a run of a user's own learner to open. Its agent is a pickle, which can run any code.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.baselines import load_run, train
        >>> env = gym.make("LostSales-v0", lead_time=1)
        >>> trained = train(env, "fitted-pi", steps=1000, curve_points=0, out="my-run")
        >>> run = load_run("my-run")
        >>> run.algorithm, run.env_id, run.steps
        ('fitted-pi', 'LostSales-v0', 1024)
    """
    folder = expanded(folder)
    record = read_run(folder)
    record["env_id"] = env_of_run(record, env)
    with reading(folder / "run.json", "parameters"):
        entry(record["env_id"]).model_class(**record["parameters"])
    with reading(folder / "run.json", "pool"):
        run = Run(None, **{name: record[name] for name in _STORED if name in record})
    with reading(folder / "run.json", "algorithm"):
        learner = run._learner
    run.model = learner.load(folder, run.source, record, trust is True)
    return run
