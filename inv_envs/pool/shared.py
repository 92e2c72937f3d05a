"""The variables, decisions and scaling that the instances of a pool share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from pydantic import BaseModel

from inv_envs.arrays import Array, Bools, Floats
from inv_envs.core.interface import Interface
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.distribution import Distribution


class SharedInterface:
    """Spaces that hold every instance, with a scaling that comes from the training instances.

    Attributes:
        dynamics: All variables, then the shown parameters; the decisions; and all rows of `info`.
        interface: The spaces and the scaling.
    """

    def __init__(
        self, train: Sequence[Model], test: Sequence[Model], show: Sequence[str], normalize: bool
    ) -> None:
        self.show, self.normalize = tuple(show), normalize
        models = [*train, *test]
        for name in show:
            if name not in type(models[0]).model_fields:
                raise ParameterError(unknown_name("parameter to show", name, type(models[0]).model_fields))
        every = [model.dynamics for model in models]
        horizons = [each.horizon for each in every]
        if any(horizons) and not all(horizons):
            raise ParameterError("Either all instances of a pool have a finite horizon, or none has.")
        self._state_names = _union(each.observation_names for each in every)
        variables = [
            {each.name: each for each in model.dynamics.observed}
            | {name: Variable(name, x, x, x, 0, integer=False) for name, x in self.shown(model).items()}
            for model in models
        ]
        names = self._state_names + _union(tuple(self.shown(model)) for model in models)
        self.dynamics = Dynamics(
            transition=_no_transition,
            constants=(),
            observed=tuple(_pooled([each.get(name) for each in variables], len(train)) for name in names),
            decisions=_shared_decisions(every),
            costs=_union(each.costs for each in every),
            revenues=_union(each.revenues for each in every),
            facts=_union(each.facts for each in every),
            horizon=max(filter(None, horizons), default=None),
        )
        self.interface = Interface(self.dynamics, normalize)

    def shown(self, model: Model) -> dict[str, float]:
        """The entries that an instance's shown parameters add to the observation."""
        numbers: dict[str, float] = {}
        for name in self.show:
            numbers |= _numbers(name, getattr(model, name))
        return {f"parameter_{name}" if name in self._state_names else name: x for name, x in numbers.items()}


class Placement:
    """Where one instance's variables and actions lie in the shared spaces.

    Attributes:
        columns: The shared column of each of the instance's variables.
        constants: A shared observation, in the model's units, that holds only the shown parameters.
    """

    def __init__(self, shared: SharedInterface, model: Model) -> None:
        self.shared, self.own = shared.interface, Interface(model.dynamics, shared.normalize)
        _shared_decisions([shared.dynamics, model.dynamics])
        shown = shared.shown(model)
        ranges = {each.name: (each.low, each.high) for each in model.dynamics.observed}
        ranges |= {name: (value, value) for name, value in shown.items()}
        limits = {each.name: (each.low, each.high) for each in shared.dynamics.observed}
        for name in ranges | limits:
            _require_inside(name, ranges.get(name, (0, 0)), limits.get(name))
        for name, own, largest in zip(self.own.decisions, self.own.largest, self.shared.largest, strict=True):
            _require_inside(name, (0, own), (0, largest))
        self.columns = np.array([self.shared.names.index(name) for name in self.own.names])
        self.constants = np.array([shown.get(name, 0.0) for name in self.shared.names])

    def observations(self, units: Floats) -> Array:
        """The shared observations for the instance's `units[env, variable]`."""
        padded = np.tile(self.constants, (len(units), 1))
        padded[:, self.columns] = units
        return self.shared.encode(padded)

    def actions(self, actions: Any, envs: int) -> Array:
        """The instance's own actions for shared ones, which are cut to its limits."""
        return self.own.write_actions(np.minimum(self.shared.read_actions(actions, envs), self.own.largest))

    def masks(self, own: Bools) -> Bools:
        """The shared masks for the instance's `own[env, value]`. Values beyond its limits are illegal."""
        pairs = zip(self.own.largest.astype(int), self.shared.largest.astype(int), strict=True)
        kept = np.concatenate([np.arange(largest + 1) <= limit for limit, largest in pairs])
        masks = np.zeros((len(own), kept.size), bool)
        masks[:, kept] = own
        return masks


def _require_inside(name: str, needed: tuple[float, float], limits: tuple[float, float] | None) -> None:
    if limits is None or needed[0] < limits[0] or needed[1] > limits[1]:
        held = "lack it" if limits is None else "hold {:g} to {:g}".format(*limits)
        raise ParameterError(
            f"This instance needs {name} from {needed[0]:g} to {needed[1]:g}, but the pool's spaces {held}. "
            "List it in the pool's `test`, so that they cover it."
        )


def _no_transition(*arguments: Any) -> NoReturn:
    raise ParameterError("A pool has no single transition: each of its instances has its own.")


def _union(groups: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """All names, in the order of the longest group."""
    return tuple(dict.fromkeys(name for group in sorted(groups, key=len, reverse=True) for name in group))


def _shared_decisions(every: Sequence[Dynamics]) -> tuple[Decision, ...]:
    kinds = dict.fromkeys(
        ", ".join(each.name + " (continuous)" * each.continuous for each in dynamics.decisions)
        for dynamics in every
    )
    if len(kinds) > 1:
        first, second, *_ = kinds
        raise ParameterError(
            f"The instances of a pool must share their decisions, but one has [{first}] and another "
            f"[{second}]."
        )
    return tuple(
        replace(same[0], largest=max(each.largest for each in same))
        for same in zip(*(dynamics.decisions for dynamics in every), strict=True)
    )


def _pooled(variables: list[Variable | None], training: int) -> Variable:
    """One variable for that of each instance, of which the first are for `training`; None where it lacks."""
    present = [each for each in variables if each is not None]
    scaled = [each for each in variables[:training] if each is not None] or present
    centers, spreads = np.array([(each.center, each.spread) for each in scaled], float).T
    # A variable that some instance lacks is not centered, so that its zero is still zero after scaling.
    absent = [0.0] * (len(present) < len(variables))
    center = 0.0 if absent else float(centers.mean())
    spread = float(np.sqrt(np.mean(spreads**2 + (centers - center) ** 2)))
    return replace(
        present[0],
        low=min([each.low for each in present] + absent),
        high=max([each.high for each in present] + absent),
        center=center,
        spread=spread if spread > 1e-9 * abs(center) else abs(center) or 1.0,
        integer=all(each.integer for each in present),
    )


def _numbers(name: str, value: Any) -> dict[str, float]:
    """A parameter as named numbers. A word is an indicator, and a parameter that is None has no entry."""
    if value is None:
        return {}
    if isinstance(value, Real):
        return {name: float(value)}
    if isinstance(value, str):
        return {f"{name}_{value}": 1.0}
    if isinstance(value, Distribution):
        return {f"{name}_mean": value.mean, f"{name}_sd": value.sd}
    if not isinstance(value, Mapping | BaseModel | tuple | list):
        raise ParameterError(f"Cannot show {name}, a {type(value).__name__}, as numbers.")
    parts = enumerate(value) if isinstance(value, tuple | list) else dict(value).items()
    return {key: x for part, item in parts for key, x in _numbers(f"{name}_{part}", item).items()}
