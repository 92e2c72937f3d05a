"""What `inv-envs list` shows: the named instances, and one env's parameters, variables and agents."""

import textwrap
from collections.abc import Mapping
from typing import Any

from inv_envs.agents import list_agents
from inv_envs.baselines.names import find_env
from inv_envs.baselines.suites.definitions import definitions
from inv_envs.baselines.suites.instances import (
    HARD,
    list_instances,
    list_suites,
    suite,
    suite_name,
    suites_of,
)
from inv_envs.core.describe import action_rows, as_text, observation_rows, parameter_rows, with_optional_rows
from inv_envs.errors import ParameterError
from inv_envs.registry import entry, env_ids
from inv_envs.text import format_table

__all__ = ["listing", "optimum_text", "suite_listing"]


def listing(env: str | None = None) -> tuple[list[dict[str, Any]], str]:
    """All envs, or one in detail: as JSON values, and as text."""
    records, rows, problems = [], [], []
    for env_id in env_ids() if env is None else [find_env(env).id]:
        try:
            model, instances = entry(env_id).model_class(), list_instances(env_id)
            agents = list_agents(model)
        except ParameterError as error:  # One installed package's broken model must not hide the rest.
            if env is not None:
                raise
            problems.append(f"{env_id} is left out: {error}")
            continue
        records.append(
            {"env": env_id, "agents": agents, "parameters": model.parameters(), "instances": instances}
        )
        for index, each in enumerate(instances):
            rows.append(["" if index else env_id, each["instance"], optimum_text(each), _changes(each, 44)])
    blocks = [format_table(rows, ["env", "instance", "optimum", "parameters"]), *problems]
    if suites := list_suites() if env is None else list(suites_of(env_id)):
        blocks.append(f"suites (`inv-envs list --suite NAME` shows their instances): {', '.join(suites)}")
    if env is not None:
        tables = {
            "parameters": parameter_rows(model),
            "observation": with_optional_rows(observation_rows, model),
            "actions": with_optional_rows(action_rows, model),
        }
        records[0]["descriptions"] = {
            title: {name: row.description for row in table for name in row.names}
            for title, table in tables.items()
        }
        blocks += [f"{title}:\n{textwrap.indent(as_text(table), '  ')}" for title, table in tables.items()]
        blocks.append(f"agents: {', '.join(agents)}")
    return records, "\n\n".join(blocks)


def suite_listing(name: str) -> tuple[list[dict[str, Any]], str]:
    """A suite's members: as JSON values, and as text."""
    name = suite_name(name)
    members = suite(name)
    if name == HARD:
        rows = [[each["env"], optimum_text(each), _changes(each, 70)] for each in members]
        return members, format_table(rows, ["env", "optimum", "parameters"])
    definition = definitions()[name]
    optima = {key: each for key, each in definition.published.items() if each.kind == "optimum"}
    header = ["instance", "our optimum", *(f"published optimum ({each.unit})" for each in optima.values())]
    rows = [
        [each["instance"], optimum_text(each), *(each["published"].get(key, "") for key in optima)]
        for each in members
    ]
    blocks = [f"{definition.env}. {definition.description}", format_table(rows, header), definition.source]
    return members, "\n\n".join(filter(None, [*blocks, definition.note]))


def optimum_text(instance: Mapping[str, Any]) -> str:
    """The stored optimum of an entry of `list_instances`, or else its best known value and any bound."""
    pretrained = instance.get("pretrained")
    if instance["exact"]:
        return f"{instance['value']:.6g} {instance['criterion']}{'; pretrained too' * bool(pretrained)}"
    known = [each for each in (pretrained, instance) if each and each["value"] is not None]
    if not known:
        return "not solved"
    best = max(known, key=lambda each: each["value"])
    uppers = [each["upper"] for each in known if each["upper"] is not None]
    bound = f"to {min(uppers):.6g}" if uppers else "or better"
    kind = "best known, pretrained" if best is pretrained else "best known"
    return f"{best['value']:.6g} ({kind}) {bound} {best['criterion']}"


def _changes(instance: Mapping[str, Any], width: int) -> str:
    text = " ".join(f"{name}={value}" for name, value in instance["parameters"].items())
    return text if len(text) <= width else f"{text[: width - 3]}..."
