"""The tables of docs/envs/, made from the models' own descriptions and the stored optima.

A page asks for a table with `<!-- generated: KIND ENV-ID -->`, and ends it with `<!-- end generated -->`.
KIND is parameters, observation, actions or instances.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from inv_envs.baselines import list_instances
from inv_envs.baselines.cli.listing import optimum_text
from inv_envs.core.describe import (
    Row,
    action_rows,
    action_space,
    observation_rows,
    parameter_rows,
    with_optional_rows,
)
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.summary import summarize
from inv_envs.registry import entry

PAGES = Path(__file__).resolve().parents[1] / "docs" / "envs"
END = "<!-- end generated -->"
# A block stops at the next marker of any kind, so that a lost end cannot swallow the text between two.
_BLOCK = re.compile(rf"(<!-- generated: (\S+) (\S+) -->\n)(?:(?!<!--).)*{END}", re.DOTALL)


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines)


def _parameters(env_id: str) -> str:
    rows = parameter_rows(entry(env_id).model_class())
    cells = ([row.label("`"), f"`{row.value}`", row.span, row.description] for row in rows)
    return _markdown(["Name", "Default", "Range", "Meaning"], cells)


def _variables(title: str, rows_of: Callable[[Model], list[Row]], env_id: str) -> str:
    rows = with_optional_rows(rows_of, entry(env_id).model_class())
    cells = ([row.label("`"), row.span or "absent", row.description] for row in rows)
    return _markdown([title, "Range by default", "Meaning"], cells)


def _actions(env_id: str) -> str:
    space = action_space(entry(env_id).model_class())
    return f"By default the action space is `{space}`.\n\n{_variables('Decision', action_rows, env_id)}"


def _instances(env_id: str) -> str:
    rows = []
    for each in list_instances(env_id):
        changes = ", ".join(f"`{name}={summarize(value)}`" for name, value in each["parameters"].items())
        rows.append([f"`{each['instance']}`", changes, optimum_text(each)])
    return _markdown(["Instance", "Changes from the defaults", "Optimal reward"], rows)


TABLES: dict[str, Callable[[str], str]] = {
    "parameters": _parameters,
    "observation": partial(_variables, "Observed", observation_rows),
    "actions": _actions,
    "instances": _instances,
}


def refreshed(page: str) -> str:
    """The text of a page, with every generated table written anew."""

    def block(match: re.Match[str]) -> str:
        marker, kind, env_id = match.groups()
        if kind not in TABLES:
            raise ParameterError(unknown_name("table", kind, TABLES))
        return f"{marker}\n{TABLES[kind](env_id)}\n{END}"

    text, blocks = _BLOCK.subn(block, page)
    if not blocks == page.count("<!-- generated") == page.count(END):
        raise ParameterError(f"Each table needs `<!-- generated: KIND ENV-ID -->` and then `{END}`.")
    return text
