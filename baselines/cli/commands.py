"""The `inv-envs` command."""

import io
import os
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import inv_envs
from inv_envs import agents, baselines
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.agent_sources import (
    HELD_OUT,
    gets_seed,
    kind_of,
    load_agent,
    normalize_for,
    with_statistics,
)
from inv_envs.baselines.cli import options as shared
from inv_envs.baselines.cli.backtesting import backtest
from inv_envs.baselines.cli.listing import listing, suite_listing
from inv_envs.baselines.cli.options import (
    DEFAULT_ENV,
    make_env,
    options_of,
    parse_options,
    path_option,
    say,
    show,
)
from inv_envs.baselines.cli.sweeps import benchmark, report
from inv_envs.baselines.extras import MissingExtraError
from inv_envs.baselines.names import allow_imports_from, find_env, listed_name
from inv_envs.baselines.scoring.score import Score
from inv_envs.baselines.training.catalog import LEARNERS
from inv_envs.baselines.training.finding import find_learner
from inv_envs.baselines.training.signals import sigterm_as_interrupt
from inv_envs.errors import ParameterError, TooLargeError, UnsolvableError
from inv_envs.files import new_folder, writable_folder
from inv_envs.inputs.distribution import Distribution
from inv_envs.text import format_table

__all__ = ["app", "main"]

