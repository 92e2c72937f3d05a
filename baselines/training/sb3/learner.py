"""Building SB3 models from settings, and running them on a budget. Importing this needs the train extra."""

import inspect
import json
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack

from inv_envs.baselines.training.budget import Meter
from inv_envs.baselines.training.sb3.adapter import CenteredRewards, SB3VecEnv
from inv_envs.baselines.training.sb3.ordered import POLICIES
from inv_envs.baselines.training.settings import ALGORITHMS, Settings
from inv_envs.baselines.training.source import EnvSource
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.stored import check_finite
from inv_envs.registry import load

_SET_HERE = {"policy", "env", "seed", "device", "_init_setup_model"}


def check_options(algorithm: str, settings: Settings) -> None:
    """Refuse a setting that the algorithm's SB3 class does not take."""
    known = [
        name for name in inspect.signature(load(ALGORITHMS[algorithm])).parameters if name not in _SET_HERE
    ]
    for name in settings.options:
        if name not in known:
            own = [field for field in Settings.model_fields if field not in ("options", "learning_rate")]
            raise ParameterError(unknown_name(f"{algorithm} setting", name, [*own, *known]))


def build(
    algorithm: str, model: Model, normalize: bool, settings: Settings, seed: int | None
) -> BaseAlgorithm:
    """An untrained SB3 model on the native vector env."""
    return build_on(algorithm, EnvSource(model, normalize), settings, seed)


def build_on(algorithm: str, source: EnvSource, settings: Settings, seed: int | None) -> BaseAlgorithm:
    """`build`, on the envs of any source."""
    check_options(algorithm, settings)
    model = source.model
    limit = -1 if model.dynamics.horizon else settings.episode_steps
    native = source.make_vec(settings.envs, max_episode_steps=limit, autoreset_mode="SameStep")
    envs: VecEnv = SB3VecEnv(native, full_info=False, stagger=True)
    options = as_sb3_takes(settings.options)
    if settings.center_rewards:
        envs = CenteredRewards(envs, options.get("gamma", 0.99))
    if settings.frame_stack > 1:
        envs = VecFrameStack(envs, settings.frame_stack)
    network = {"net_arch": list(settings.net_arch), "activation_fn": getattr(torch.nn, settings.activation)}
    if algorithm != "a2c":  # One call for all of Adam's arithmetic; A2C uses RMSprop.
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-5}
    options["policy_kwargs"] = network | (options.get("policy_kwargs") or {})
    policy: Any = "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy"
    if settings.ordered_actions and not model.dynamics.decisions[0].continuous:
        policy = POLICIES.get(algorithm, policy)
    try:
        learner: Any = load(ALGORITHMS[algorithm])(
            policy, envs, learning_rate=settings.learning_rate, seed=seed, device="cpu", **options
        )
    except (AssertionError, TypeError, ValueError) as error:
        raise ParameterError(f"{algorithm} rejects the settings {settings.options}: {error}") from error
    if not isinstance(policy, str):
        learner.policy.action_net.begin_at(settings.initial_action, settings.initial_spread)
    return learner


def as_sb3_takes(stored: dict[str, Any]) -> dict[str, Any]:
    """Undo what JSON, TOML and the command line do to options: they have no tuples, and JSON no infinity."""
    options = dict(stored)
    if isinstance(options.get("train_freq"), list):
        options["train_freq"] = tuple(options["train_freq"])
    for limit in ("clip_range", "max_grad_norm"):
        if limit in options and options[limit] is None:
            options[limit] = math.inf
    return options


def restore(learner: BaseAlgorithm, path: Path) -> None:
    """Give a model from `build` all that training changed, from SB3's file and without unpickling."""
    _, weights, tensors = load_from_zip_file(path, load_data=False, device="cpu")
    learner.set_parameters(weights, device="cpu")
    for name, tensor in (tensors or {}).items():
        if name in ("log_ent_coef", "ent_coef_tensor"):
            getattr(learner, name).data = tensor.data
    with zipfile.ZipFile(path) as archive:
        saved = json.loads(archive.read("data"))
    if hasattr(learner, "exploration_rate"):
        learner.exploration_rate = float(saved["exploration_rate"])


def check_weights(learner: BaseAlgorithm, path: Path) -> None:
    """Refuse a loaded model whose policy holds NaN, with which it would order nonsense."""
    check_finite(path, {name: each.numpy(force=True) for name, each in learner.policy.state_dict().items()})


class BudgetCallback(BaseCallback):
    """Ends training when its budget is spent, and lowers the learning rate and exploration on the way.

    Time is the CPU time of the training thread, less what `report(progress)` takes after each update.
    """

    def __init__(
        self, steps: int | None, seconds: float | None, report: Callable[["BudgetCallback"], None]
    ) -> None:
        super().__init__()
        self._steps, self._seconds, self._report = steps, seconds, report
        self.seconds = self.progress = 0.0
        self.steps = 0

    def run(self, learner: Any, meter: Meter | None = None) -> None:
        """Train an SB3 model until the budget is spent. A `meter` brings its own budget."""
        rate, entropy = learner.learning_rate, getattr(learner, "ent_coef", None)
        self._entropy = entropy if isinstance(entropy, int | float) else None
        schedules = {"lr_schedule": lambda _: rate * (1 - self.progress)}
        if hasattr(learner, "exploration_schedule"):
            explore = learner.exploration_schedule
            schedules["exploration_schedule"] = lambda _: explore(1 - self.progress)
        original = {name: getattr(learner, name) for name in schedules}
        vars(learner).update(schedules)
        learner.set_logger(Logger(None, []))
        self._meter = meter or Meter(self._steps, self._seconds or 1)
        try:
            learner.learn(2**62, callback=self, log_interval=None)
        finally:  # SB3 would pickle these closures into the saved model.
            vars(learner).update(original)
            learner.num_timesteps = self.steps  # SB3 also counts a last rollout that it never learns from.

    @property
    def losses(self) -> dict[str, float]:
        """What SB3 logged in its latest update."""
        return dict(self.model.logger.name_to_value)

    def _on_rollout_start(self) -> None:
        self._meter.count(self.model.num_timesteps - self.steps)
        self.steps, self.seconds = self.model.num_timesteps, self._meter.seconds
        self.progress = self._meter.progress
        if self._entropy is not None:
            vars(self.model)["ent_coef"] = entropy = self._entropy * (1 - self.progress)
            if hasattr(self.model, "ent_coef_tensor"):  # SAC reads only this copy.
                self.model.ent_coef_tensor.fill_(entropy)
        with self._meter.paused():
            self._report(self)

    def _on_step(self) -> bool:
        return self.progress < 1


@contextmanager
def one_plain_thread() -> Iterator[None]:
    """Small networks train fastest on one thread, and without torch's checks of each distribution."""
    threads, checks = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checks)
