"""`InstancePool`. It imports the envs on first use, so that `import inv_envs` stays quick."""

import copy
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium as gym

from inv_envs import registry
from inv_envs.errors import ParameterError

if TYPE_CHECKING:
    from gymnasium.vector import AutoresetMode

    from inv_envs.core.model import Model
    from inv_envs.pool.vector import PoolVectorEnv
    from inv_envs.pool.views import PoolView

__all__ = ["InstancePool"]

Instance: TypeAlias = Mapping[str, Any] | str
_NAMED = "inv_envs.baselines.suites.instances:instances_named"


class InstancePool:
    """Training and test instances of one env, behind one pair of spaces and one scaling of observations.

    An observation holds the variables of all instances, then the shown parameters. Variables that an instance
    lacks are zero. An action beyond an instance's own limit counts as that limit, and is masked as illegal.

    Args:
        env_id: A registered env id. Its instances must share their decisions.
        train: The instances to learn on. Each is a dict of parameters, or the name of an instance, or the
            name of a suite, which stands for its members.
        test: The instances that `evaluate_pool` scores, given in the same way.
        show: The parameters to append to the observation. A distribution shows as its mean and standard
            deviation, a list entry by entry, and a word as an indicator.
        normalize: Whether to scale the observations, and to divide each instance's rewards by its own
            `reward_scale`.

    Attributes:
        train: The parameters of each training instance.
        test: The parameters of each test instance.
        test_names: A name for each test instance.
        observation_space: The observation space of one env.
        action_space: The action space of one env.
        observation_names: The name of each entry of an observation.

    Example:
        >>> import inv_envs
        >>> train = [{"lead_time": 1}, {"lead_time": 3}]
        >>> pool = inv_envs.InstancePool("LostSales-v0", train, test=[{"lead_time": 2}], show=["lead_time"])
        >>> pool.observation_names
        ('stock', 'due_in_1', 'due_in_2', 'lead_time')
        >>> pool.make_vec(8).reset(seed=0)[0].shape, pool.make(pool.test[0]).reset(seed=0)[0].shape
        ((8, 4), (4,))
    """

    def __init__(
        self,
        env_id: str,
        train: Iterable[Instance] | Instance,
        test: Iterable[Instance] | Instance = (),
        show: Iterable[str] | str = (),
        *,
        normalize: bool = True,
    ) -> None:
        from inv_envs.pool.shared import SharedInterface

        if not isinstance(env_id, str):
            raise ParameterError(f'env_id should be an id such as "LostSales-v0", not {env_id!r}.')
        if not isinstance(normalize, bool):
            raise ParameterError(f"normalize should be True or False, not {normalize!r}.")
        self.env_id, self.normalize = registry.entry(env_id).id, normalize
        self.show = (show,) if isinstance(show, str) else tuple(show)
        self._keywords = {"env_id": env_id, "show": list(self.show), "normalize": normalize}
        _, self.train, self.train_models = self._read("train", train)
        self.test_names, self.test, self.test_models = self._read("test", test)
        if not self.train:
            raise ParameterError("train is empty; a pool needs at least one training instance.")
        self.shared = SharedInterface(self.train_models, self.test_models, self.show, normalize)
        interface = self.shared.interface
        self.observation_space, self.action_space = interface.observation_space, interface.action_space
        self.observation_names, self.action_names = interface.names, interface.decisions

    def _read(self, split: str, given: Any) -> tuple[list[str], list[dict[str, Any]], list["Model"]]:
        """The names, the parameters and the models of a split. It also joins the keywords of `to_dict`."""
        from inv_envs.core.spec import build_model, portable_keywords

        names, instances, models, stored = [], [], [], list[Any]()
        many = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
        for place, item in enumerate(given if many else [given]):
            try:
                for name, parameters in self._members(item).items():
                    models.append(build_model(registry.entry(self.env_id).model_class, parameters))
                    instances.append(portable_keywords(parameters, models[-1]))
                    names.append(name or _label(instances[-1]))
            except ParameterError as error:
                raise ParameterError(f"{split}[{place}]: {error}") from None
            stored.append(item if isinstance(item, str) else instances[-1])
        self._keywords[split] = copy.deepcopy(stored)
        return names, instances, models

    def _members(self, item: Any) -> Mapping[str, Mapping[str, Any]]:
        if isinstance(item, str):
            named: Any = registry.load(_NAMED)
            return named(self.env_id, item)
        if not isinstance(item, Mapping):
            raise ParameterError(f"An instance is a dict of parameters or a name, not {item!r:.60}.")
        return {"": item}

    def make(self, instance: Instance | None = None, **options: Any) -> gym.Env[Any, Any]:
        """One instance behind the pool's spaces, which `evaluate` scores against that instance's optimum.

        Args:
            instance: Its parameters or its name. Any instance that fits the spaces will do. By default the
                env draws a training instance for each episode.
            options: `max_episode_steps` or `render_mode`, as for `gym.make`.
        """
        from inv_envs.pool.views import PoolEnv

        if instance is None:
            return PoolEnv(self.shared, partial(self._training_env, options), len(self.train))
        parameters, *others = self._members(instance).values()
        if others:
            raise ParameterError(f"{instance!r} is a suite; give one instance, such as pool.test[0].")
        return self._view(parameters, options)

    def _training_env(self, options: Mapping[str, Any], index: int) -> "PoolView":
        return self._view(self.train[index], options)

    def _view(self, parameters: Mapping[str, Any], options: Mapping[str, Any]) -> "PoolView":
        from inv_envs.pool.shared import Placement
        from inv_envs.pool.views import PoolView

        env = gym.make(self.env_id, normalize=self.normalize, **parameters, **options)
        return PoolView(env, Placement(self.shared, env.get_wrapper_attr("model")))

    def make_vec(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: "AutoresetMode | str" = "NextStep",
    ) -> "PoolVectorEnv":
        """The training instances as one vector env, with the keywords of `gym.make_vec`.

        The envs are shared out evenly among the instances. With fewer envs than instances, each episode draws
        its instance. `envs.instance_index` says which one each env runs.
        """
        from inv_envs.pool.vector import PoolVectorEnv

        if max_episode_steps is None and self.shared.dynamics.horizon is None:
            max_episode_steps = registry.EPISODE_STEPS
        options: dict[str, Any] = {"max_episode_steps": max_episode_steps, "autoreset_mode": autoreset_mode}
        return PoolVectorEnv(self.shared, self.train_models, num_envs, **options)

    def to_dict(self) -> dict[str, Any]:
        """The keywords that build an equal pool, as JSON values."""
        return copy.deepcopy(self._keywords)

    def __eq__(self, other: object) -> bool:
        same = ("env_id", "show", "normalize", "train_models", "test_models")
        return type(other) is type(self) and all(getattr(self, each) == getattr(other, each) for each in same)

    def __repr__(self) -> str:
        return f"<InstancePool of {self.env_id}: {len(self.train)} training, {len(self.test)} test instances>"


def _label(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!s:.40}" for name, value in parameters.items()) or "default"
