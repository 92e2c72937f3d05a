"""From the keywords of `gym.make` to a model, and back to keywords that JSON can hold."""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, UnknownParameterError
from inv_envs.inputs.history import names_history
from inv_envs.inputs.labels import plain

__all__ = ["PlainSpec", "build_model", "portable_keywords"]


def build_model(model: Model | type[Model] | str, parameters: Mapping[str, Any]) -> Model:
    """A model from its class, the class's name as "module:Class", or an instance to vary."""
    source: Model | type[Model] = resolve_name(model) if isinstance(model, str) else model
    try:
        if isinstance(source, Model):
            return source.replace(**parameters) if parameters else source
        return source(**parameters)
    except ParameterError as error:
        kind = type(source) if isinstance(source, Model) else source
        if not str(error).startswith("Unknown parameter"):
            raise
        # Python's own words, by which libraries such as TorchRL tell that an env lacks a keyword.
        unknown = [
            f"unexpected keyword argument {name!r}" for name in parameters if name not in kind.model_fields
        ]
        raise UnknownParameterError(f"{error} ({kind.__name__}: {', '.join(unknown)})") from None


class PlainSpec:
    """Keeps an env's `spec` to JSON values, so that it pickles and builds the same env anywhere."""

    model: Model
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` would build this env again."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._adopt(spec)

    def _adopt(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            _warn_of_other_episodes(spec.id, self.model)
        if spec is not None and not _is_portable(spec.kwargs):
            spec = dataclasses.replace(spec, kwargs=portable_keywords(spec.kwargs, self.model))
        self._spec = spec


def _warn_of_other_episodes(env_id: str, model: Model) -> None:
    """Gymnasium has one time limit for an id, which cannot suit a model with a horizon and one without."""
    if env_id not in gym.registry:
        return
    horizon, limit = model.dynamics.horizon, gym.registry[env_id].max_episode_steps
    if (horizon or 0) > limit if limit else horizon is None:
        effect = f"are truncated after {limit} of their {horizon} steps" if limit else "never end"
        warnings.warn(
            f"{env_id} is registered {'without' if limit else 'with'} a horizon, so unless you set "
            f"max_episode_steps, episodes with these parameters {effect}. Register a subclass with these "
            "parameters as its defaults, under another id.",
            stacklevel=5,
        )


def _is_portable(value: Any) -> bool:
    if type(value) is dict:
        return all(type(key) is str and _is_portable(item) for key, item in value.items())
    if type(value) in (list, tuple):
        return all(map(_is_portable, value))
    # A file may change or be missing where the spec is read.
    return value is None or (type(value) in (bool, int, float, str) and not names_history(value))


def portable_keywords(given: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """The keywords that built `model`, as JSON values."""
    kind, stored, keywords = type(model), model.parameters(), dict(given)
    if isinstance(given.get("model"), Model | type):
        path = f"{kind.__module__}:{kind.__qualname__}"
        with suppress(ImportError, AttributeError, ValueError):  # A local class has no name to go by.
            if resolve_name(path) is kind:
                chosen = {name: value for name, value in stored.items() if name in model.model_fields_set}
                keywords = chosen | keywords | {"model": path}
    for name, value in keywords.items():
        if not _is_portable(value):
            keywords[name] = stored.get(name, value.value if isinstance(value, Enum) else plain(value))
    return keywords
