"""Frozen, validated parameter objects, with errors that name the parameter."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, model_validator

from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.labels import check_same_order, in_order, plain

__all__ = [
    "Count",
    "NonNegative",
    "Parameters",
    "Positive",
    "PositiveCount",
    "Probability",
    "explain",
    "one_or_many",
    "per_item",
]

NonNegative = Annotated[float, pydantic.Field(ge=0)]
"""A number of at least 0."""
Positive = Annotated[float, pydantic.Field(gt=0)]
"""A number above 0."""
Probability = Annotated[float, pydantic.Field(ge=0, le=1)]
"""A number from 0 to 1."""
Count = Annotated[int, pydantic.Field(ge=0)]
"""A whole number of at least 0."""
PositiveCount = Annotated[int, pydantic.Field(ge=1)]
"""A whole number of at least 1."""


class Parameters(BaseModel):
    """Base of everything that users configure by keyword.

    A validator raises `ValueError`. The message of a field's validator is printed after the field's
    name ("demand must sum to 1"); that of a model validator stands alone.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise ParameterError(explain(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        read = {}
        for name, value in values.items():
            value = plain(value)
            if name not in cls.model_fields:
                raise ValueError(unknown_name("parameter", name, cls.model_fields))
            _refuse_bool(cls, name, value)
            is_sequence, choices = _form(cls, name)
            try:
                read[name] = _as_chosen(in_order(value) if is_sequence else value, choices)
            except ValueError as error:
                raise ValueError(f"{name} {error}") from None
        check_same_order(values)
        return read

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some parameters changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def is_set(self, name: str) -> bool:
        """Whether a parameter was given, and not as None."""
        return name in self.model_fields_set and getattr(self, name) is not None

    def parameters(self) -> dict[str, Any]:
        """All parameters as JSON values, from which the constructor builds an equivalent object."""
        return self.model_dump(mode="json")

    def __eq__(self, other: object) -> bool:
        # pydantic would compare cached properties too, and those may hold arrays.
        fields = type(self).model_fields
        return type(other) is type(self) and all(
            getattr(self, name) == getattr(other, name) for name in fields
        )

    def __getstate__(self) -> dict[Any, Any]:
        # Cached properties hold compiled kernels and large tables; they are rebuilt on demand.
        fields = {name: self.__dict__[name] for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():  # An older release's pickle lacks newer fields.
            if name not in self.__dict__:
                self.__dict__[name] = field.default

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self


def _refuse_bool(owner: type[Parameters], name: str, value: Any) -> None:
    """pydantic would take True for 1. A table of probabilities may be a mask, but no list of counts."""
    if isinstance(value, bool) and _numbers(owner, name):
        raise ValueError(f"{name} should be a number, not {value}.")
    if isinstance(value, list) and _numbers(owner, name) == {int}:
        for item in value:
            _refuse_bool(owner, name, item)


@cache
def _numbers(owner: type[Parameters], name: str) -> frozenset[type]:
    """Which of int and float a field takes; neither if it takes a bool too."""
    parts = list(_parts(owner.model_fields[name].annotation))
    takes_bool = any(part is bool or part is Any or isinstance(part, bool) for part in parts)
    return frozenset(kind for kind in (int, float) if not takes_bool and any(part is kind for part in parts))


@cache
def _form(owner: type[Parameters], name: str) -> tuple[bool, tuple[str, ...]]:
    """Whether a field is a sequence that reads no labels itself, and the words that it chooses from."""
    field = owner.model_fields[name]
    parts = [*_parts(field.annotation), *field.metadata]
    kinds = [get_origin(part) or part for part in parts]
    validators = [each.info for each in owner.__pydantic_decorators__.field_validators.values()]
    own_reader = (
        any(isinstance(part, BeforeValidator | PlainValidator) for part in parts)
        or any(name in each.fields and each.mode != "after" for each in validators)
        or any(
            kind in (dict, Mapping, Any) or hasattr(kind, "__get_pydantic_core_schema__")
            for kind in kinds
            if isinstance(kind, type)
        )
    )
    words = [word for part in parts if get_origin(part) is Literal for word in get_args(part)]
    is_sequence = any(kind is tuple or kind is list for kind in kinds)
    return is_sequence and not own_reader, () if str in kinds else tuple(
        w for w in words if isinstance(w, str)
    )


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _as_chosen(value: Any, choices: tuple[str, ...]) -> Any:
    """`value` with each word spelt as the one choice from which it differs only in letter case."""
    if choices and isinstance(value, list):
        return [_as_chosen(item, choices) for item in value]
    if not isinstance(value, str):
        return value
    matches = {choice for choice in choices if choice.casefold() == value.casefold()}
    return matches.pop() if len(matches) == 1 else value


def explain(error: ValidationError) -> str:
    """The first of pydantic's complaints, as a sentence that begins with the field."""
    problems = error.errors(include_url=False)
    first = problems[0]
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])[1:]
    if first["type"] == "value_error":
        message = str(first["ctx"]["error"])
        joint = ": " if isinstance(first["ctx"]["error"], ParameterError) else " "
        return f"{name}{joint}{message}" if name else message
    if first["type"] == "missing":
        return f"{name} is required."
    shown = repr(first["input"])
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    if first["msg"].startswith("Input "):
        return f"{name} {first['msg'].removeprefix('Input ')}, not {shown}."
    return f"{name} is {shown}. {first['msg']}."


def one_or_many(value: Any) -> Any:
    """A `BeforeValidator` that lets a single number stand for a sequence of one."""
    value = in_order(value)
    return value if isinstance(value, list | tuple) else [value]


def per_item(name: str, values: tuple[Any, ...], count: int, count_name: str, item: str) -> tuple[Any, ...]:
    """`count` values from either one value or `count` of them."""
    if len(values) == 1:
        return values * count
    if len(values) != count:
        raise ValueError(
            f"{name} has {len(values)} entries but {count_name} is {count}; "
            f"give one number, or one per {item}."
        )
    return values
