"""The env ids. Models and their agents are named as text, so that registering loads neither."""

import dataclasses
import importlib
import sys
import warnings
from dataclasses import dataclass
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from inv_envs.errors import ParameterError, unknown_name

if TYPE_CHECKING:
    from inv_envs.core.model import Model

__all__ = [
    "ENTRY_POINT_GROUP",
    "EPISODE_STEPS",
    "Entry",
    "entry",
    "entry_of",
    "env_ids",
    "is_registered",
    "load",
    "recover",
    "register",
]

EPISODE_STEPS = 256
"""Where the episodes of a continuing model are truncated, unless `max_episode_steps` says otherwise."""
ENTRY_POINT_GROUP = "inv_envs.models"
"""An installed package offers a model by an entry point of this group: `Shop-v0 = "my_module:Shop"`."""


@dataclass(frozen=True)
class Entry:
    """A registered model. `model` and `family` are classes, or their names as "module:Class".

    Without a `family`, the general solver answers.
    """

    id: str
    model: "type[Model] | str"
    family: "type | str | None"
    continuing: bool

    @property
    def model_class(self) -> type["Model"]:
        """The class of the model, imported on first use."""
        return load(self.model)

    @property
    def model_name(self) -> str | None:
        """The "module:Class" by which another process finds the model; None if it cannot be imported."""
        return _importable_name(self.model)

    @property
    def family_name(self) -> str | None:
        """The same for the family; None also if there is none."""
        return None if self.family is None else _importable_name(self.family)

    @property
    def shipped(self) -> bool:
        """Whether every process knows this entry by its id alone."""
        return _shipped.get(self.id) == self


_entries: dict[str, Entry] = {}
_shipped: dict[str, Entry] = {}
_unread: set[str] = set()
"""The ids whose `continuing` is a guess until their model is imported."""
Target = TypeVar("Target")


def load(target: Target | str) -> Target:
    """The object that "module:name" stands for; anything but text is returned as it is."""
    return resolve_name(target) if isinstance(target, str) else target


def register(
    env_id: str,
    model: "type[Model] | str",
    family: "type | str | None" = None,
    *,
    continuing: bool | None = None,
) -> None:
    """Make a model available to `gym.make`, `gym.make_vec` and `solve`.

    Args:
        env_id: The id to register, such as "Shop-v0".
        model: The model's class, or "module:Class", which is imported on first use.
        family: The `Family` class that provides the model's solver and agents. By default `solve` uses the
            general solver.
        continuing: True for an infinite-horizon model, whose episodes are truncated after 256 steps. By
            default it is True unless the model, with its default parameters, has a finite horizon.

    Example:
        >>> import gymnasium as gym
        >>> import inv_envs
        >>> from inv_envs.models.lost_sales import LostSales
        >>> class SlowShop(LostSales):
        ...     lead_time: int = 3
        >>> inv_envs.register("SlowShop-v0", SlowShop)
        >>> gym.make("SlowShop-v0").unwrapped.model.lead_time
        3
    """
    if env_id in _unread:  # The module of an entry point may register its model again, with a family.
        gym.registry.pop(env_id, None)
        _unread.discard(env_id)
    gym.register(
        env_id,
        entry_point="inv_envs.core.env:InventoryEnv",
        vector_entry_point="inv_envs.core.vector:InventoryVectorEnv",
        max_episode_steps=EPISODE_STEPS if continuing else None,
        kwargs={"model": model},
    )
    _entries[env_id] = Entry(env_id, model, family, continuing is not False)
    if continuing is None:
        _unread.add(env_id)
        gym.registry[env_id].__class__ = _UnreadSpec


class _UnreadSpec(EnvSpec):
    """A spec that imports its model only when asked where episodes end, and then is a plain one."""

    @property
    def max_episode_steps(self) -> int | None:
        self.max_episode_steps = steps = EPISODE_STEPS if entry(self.id).continuing else None
        return steps

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        self.__class__ = EnvSpec  # type: ignore[assignment]
        vars(self)["max_episode_steps"] = steps


def env_ids() -> list[str]:
    """The env ids of all registered models.

    Example:
        >>> import inv_envs
        >>> [env_id for env_id in inv_envs.env_ids() if env_id.startswith("Poisson")]
        ['PoissonSingleStage-v0', 'PoissonMultiEchelon-v0']
    """
    return list(_entries)


def entry(env_id: str) -> Entry:
    """The entry of an env id, of "module:Id-v0" as in Gymnasium, or of a model as "module:Class".

    A class that its module does not register is registered now, as "module.Class-v0".
    """
    module, _, name = env_id.removeprefix("inv_envs:").rpartition(":")
    if module:
        _import(module)
        if name not in _entries and "-" not in name:
            kind = _model_class(env_id)
            if (known := _find(kind)) is not None:
                return known
            name = f"{module}.{name}-v0"
            gym.registry.pop(name, None)
            register(name, env_id)
    if name not in _entries:
        raise ParameterError(unknown_name("env", env_id, _entries))
    if name in _unread:
        kind = _model_class(_entries[name].model)
        if name in _unread:
            _entries[name] = dataclasses.replace(_entries[name], continuing=_continues(kind))
            _unread.discard(name)
    return _entries[name]


def entry_of(model: "Model") -> Entry:
    """The entry that registered this model's class."""
    if (found := _find(type(model))) is None:
        raise ParameterError(f"{type(model).__name__} is not registered; call inv_envs.register first.")
    return found


def is_registered(model: "Model") -> bool:
    """Whether `entry_of` knows this model's class."""
    return _find(type(model)) is not None


