"""The options that several commands share, and how their text is read."""

import json
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import typer
from typer.core import TyperGroup

from inv_envs.baselines.literals import literal
from inv_envs.baselines.names import find_env
from inv_envs.baselines.suites.instances import instance_parameters
from inv_envs.baselines.sweeps.toml_file import parse_toml
from inv_envs.errors import ParameterError
from inv_envs.files import expanded
from inv_envs.text import finite_or_none

DEFAULT_ENV = "RandomYieldTracking-v0"

Env = Annotated[str, typer.Argument(help="An env id from `inv-envs list`, or your model as module:Class.")]
Instance = Annotated[str, typer.Option(help="A named instance, such as small or large.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An env parameter, or a FILE.toml of them. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Seed = Annotated[int, typer.Option(min=0, help="The random seed.")]
Steps = Annotated[int | None, typer.Option(help="The training budget in env steps; exactly reproducible.")]
Minutes = Annotated[float | None, typer.Option(help="The training budget in CPU minutes. Default: 5.")]
VecNormalize = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="An SB3 model's VecNormalize file, or `none`. Default: the file beside the model.",
    ),
]
Episodes = Annotated[int | None, typer.Option(help="How many episodes to score on.")]
Deterministic = Annotated[
    bool | None,
    typer.Option(
        "--deterministic/--stochastic",
        help="Score an agent's likeliest actions (the default), or sample its actions.",
        show_default=False,
    ),
]


class PlainFlags(TyperGroup):
    """Commands whose help shows no type for a flag, which takes no value. Typer would print <bool>."""

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        """The command of that name, in any letter case."""
        command = super().get_command(ctx, cmd_name.lower())
        if command is not None:
            _untype_flags(command.get_params(ctx))
        return command

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The help of `inv-envs` itself."""
        _untype_flags(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _untype_flags(parameters: list[Any]) -> None:
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = " "


def path_option(purpose: str, **details: Any) -> Any:
    """An option whose path may begin with ~, which a shell leaves alone in --out=~/runs."""
    return typer.Option(help=purpose, callback=_expand_home, **details)


def _expand_home(value: Path | None) -> Path | None:
    return None if value is None else expanded(value)


def options_of(purpose: str) -> Any:
    """The repeatable --option flag, with its help."""
    return typer.Option("--option", metavar="NAME=VALUE", help=f"{purpose}. Repeatable.")


def parse_assignments(assignments: list[str] | None) -> dict[str, Any]:
    """Values are Python or JSON literals; anything else is text, such as never or poisson(5)."""
    values = {}
    for assignment in assignments or []:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not name:
            raise ParameterError(f"Expected NAME=VALUE, such as lead_time=2, not {assignment!r}.")
        if name in values:
            raise ParameterError(f"{name} is given twice.")
        values[name] = literal(text)
    return values


def parse_parameters(assignments: list[str] | None) -> dict[str, Any]:
    """The parameters in any TOML files among the assignments, overlaid by the other assignments."""
    values: dict[str, Any] = {}
    rest = []
    for assignment in assignments or []:
        if not assignment.lower().endswith(".toml") or (
            "=" in assignment and not expanded(assignment).exists()
        ):
            rest.append(assignment)
            continue
        try:
            if not (tables := parse_toml(expanded(assignment).read_bytes())):
                raise ParameterError("the file is empty, or holds nothing but comments.")
        except OSError as error:
            raise ParameterError(f"Cannot read {assignment}: {error.strerror}.") from None
        except ParameterError as error:
            raise ParameterError(f"{assignment}: {error}") from None
        values |= tables
    return values | parse_assignments(rest)


def parse_options(options: list[str] | None) -> dict[str, Any]:
    """Assignments that go to a function as keywords, beside its own `name` and `env`."""
    values = parse_assignments(options)
    for name in values.keys() & {"name", "env", "options"}:
        raise ParameterError(f"{name} is not an option.")
    return values


def make_env(
    env_id: str, instance: str, assignments: list[str] | None, saved: dict[str, Any] | None = None
) -> gym.Env[Any, Any]:
    """A named instance, overlaid by a run's `saved` keywords and then by the assignments."""
    found = find_env(env_id)
    given = instance_parameters(found.id, instance) | (saved or {}) | parse_parameters(assignments)
    normalize = given.pop("normalize", True)
    # The model goes in ready-made, so that no name can reach gym.make's own keywords.
    return gym.make(found.id, model=found.model_class(**given), normalize=normalize)


def show(as_json: bool, data: Any, text: str) -> None:
    """Print a command's result, as JSON or as text."""
    print(json.dumps(finite_or_none(data), indent=2) if as_json else text)


def say(text: str) -> None:
    """Progress goes to standard error, so that standard output holds the result alone."""
    typer.echo(text, err=True)
