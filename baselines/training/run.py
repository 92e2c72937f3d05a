"""The result of training, and how it is saved and loaded."""

import os
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np

from inv_envs.agents.core.policy import Agent
from inv_envs.agents.learned import LearnedPolicy, load_policy, save_policy
from inv_envs.arrays import Array
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.records import read_record, write_record
from inv_envs.baselines.scoring.adapters.wrappers import stack_frames
from inv_envs.baselines.training.settings import Settings, needs_torch
from inv_envs.core.interface import Interface
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write, expanded, writable_folder
from inv_envs.registry import entry, env_ids

__all__ = ["Run", "load_run", "weights_of"]

_FORMAT = "inv-envs-run"
_SB3_FILE, _POLICY_FILE = "model.zip", "policy.npz"


def weights_of(folder: str | os.PathLike[str]) -> Path:
    """The file beside `run.json` that holds a saved run's weights."""
    policy = expanded(folder) / _POLICY_FILE
    return policy if policy.exists() else policy.with_name(_SB3_FILE)


@dataclass
class Run:
    """A trained model with its settings, learning curve and score, as `train` returns it.

    A run is itself an agent, so it can be scored with `evaluate(run, run.make_env())`.

    Attributes:
        model: The SB3 model. For "fitted-pi", an `Agent` whose `policy` is a `LearnedPolicy`.
        parameters: All parameters of the env.
        steps: The number of env steps used in training. The last update is always completed, so this may
            exceed `budget`.
        seconds: The CPU time of training.
        curve: The learning curve: `steps`, `seconds`, `value` and `gap` at each short evaluation during
            training. `gap` is None if the env has no reference value to compare with.
        score: The final evaluation's `Score` as a dict. It is empty if the run was interrupted.
        budget: The requested budget: `{"steps": ...}` or `{"minutes": ...}`. None if a saved run did not
            record it.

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

    def __post_init__(self) -> None:
        self.problem = entry(self.env_id).model_class(**self.parameters)
        interface = Interface(self.problem.dynamics, self.normalize)
        self.observation_space, self.action_space = interface.observation_space, interface.action_space

    def make_env(self, **changes: Any) -> gym.Env[Any, Any]:
        """The env that the model was trained on, with any `changes` to its parameters."""
        return gym.make(self.env_id, **self.parameters | {"normalize": self.normalize} | changes)

    def predict(
        self,
        observation: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, tuple[Array, ...] | None]:
        """SB3's `predict` on the env's own observations. `state` carries the stacked frames."""
        if isinstance(self.model, Agent):
            return self.model.predict(observation, state, episode_start)
        observation, depth = np.asarray(observation), self.settings["frame_stack"]
        options = {}
        if self.algorithm == "maskable-ppo":
            if action_masks is None:
                units = Interface(self.problem.dynamics, self.normalize).decode(np.atleast_2d(observation))
                action_masks = self.problem.action_masks(units)
            options["action_masks"] = action_masks
        if depth == 1:
            return self.model.predict(observation, state, episode_start, deterministic, **options)
        frames = None
        if state is not None:
            frames = np.where(
                np.reshape(False if episode_start is None else episode_start, (-1, 1)), 0, state[0]
            )
        frames = stack_frames(frames, np.atleast_2d(observation), depth)
        inner = state[1:] or None if state else None
        stacked = frames if observation.ndim == 2 else frames[0]
        actions, inner = self.model.predict(stacked, inner, episode_start, deterministic, **options)
        return actions, (frames, *(inner or ()))

    def spent(self) -> str:
        """The steps and time of training, as text: "24,576 steps (17,000 asked) in 3 CPU s"."""
        asked = (self.budget or {}).get("steps", self.steps)
        remark = "" if asked == self.steps else f" ({asked:,} asked)"
        return f"{self.steps:,} steps{remark} in {self.seconds:.0f} CPU s"

    def to_dict(self) -> dict[str, Any]:
        """Everything but the `model`, as JSON values."""
        kind = type(self.problem)
        stored = {name: getattr(self, name) for name in _STORED}
        return stored | {"model_class": f"{kind.__module__}:{kind.__qualname__}"}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the weights and `run.json` into a folder that holds no run yet."""
        folder = claim_folder(folder)
        if isinstance(self.model, Agent):
            save_policy(cast(LearnedPolicy, self.model.policy), folder / _POLICY_FILE)
        else:
            with atomic_write(folder / _SB3_FILE) as file:
                self.model.save(file)
        write_record(folder / "run.json", _FORMAT, self.to_dict())


_STORED = tuple(field.name for field in fields(Run) if field.name != "model")
_REQUIRED = tuple(field.name for field in fields(Run) if field.name in _STORED and field.default is MISSING)


def claim_folder(folder: str | os.PathLike[str]) -> Path:
    """Make sure that a run can be saved here without replacing another."""
    folder = expanded(folder)
    if any((folder / name).exists() for name in ("run.json", _SB3_FILE, _POLICY_FILE)):
        raise ParameterError(f"{folder} holds a run already; choose another folder, or delete that one.")
    return writable_folder(folder)


def read_run(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a saved run's `run.json`. This needs no torch."""
    return read_record(expanded(folder) / "run.json", _FORMAT, _REQUIRED)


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


def load_run(folder: str | os.PathLike[str], env: str | None = None) -> Run:
    """Load a saved run. Only its settings and weights are read, and nothing is unpickled.

    Args:
        folder: The run's folder.
        env: For a run on your own model that is not registered yet, the model as "my_module:Shop". That
            module is imported. A module that is named only in the run's files is never imported.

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
    run = Run(None, **{name: record[name] for name in _STORED if name in record})
    if not needs_torch(run.algorithm):
        policy = load_policy(folder / _POLICY_FILE, run.problem)
        run.model = Agent(run.algorithm, policy, run.problem, run.normalize)
        return run
    require_extra("train", "Loading a trained run")
    from inv_envs.baselines.training.sb3.learner import build, restore

    run.model = build(run.algorithm, run.problem, run.normalize, Settings(**run.settings), None)
    try:
        restore(run.model, folder / _SB3_FILE)
    except Exception as error:
        raise ParameterError(f"Cannot read the weights in {folder / _SB3_FILE}: {error}") from error
    run.model.num_timesteps = run.steps
    return run
