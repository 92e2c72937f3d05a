"""The named instances of each env, the suites that they form, and their stored optima."""

import json
from collections.abc import Mapping
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from inv_envs.agents.best import store
from inv_envs.baselines.names import listed_name
from inv_envs.baselines.suites.definitions import DATA, definitions, members_of
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.registry import entry, env_ids

__all__ = [
    "FIGURES",
    "HARD",
    "instance_parameters",
    "instances_named",
    "list_instances",
    "list_suites",
    "optima_file",
    "suite",
    "suite_name",
    "suites_of",
    "unknown_instance",
]

HARD = "hard"
"""The suite of every shipped env's instance of that name."""
FIGURES = ("value", "lower", "upper", "exact", "criterion")
"""What is stored of each solution."""
_HARD_SOURCE = "Our own search for parameters on which simple rules do badly; see the env's page."


def instance_parameters(env_id: str, name: str) -> dict[str, Any]:
    """The keywords for `gym.make` that give a named instance: the env's own, or a member of a suite.

    Example:
        >>> from inv_envs.baselines import instance_parameters
        >>> instance_parameters("LostSales-v0", "small")
        {'lead_time': 2}
    """
    found = entry(env_id)
    named = found.model_class.named_instances
    if listed_name(name, named) in named:
        return dict(named[listed_name(name, named)])
    for members in suites_of(found.id).values():
        if listed_name(name, members) in members:
            return members[listed_name(name, members)]
    raise ParameterError(unknown_instance(f"{env_id} instance", name, named, suites_of(found.id)))


def instances_named(env_id: str, name: str) -> dict[str, dict[str, Any]]:
    """The parameters, by name, of the members of one of an env's test beds, or of one named instance."""
    return suites_of(entry(env_id).id).get(name.lower()) or {name: instance_parameters(env_id, name)}


def unknown_instance(
    kind: str, name: str, named: Mapping[str, Any], suites: Mapping[str, Mapping[str, Any]]
) -> str:
    """Say that `name` is no instance. The members of suites are too many to list."""
    hint = unknown_name(kind, name, [*named, *(member for each in suites.values() for member in each)])
    more = f" For more, see `inv-envs list --suite` {' or '.join(suites)}." if suites else ""
    return f"{hint.rpartition(' Choose from: ')[0]} Choose from: {', '.join(named)}.{more}"


def list_instances(env_id: str, *, suites: bool = False) -> list[dict[str, Any]]:
    """Each named instance with its parameters and our stored optimum. `suites` adds the suites' members.

    Where a pretrained policy is shipped, `pretrained` has its `value`, `value_interval` and `criterion`, and
    any bound on the optimum as `upper`. Without an exact optimum, that is the best known value.

    Example:
        >>> from inv_envs.baselines import list_instances
        >>> row = list_instances("LostSales-v0")[0]
        >>> row["instance"], round(row["value"], 3), row["exact"]
        ('small', -4.395, True)
    """
    found = entry(env_id)
    rows = _rows(found.id, found.model_class.named_instances, optima_file())
    return rows + [row for name in (suites_of(found.id) if suites else ()) for row in suite(name)]


def list_suites() -> list[str]:
    """The names of the suites.

    Example:
        >>> from inv_envs.baselines import list_suites
        >>> list_suites()
        ['hard', ..., 'zipkin']
    """
    return [HARD, *definitions()]


def suite(name: str) -> list[dict[str, Any]]:
    """The instances of a suite (a test bed), as rows like those of `list_instances`.

    `value`, `lower` and `upper` come from our solvers. Each row also has its `source`, and in
    `published` the figures that the source reports, in its units.

    Example:
        >>> from inv_envs.baselines import suite
        >>> row = suite("zipkin")[0]
        >>> row["instance"], round(row["value"], 2), row["published"]["optimal_cost"]
        ('zipkin-poisson-p4-l1', -4.04, 4.04)
    """
    name = suite_name(name)
    if name == HARD:
        shipped = [each for each in env_ids() if _is_shipped(each)]
        rows = [row for env_id in shipped for row in list_instances(env_id) if row["instance"] == HARD]
        return [row | {"source": _HARD_SOURCE, "published": {}} for row in rows]
    definition = definitions()[name]
    members = members_of(name, definition)
    rows = _rows(definition.env, {key: each.parameters for key, each in members.items()}, optima_file(name))
    return [
        row | {"source": each.source, "published": each.published}
        for row, each in zip(rows, members.values(), strict=True)
    ]


def suite_name(name: str) -> str:
    """A suite's name as it is listed, whatever the letter case of `name`."""
    if str(name).lower() not in list_suites():
        raise ParameterError(unknown_name("suite", name, list_suites()))
    return name.lower()


def suites_of(env_id: str) -> dict[str, dict[str, dict[str, Any]]]:
    """The test beds of an env: by suite and then by instance, the parameters."""
    return {
        name: {key: dict(each.parameters) for key, each in members_of(name, definition).items()}
        for name, definition in definitions().items()
        if definition.env == env_id
    }


def optima_file(test_bed: str | None = None) -> Traversable:
    """The file with our optima, by env and instance: those of a test bed, or of the envs' own instances."""
    return files(__package__) / "optima.json" if test_bed is None else DATA / f"{test_bed}.optima.json"


def _is_shipped(env_id: str) -> bool:
    try:
        return entry(env_id).shipped
    except ParameterError:  # An installed package's model that cannot be imported.
        return False


def _rows(env_id: str, named: Mapping[str, Mapping[str, Any]], file: Traversable) -> list[dict[str, Any]]:
    stored = json.loads(file.read_bytes()).get(env_id, {}) if file.is_file() else {}
    blank, records = dict.fromkeys(FIGURES), store.records(env_id)
    return [
        {"env": env_id, "instance": name, "parameters": dict(parameters), **stored.get(name, blank)}
        | {"pretrained": _pretrained(records.get(name), parameters)}
        for name, parameters in named.items()
    ]


def _pretrained(record: store.Record | None, parameters: Mapping[str, Any]) -> dict[str, Any] | None:
    if record is None or not record.digest or not record.is_for(parameters):
        return None
    figures = {"value": record.value, "value_interval": list(record.value_interval)}
    return figures | {"upper": record.upper, "criterion": record.criterion}
