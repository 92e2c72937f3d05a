"""Checking the keywords for a user's function before it is called."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from inv_envs.errors import ParameterError, unknown_name

__all__ = ["check_call", "defaults_of"]


def check_call(
    name: str, function: Callable[..., Any], keywords: Mapping[str, Any], first: str, noun: str
) -> None:
    """Refuse a function that cannot take one argument, described as `first`, and these keywords."""
    signature = inspect.signature(function)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for key in keywords:
            if key not in (known := list(signature.parameters)[1:]):
                raise ParameterError(unknown_name(f"{name} {noun}", key, known))
    try:
        signature.bind(None, **keywords)
    except TypeError as error:
        raise ParameterError(f"{name} must take the {first} and return an agent, but: {error}.") from None
    for key, value in keywords.items():
        wanted = signature.parameters[key].annotation if key in signature.parameters else None
        if wanted in (int, float, "int", "float") and isinstance(value, str | list | dict):
            raise ParameterError(f"{name} {noun} {key} should be a number, not {value!r}.")


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The default of each keyword after the first argument."""
    _, *rest = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in rest if each.default is not each.empty}