app = typer.Typer(
    help="Gymnasium environments for inventory control, each with its optimal or best known policy.",
    cls=shared.PlainFlags,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"inv-envs {inv_envs.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    allow_imports_from()


@app.command("list")
def list_envs(
    env: Annotated[
        str | None, typer.Argument(help="An env id, to see its parameters, variables and agents too.")
    ] = None,
    as_json: shared.Json = False,
    suite: Annotated[str | None, typer.Option(help="Show this suite's instances instead.")] = None,
) -> None:
    """Show the envs and their named instances, with the optimum or its bounds."""
    if env is not None and suite is not None:
        raise ParameterError("Give an env or --suite, not both.")
    show(as_json, *(listing(env) if suite is None else suite_listing(suite)))


@app.command()
def solve(
    env: shared.Env = DEFAULT_ENV,
    instance: shared.Instance = "default",
    assignments: shared.Assignments = None,
    discount: Annotated[
        float | None, typer.Option(help="Maximize discounted reward, with this factor.")
    ] = None,
    memory_gb: Annotated[
        float | None, typer.Option(help="Memory limit of the solver, in GB. Default: 8.")
    ] = None,
    cache: Annotated[bool, typer.Option(help="Use the cache of solutions.")] = True,
    options: Annotated[list[str] | None, options_of("An option of the solver")] = None,
    as_json: shared.Json = False,
    policy: Annotated[
        Path | None,
        path_option("Write the policy's action in each state.", dir_okay=False, metavar="FILE.csv"),
    ] = None,
    best_known: Annotated[
        bool,
        typer.Option("--best-known", help="If the optimum cannot be computed, give the best known policy."),
    ] = False,
) -> None:
    """Find the optimum, with its bounds."""
    if policy is not None:
        writable_folder(policy.parent)
    given: dict[str, Any] = {
        "discount": discount,
        "memory_gb": memory_gb,
        "cache": cache,
    } | parse_options(options)
    made, offer = make_env(env, instance, assignments), "--best-known gives the best policy that we have."
    if best_known and given.pop("discount") is not None:
        raise ParameterError("--best-known is undiscounted, so it takes no --discount.")
    try:
        solution = agents.best_known(made, **given) if best_known else agents.solve(made, **given)
    except (TooLargeError, UnsolvableError) as error:
        raise ParameterError(f"{error} {offer}") from None
    record, text = solution.to_dict(), str(solution)
    if not best_known and not solution.exact and "pretrained" in agents.list_agents(made):
        text += f"\n\nThis instance has a pretrained policy too; {offer}"
    if policy is not None:
        from inv_envs.baselines.policy_table import policy_table

        table = policy_table(solution.agent)
        table.save(policy)
        record["policy"] = {"file": str(policy), "states": len(table.rows), "method": table.method}
        text += f"\n\n{policy} has the {len(table.rows):,} states that the policy reaches ({table.method})."
    show(as_json, record, text)


@app.command()
def train(
    env: shared.Env = DEFAULT_ENV,
    instance: shared.Instance = "default",
    assignments: shared.Assignments = None,
    algorithm: Annotated[
        str,
        typer.Option("--algorithm", "--agent", help=f"One of {', '.join(LEARNERS)}, or your module:learner."),
    ] = "ppo",
    steps: shared.Steps = None,
    minutes: shared.Minutes = None,
    seed: shared.Seed = 0,
    options: Annotated[list[str] | None, options_of("A hyperparameter, such as frame_stack=4")] = None,
    out: Annotated[Path | None, path_option("The run's folder. Default: a new one in runs/.")] = None,
    tensorboard: Annotated[Path | None, path_option("A folder for TensorBoard logs.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Train an RL baseline or your own learner, save the run and score it."""
    made = make_env(env, instance, assignments)
    settings = parse_options(options)
    name = re.sub(r"[^\w-]", "", find_learner(algorithm, unwrap(made)[0]).name.rpartition(":")[2])
    folder = out or new_folder(Path("runs"), f"{find_env(env).id}-{name}")
    with sigterm_as_interrupt():
        try:
            run = baselines.train(
                made,
                algorithm,
                steps=steps,
                minutes=minutes,
                seed=seed,
                settings=settings,
                out=folder,
                tensorboard=tensorboard,
            )
        except KeyboardInterrupt:
            if (folder / "run.json").exists():
                say(f"Interrupted. The model so far is in {folder}.")
            raise
        finally:
            if out is None and not any(folder.iterdir()):
                folder.rmdir()
    text = f"{Score.from_dict(run.score)}\n\n{run.spent()}. Saved in {folder}"
    show(as_json, run.to_dict() | {"folder": str(folder)}, text)


@app.command()
def evaluate(
    agent: Annotated[
        str, typer.Argument(help="A reference agent, a run's folder, an SB3 .zip or module:factory.")
    ],
    env: Annotated[
        str | None, typer.Argument(help=f"An env id. Default: a run's own, or {DEFAULT_ENV}.")
    ] = None,
    instance: Annotated[str | None, typer.Option(help="A named instance. Default: a run's own.")] = None,
    assignments: shared.Assignments = None,
    method: Annotated[
        str, typer.Option(help="auto, regret, control-variate, paired, simulation or exact.")
    ] = "auto",
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    options: Annotated[list[str] | None, options_of("An option of the agent")] = None,
    as_json: shared.Json = False,
    vec_normalize: shared.VecNormalize = None,
    deterministic: shared.Deterministic = None,
) -> None:
    """Score an agent: its gap to the optimum, and its costliest states."""
    if listed_name(agent, inv_envs.env_ids()) in inv_envs.env_ids():
        raise ParameterError(f"The agent comes first: inv-envs evaluate {env or 'AGENT'} {agent}")
    agent = os.path.expanduser(agent)
    if kind_of(agent) == "run":
        env = env and find_env(env).id  # A run loads only once its model is known.
        loaded = load_agent(agent, None, **parse_options(options))
        env = env or loaded.env_id
        own = loaded.parameters if instance is None and env == loaded.env_id else {}
        made = make_env(env, instance or "default", assignments, own | {"normalize": loaded.normalize})
    else:
        made = make_env(env or DEFAULT_ENV, instance or "default", assignments)
        loaded = load_agent(agent, made, seed, **parse_options(options))
        if kind_of(agent) == "sb3" and normalize_for(loaded, unwrap(made)[0]) is False:
            made = make_env(env or DEFAULT_ENV, instance or "default", assignments, {"normalize": False})
    statistics = with_statistics(loaded, agent, vec_normalize)
    score = baselines.evaluate(
        loaded,
        made,
        seed + HELD_OUT * gets_seed(agent, parse_options(options)),
        method=method.lower(),
        episodes=episodes,
        deterministic=deterministic is not False,
        vec_normalize=statistics,
    )
    show(as_json, score.to_dict(), f"{score}\n\n{score.where()}" if score.costliest_states else str(score))


@app.command()
def demo(
    env: shared.Env = DEFAULT_ENV,
    instance: shared.Instance = "default",
    assignments: shared.Assignments = None,
    minutes: Annotated[float, typer.Option(help="How long to train, in CPU minutes.")] = 1.0,
    seed: shared.Seed = 0,
    out: Annotated[Path, path_option("The picture, a PNG file.", dir_okay=False)] = Path("demo.png"),
    as_json: shared.Json = False,
) -> None:
    """Solve an env, train PPO for a minute, and compare all agents."""
    from inv_envs.baselines import demo as tour

    scores = tour.demo(make_env(env, instance, assignments), minutes, seed, out, say)
    text = f"\n{tour.comparison(scores)}\n\nWhere PPO loses most:\n{scores['ppo'].where()}\n\nPicture: {out}"
    show(
        as_json,
        {"scores": {name: each.to_dict() for name, each in scores.items()}, "picture": str(out)},
        text,
    )


@app.command()
def demand(
    file: Annotated[Path, typer.Argument(help="A CSV file with the units demanded in each period.")],
    column: Annotated[str | None, typer.Option(help="The column's name, where there are several.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Show the demand distribution that a sales history gives."""
    found = Distribution.of(inv_envs.demand_from_history(file, column))
    rows = [
        (units, f"{chance:.4%}", f"{found.cdf[units]:.4%}")
        for units, chance in enumerate(found.pmf)
        if chance
    ]
    setting = shlex.quote(f"demand=history:{file}{'' if column is None else f':{column}'}")
    text = (
        f"{format_table(rows, ['units', 'probability', 'cumulative'])}\n\n"
        f"Mean {found.mean:.5g}, standard deviation {found.sd:.5g}. Use it with: --set {setting}"
    )
    show(as_json, {"probabilities": found.probabilities, "mean": found.mean, "sd": found.sd}, text)


app.command()(backtest)
app.command()(benchmark)
app.command()(report)


def main() -> None:
    """Run the command. Bad input ends it with one line and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name that the locale lacks must not cost the table.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="inv-envs")
    except (ParameterError, TooLargeError, MissingExtraError, MemoryError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(2)
