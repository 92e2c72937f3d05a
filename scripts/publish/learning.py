"""Training for the scripts. Each finished run is kept in build/, so that an interrupted script resumes."""

import hashlib
import inspect
import json
import tempfile
from pathlib import Path

import numpy as np

from inv_envs.agents.best.store import Training
from inv_envs.agents.learned import ContinuousPolicy, LearnedPolicy, load_policy, read_details, save_policy
from inv_envs.baselines.training.budget import Budget, Meter
from inv_envs.baselines.training.catalog import built_in
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task
from inv_envs.core.model import Model

KEPT = Path(__file__).resolve().parents[2] / "build" / "learned"


def learn(model: Model, algorithm: str, seed: int, budget: Budget) -> tuple[bytes, Training]:
    """The file of the policy that `train` would learn with this seed and budget, and that run's record."""
    learner, source = built_in(algorithm), EnvSource(model)
    settings = learner.configure(source, budget, {})
    stored = learner.stored(settings)
    code = [path.read_text() for path in sorted(Path(inspect.getfile(type(learner))).parent.glob("*.py"))]
    key = json.dumps([type(model).__name__, model.parameters(), seed, budget.to_dict(), stored, code])
    path = KEPT / f"{algorithm}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npz"
    if not path.exists():
        meter = Meter(budget.steps, budget.seconds)
        training_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        agent = learner.learn(Task(source, training_seed, budget, meter, True, lambda *_: None), settings)
        spent = {"cpu_seconds": round(meter.seconds, 1), "steps_taken": meter.steps}
        save_policy(agent.policy, path, compact=True, details=spent)
    run = {"algorithm": algorithm, "seed": seed, "minutes": budget.minutes, "steps": budget.steps}
    return path.read_bytes(), Training.model_validate(run | read_details(path) | {"settings": stored})


def policy_of(content: bytes, model: Model) -> LearnedPolicy | ContinuousPolicy:
    """The policy in a file. Its weights are rounded, and that is the policy that users get."""
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "policy.npz")).write_bytes(content)
        return load_policy(path, model)
