"""What users' learners share: their agents may be anything that `evaluate` takes."""

import io
import pickle
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from inv_envs.baselines.scoring.adapters.actors import make_actor
from inv_envs.baselines.scoring.adapters.seeding import global_generators
from inv_envs.baselines.scoring.adapters.wrappers import Wrappers
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.own.signature import check_call, defaults_of
from inv_envs.baselines.training.protocol import PICKLE_FILE, BaseLearner
from inv_envs.baselines.training.source import EnvSource
from inv_envs.baselines.training.task import Task
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write

__all__ = ["OwnLearner"]


class OwnLearner(BaseLearner):
    """A `function(task, **settings)` that returns an agent. A stored run has none, and can only load."""

    one_thread = False

    def __init__(
        self,
        name: str,
        function: Callable[..., Any] | None = None,
        uses_simulator: bool = False,
        batched: bool = False,
    ) -> None:
        super().__init__(name, uses_simulator)
        self.function, self.batched = function, batched

    def __call__(self, task: Task, /, *arguments: Any, **settings: Any) -> Any:
        """The function itself, so that one learner can build on another."""
        assert self.function is not None
        if not isinstance(task, Task):
            raise ParameterError(f"{self.name} is a learner, so it is run by train(env, learner, steps=...).")
        return self.function(task, *arguments, **settings)

    def __repr__(self) -> str:
        return f"<learner {self.name}>"

    def configure(self, source: EnvSource, budget: Budget, changes: Mapping[str, Any]) -> dict[str, Any]:
        assert self.function is not None
        check_call(self.name, self.function, changes, "task", "setting")
        return defaults_of(self.function) | dict(changes)

    def learn(self, task: Task, settings: dict[str, Any]) -> Any:
        """Runs the function on one thread, as ours run, and with the global generators seeded."""
        with ExitStack() as stack:
            with task.meter.paused():
                if torch := sys.modules.get("torch"):
                    stack.callback(torch.set_num_threads, torch.get_num_threads())
                    torch.set_num_threads(1)
                    torch.optim.SGD([torch.zeros(1)])  # A process's first optimizer takes seconds of imports.
                stack.enter_context(threadpool_limits(1, user_api="blas"))
                stack.enter_context(global_generators(task.seed))
                _compile(task.source)
            agent = self(task, **settings)
        if agent is None:
            raise ParameterError(f"{self.name} returned nothing. End it with `return agent`.")
        return agent

    def save(self, agent: Any, folder: Path) -> None:
        try:
            content = cloudpickle.dumps(
                _PickledSB3(agent) if hasattr(agent, "get_vec_normalize_env") else agent
            )
        except Exception as error:  # The curve and the score are worth keeping without it.
            warnings.warn(
                f"The run is saved without its agent, which cannot be pickled: {error}", stacklevel=2
            )
            return
        with atomic_write(folder / PICKLE_FILE) as file:
            file.write(content)

    def load(self, folder: Path, source: EnvSource, record: Mapping[str, Any], trust: bool) -> Any:
        path = folder / PICKLE_FILE
        if not path.is_file():
            raise ParameterError(
                f"{folder} has no {PICKLE_FILE}; the curve and the score are in its run.json."
            )
        if not trust:
            raise ParameterError(
                f"The agent of the learner {self.name} is a pickle, which can run any code when it is "
                f"opened. If you trust {folder}, use load_run(folder, trust=True), or the option trust=true "
                "on the command line and in a sweep."
            )
        try:
            return pickle.loads(path.read_bytes())
        except Exception as error:  # A damaged pickle can raise anything.
            raise ParameterError(f"Cannot load {path}: {error!r}.") from error

    def predict(
        self,
        agent: Any,
        source: EnvSource,
        settings: Mapping[str, Any],
        observation: Any,
        state: Any,
        episode_start: Any,
        deterministic: bool,
        action_masks: Any,
    ) -> Any:
        """Calls the agent as scoring does. All envs of a batch must start their episodes together."""
        batch = np.atleast_2d(observation)
        if state is None or np.all(episode_start):
            envs: Any = SimpleNamespace(num_envs=len(batch), action_masks=lambda: envs.masks())
            seed = 0 if deterministic else int(np.random.randint(2**31))
            actor = make_actor(agent, envs, deterministic, source.action_space, self.batched, seed)
            env = source.make() if hasattr(agent, "get_env") else source.env_id  # SB3's are held against it.
            state = envs, Wrappers(env, agent).vector_transform(), actor
        envs, transform, actor = state
        envs.masks = lambda: source.action_masks(batch) if action_masks is None else action_masks
        actions = np.asarray(actor(transform(batch)))
        return actions if np.ndim(observation) == 2 else actions[0], state


class _PickledSB3:
    """Unpickles to an SB3 model. It goes through SB3's own format, which leaves out envs and buffers."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __reduce__(self) -> tuple[Any, ...]:
        model, file = self._model, io.BytesIO()
        model.save(file)
        return _load_sb3, (type(model), file.getvalue(), model.get_vec_normalize_env())


def _load_sb3(kind: Any, content: bytes, vec_normalize: Any) -> Any:
    model = kind.load(io.BytesIO(content), device="cpu")
    if vec_normalize is not None:  # As in `load_vec_normalize`.
        vars(vec_normalize).update(training=False, class_attributes={})
        model._vec_normalize_env = vec_normalize
    return model


def _compile(source: EnvSource) -> None:
    """Take one step of a spare env, so that no budget pays for compiling the model's kernels."""
    envs = source.make_vec(2)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