def recover(env_id: str, model_name: str | None, family_name: str | None = None) -> Entry:
    """The entry that another process knew by its `id`, `model_name` and `family_name`.

    An id that this process has registered stands. Otherwise the model's module is imported, and so run.
    """
    if env_id not in _entries and model_name is not None:
        _model_class(model_name)
        if env_id not in _entries:
            register(env_id, model_name, family_name)
    return entry(env_id)


def _find(kind: type) -> Entry | None:
    for candidate in list(_entries.values()):
        named = candidate.model
        if named in (kind, f"{kind.__module__}:{kind.__qualname__}") or _if_imported(named) is kind:
            return entry(candidate.id)
    return None


def _if_imported(name: object) -> object:
    """What "module:name" stands for, or None where that would take an import."""
    module, _, path = str(name).partition(":")
    found: object = sys.modules.get(module)
    for part in path.split("."):
        found = getattr(found, part, None)
    return found


def _importable_name(target: type | str) -> str | None:
    name = target if isinstance(target, str) else f"{target.__module__}:{target.__qualname__}"
    findable = isinstance(target, str) or _if_imported(name) is target
    return name if findable and not name.startswith(("__main__:", "__mp_main__:")) else None


def _import(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except Exception as error:  # A user's module may fail in any way.
        hint = ""
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            hint = " Install it, or add its folder to PYTHONPATH."
        raise ParameterError(f"Cannot import {module!r}: {type(error).__name__}: {error}.{hint}") from error


def _model_class(model: "type[Model] | str") -> type["Model"]:
    from inv_envs.core.model import Model

    def is_model(value: object) -> bool:
        return isinstance(value, type) and issubclass(value, Model) and value is not Model

    found: Any = model
    if isinstance(model, str):
        module, _, name = model.partition(":") if ":" in model else model.rpartition(".")
        members = vars(_import(module))
        if not is_model(found := _if_imported(f"{module}:{name}")):
            models = [each for each, value in members.items() if is_model(value)]
            raise ParameterError(f"In {module}: {unknown_name('model', name, models)}")
    elif not is_model(model) and not isinstance(model, Model):
        raise ParameterError(f"A model is a subclass of inv_envs.core.model.Model, not {model!r}.")
    return found


def _continues(kind: Any) -> bool:
    """Whether a model has no horizon, by its defaults or else by the first named instance that builds."""
    parameters: dict[str, Any]
    for parameters in ({}, *kind.named_instances.values()):
        try:
            model = kind(**parameters) if isinstance(kind, type) else kind
        except ParameterError:
            continue
        return model.dynamics.horizon is None
    return True


def _register_installed() -> None:
    """Register the models that installed packages offer, without importing any."""
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            if point.name in gym.registry:
                raise ParameterError("that id is taken.")
            if point.attr is None:
                raise ParameterError('it should name a class, as "module:Class".')
            register(point.name, f"{point.module}:{point.attr}")
        except (ParameterError, gym.error.Error, AttributeError) as error:
            warnings.warn(f"The entry point {point.name} = {point.value} is ignored: {error}", stacklevel=1)


def _ship(name: str, model: str, family: str, *, continuing: bool = True) -> None:
    """Register the class `name` of a module in models/, with `<name>Family` of a module in agents/."""
    register(
        f"{name}-v0",
        f"inv_envs.models.{model}:{name}",
        f"inv_envs.agents.{family}:{name}Family",
        continuing=continuing,
    )
    _shipped[f"{name}-v0"] = _entries[f"{name}-v0"]


# Voelkel, Sachs and Thonemann; Dettenbach and Thonemann: all-or-nothing and binomial yield
_ship("RandomYieldTracking", "random_yield.tracking", "random_yield.family")

# Dettenbach and Thonemann: continuous demand and yield
_ship("RandomYieldContinuous", "random_yield.continuous", "random_yield.continuous.family")

# Ortiz
_ship("CensoredDemand", "censored.one_product", "censored.one_product")
_ship("CensoredSubstitution", "censored.two_products", "censored.two_products")
_ship("InaccurateCounts", "inaccurate_counts.model", "inaccurate_counts.family")
_ship("Substitution", "substitution.model", "substitution.family")

# Bohner, chapter 2
_ship("PoissonSingleStage", "poisson.single_stage", "poisson.single_stage", continuing=False)
_ship("PoissonMultiEchelon", "poisson.multi_echelon", "poisson.multi_echelon", continuing=False)

# Bohner, chapter 3
_ship("SupplierFailure", "supplier_failure.model", "supplier_failure.family", continuing=False)

# Bohner, chapter 4; Huh and Janakiraman
_ship("FinalOrder", "final_order.model", "final_order.family", continuing=False)
_ship("BatchSerial", "batch_serial.model", "batch_serial.family", continuing=False)
_ship("BatchSerialMarkov", "batch_serial.model", "batch_serial.family")

# Scarf; Zheng and Federgruen
_ship("SingleItem", "single_item.model", "single_item.family")

# Zipkin
_ship("LostSales", "lost_sales.model", "lost_sales.family")

# De Moor, Gijsbrechts and Boute; Temizöz et al.
_ship("Perishable", "perishable.model", "perishable.family")

# Böttcher, Asikis and Fragkos
_ship("DualSourcing", "dual_sourcing.model", "dual_sourcing.family")

# Clark and Scarf; Kaynov et al.; Alvo et al.; Hubbs et al.
_ship("SupplyNetwork", "network.model", "network.family")
_ship("SupplyNetworkFinite", "network.model", "network.family", continuing=False)

# Vandeput's VN2 challenge
_ship("RecordedDemand", "recorded.model", "recorded.family", continuing=False)

_register_installed()
