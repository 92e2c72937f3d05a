"""What a model says about itself: the rows behind `help(env.unwrapped)`, `inv-envs list` and the docs."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.inputs.parameters import Parameters
from inv_envs.inputs.summary import number, summarize

__all__ = [
    "Row",
    "action_rows",
    "action_space",
    "as_text",
    "describe",
    "observation_rows",
    "parameter_rows",
    "with_model_help",
    "with_optional_rows",
]

_SECTIONS = ("Description", "Actions", "Observations", "Rewards", "Start", "End", "Arguments")
_Class = TypeVar("_Class", bound=type)


class Row(NamedTuple):
    """One parameter, or one variable or decision with all its numbered fellows.

    Attributes:
        names: One name, or a run such as `due_in_1`, `due_in_2`, `due_in_3`.
        span: The range in words, if there is one. That of a sequence holds for each entry.
        value: A parameter's value, summarised.
    """

    names: tuple[str, ...]
    span: str
    description: str
    value: str = ""

    def label(self, quote: str = "") -> str:
        """The names, each between `quote`s. A run of more than two shows only its ends."""
        first, last = (f"{quote}{name}{quote}" for name in (self.names[0], self.names[-1]))
        return first if len(self.names) == 1 else f"{first}{', ' if len(self.names) == 2 else ' ... '}{last}"


def parameter_rows(model: Parameters) -> list[Row]:
    """Each field with its value in `model`, and the limits that its type sets."""
    rows = []
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if isinstance(value, tuple) and len(value) == 1 and _takes_one(field, value[0]):
            value = value[0]
        rows.append(Row((name,), _limits(field), field.description or "", summarize(value)))
    return rows


def observation_rows(model: Model) -> list[Row]:
    """The observed variables, with their ranges in the model's units."""
    return _runs((each.name, each.low, each.high, each.description) for each in model.dynamics.observed)


def action_rows(model: Model) -> list[Row]:
    """The decisions, with their ranges in the model's units."""
    return _runs((each.name, 0, each.largest, each.description) for each in model.dynamics.decisions)


def action_space(model: Model) -> str:
    """The action space, as Gymnasium prints it."""
    return " ".join(str(Interface(model.dynamics, normalize=False).action_space).split())


def with_optional_rows(rows: Callable[[Model], list[Row]], model: Model) -> list[Row]:
    """`rows(model)` and, without a range, those that only `Model.every_variable` brings."""
    own = {_kind(row.names[0], row.description): row for row in rows(model)}
    fullest = rows(model.replace(**model.every_variable)) if model.every_variable else []
    optional = {_kind(row.names[0], row.description): row._replace(span="") for row in fullest}
    return list((optional | own).values())


def as_text(rows: Iterable[Row]) -> str:
    """Each row's name, value and range on one line, with its description indented below."""
    lines = []
    for row in rows:
        lines.append(row.label() + f" = {row.value}" * bool(row.value) + f"  ({row.span})" * bool(row.span))
        lines += [f"    {line}" for line in textwrap.wrap(row.description, 96, break_on_hyphens=False)]
    return "\n".join(lines)


def describe(model: Model) -> str:
    """The model's docstring, with its decisions, observed variables and parameters under their headings."""
    doc = inspect.cleandoc(type(model).__doc__ or "")
    lead, *parts = re.split(r"^## (.+)\n", doc, flags=re.MULTILINE)
    sections: dict[str, list[str]] = {heading: [] for heading in _SECTIONS}
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        sections.setdefault(heading, []).append(body.strip())
    sections["Actions"] += [f"The space is {action_space(model)}.", as_text(action_rows(model))]
    sections["Observations"].append(as_text(observation_rows(model)))
    sections["Arguments"].append(as_text(parameter_rows(model)))
    bodies = {heading: "\n\n".join(filter(None, blocks)) for heading, blocks in sections.items()}
    title = ": ".join(filter(None, (type(model).__name__, lead.strip())))
    return "\n\n".join([title, *(f"## {heading}\n{body}" for heading, body in bodies.items() if body)])


def with_model_help(env_class: _Class) -> _Class:
    """Make `help` of an env of this class describe its `model`. The class keeps its own docstring."""
    env_class.__doc__ = _ModelHelp(env_class.__doc__ or "")  # type: ignore[assignment]
    return env_class


class _ModelHelp:
    """A `__doc__` that is written when it is read, so that making or pickling an env pays nothing for it."""

    def __init__(self, class_doc: str) -> None:
        self.class_doc = class_doc

    def __get__(self, env: Any, owner: type | None = None) -> str:
        if not hasattr(env, "model"):
            return self.class_doc
        return (
            f"{describe(env.model)}\n\n## {type(env).__name__}\n"
            "The values and ranges above are this env's, in the model's units: before `normalize` scales "
            f"them.\n\n{inspect.cleandoc(self.class_doc)}"
        )


def _kind(name: str, description: str) -> tuple[str, str]:
    """What the members of a run have in common."""
    return re.sub(r"\d+", "#", name), description


def _runs(entries: Iterable[tuple[str, float, float, str]]) -> list[Row]:
    runs: dict[tuple[str, str], list[tuple[str, float, float]]] = {}
    for name, low, high, description in entries:
        runs.setdefault(_kind(name, description), []).append((name, low, high))
    rows = []
    for (_, description), members in runs.items():
        names, lows, highs = zip(*members, strict=True)
        spans = [f"{number(low)} to {number(high)}" for _, low, high in members]
        if len(set(spans)) == 1:
            span = spans[0]
        elif len(spans) == 2:
            span = ", ".join(spans)
        else:
            span = f"within {number(min(lows))} to {number(max(highs))}"
        rows.append(Row(names, span, description))
    return rows


def _takes_one(field: FieldInfo, item: Any) -> bool:
    """Whether a lone `item` may be given for this field's sequence, as `one_or_many` allows."""
    return isinstance(item, Parameters) or any(isinstance(each, BeforeValidator) for each in field.metadata)


def _constraints(hint: Any) -> Iterator[Any]:
    """Everything that annotates a field, down to the items of its tuples and unions."""
    yield hint
    for inner in [hint.annotation, *hint.metadata] if isinstance(hint, FieldInfo) else get_args(hint):
        yield from _constraints(inner)


def _limits(field: FieldInfo) -> str:
    found: dict[str, set[float]] = {side: set() for side in ("ge", "gt", "le", "lt")}
    for constraint in _constraints(field):
        for side, limits in found.items():
            if isinstance(limit := getattr(constraint, side, None), int | float):
                limits.add(limit)
    if any(len(limits) > 1 for limits in found.values()):  # Items with limits of their own have no one range.
        return ""
    shown = {side: number(*limits) for side, limits in found.items() if limits}
    if shown.keys() == {"ge", "le"}:
        return f"{shown['ge']} to {shown['le']}"
    words = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
    return ", ".join(f"{words[side]} {limit}" for side, limit in shown.items())
