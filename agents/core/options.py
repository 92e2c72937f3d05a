"""Checking the options of an agent or a solver without running it."""

import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Any

import pydantic

from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.parameters import Parameters


def keywords(function: Callable[..., Any], skip: int) -> list[str]:
    """The names of a function's parameters after the first `skip`."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    return [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]


def check_names(owner: str, function: Callable[..., Any], options: Mapping[str, Any], skip: int) -> None:
    """Raise `ParameterError` for an option that `function` does not take."""
    if inspect.getfullargspec(function).varkw is None:
        for name in options:
            if name not in (names := keywords(function, skip)):
                raise ParameterError(unknown_name(f"{owner} option", name, names))


def check_values(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Raise `ParameterError` for a value that `function` is declared to refuse.

    The declaration is the field of that name in a `Parameters` class that the function uses, or else the
    parameter's annotation. What the function checks by hand shows only when it runs.
    """
    code: Any = function.__init__ if isinstance(function, type) else function  # type: ignore[misc]
    if not hasattr(code, "__code__"):
        return
    used = [code.__globals__.get(name) for name in code.__code__.co_names]
    schemas = [each for each in used if isinstance(each, type) and issubclass(each, Parameters)]
    signature = inspect.signature(function).parameters
    for name, value in options.items():
        if name in signature and value is signature[name].default:
            continue
        fields = [each.model_fields[name] for each in schemas if name in each.model_fields]
        if schemas and not fields and name not in signature:  # `**options` go to the class.
            raise ParameterError(unknown_name("option", name, schemas[0].model_fields))
        try:
            hints = {} if fields else typing.get_type_hints(code, include_extras=True)
            declared: Any = {name: (fields[0].annotation, fields[0]) if fields else (hints[name], ...)}
            schema = pydantic.create_model("Options", __base__=Parameters, **declared)
        except (KeyError, NameError, pydantic.PydanticUserError):  # No annotation that can be checked.
            continue
        schema(**{name: value})
