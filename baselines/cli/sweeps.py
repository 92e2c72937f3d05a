"""The commands that run a sweep and report on it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from inv_envs import baselines
from inv_envs.baselines.agent_sources import kind_of
from inv_envs.baselines.cli import options as shared
from inv_envs.baselines.cli.options import path_option, say, show
from inv_envs.baselines.reports.tables import as_rows, as_text, suite_rows
from inv_envs.baselines.scoring.score import Score
from inv_envs.baselines.sweeps.benchmark import SweepStatus
from inv_envs.baselines.sweeps.executors import WORKER_TIMEOUT
from inv_envs.baselines.sweeps.jobs import Outcome
from inv_envs.baselines.training.signals import sigterm_as_interrupt
from inv_envs.errors import ParameterError

__all__ = ["benchmark", "report"]


def benchmark(
    file: Annotated[Path | None, typer.Argument(help="A TOML file of the sweep. Flags override it.")] = None,
    envs: Annotated[
        list[str] | None, typer.Option("--env", help="An id or module:Class. Repeatable. Default: all.")
    ] = None,
    instances: Annotated[
        list[str] | None,
        typer.Option(
            "--instance", help="A named instance; with --suite, a pattern such as '*-l2'. Repeatable."
        ),
    ] = None,
    players: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="[NAME=]AGENT",
            help=(
                "Any agent that evaluate takes, an algorithm or module:learner to train, or `reference` for "
                "all reference agents. Repeatable."
            ),
        ),
    ] = None,
    seeds: Annotated[
        list[int] | None, typer.Option("--seed", help="A random seed. Repeatable. Default: 0.")
    ] = None,
    steps: shared.Steps = None,
    minutes: shared.Minutes = None,
    episodes: shared.Episodes = None,
    out: Annotated[Path, path_option("The folder of results. Stored jobs are skipped.")] = Path("results"),
    workers: Annotated[int | None, typer.Option(help="Local processes. Default: one per core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: shared.Json = False,
    suites: Annotated[
        list[str] | None, typer.Option("--suite", help="Run this suite's instances. Repeatable.")
    ] = None,
    vec_normalize: shared.VecNormalize = None,
    worker_timeout: Annotated[
        float, typer.Option(help="Seconds to wait while the cluster has no workers.")
    ] = WORKER_TIMEOUT,
    deterministic: shared.Deterministic = None,
) -> None:
    """Score every combination of env, instance, agent and seed. Run it again to resume."""
    flags = {
        "envs": envs,
        "instances": instances,
        "agents": players,
        "seeds": seeds,
        "episodes": episodes,
        "suites": suites,
        "deterministic": deterministic,
    }
    changes: dict[str, Any] = {name: value for name, value in flags.items() if value not in (None, [])}
    if (steps, minutes) != (None, None):
        changes.update(steps=steps, minutes=minutes)
    sweep = (baselines.read_sweep(file) if file else baselines.Sweep()).replace(**changes)
    if vec_normalize is not None:
        saved = [each for each in sweep.agents if kind_of(each.use) == "sb3"]
        if len(saved) != 1:
            raise ParameterError(
                "--vec-normalize needs exactly one SB3 .zip agent; for several, use a sweep file."
            )
        changed = saved[0].replace(vec_normalize=vec_normalize)
        sweep = sweep.replace(agents=[changed if each in saved else each for each in sweep.agents])
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "worker_timeout": worker_timeout}
    with sigterm_as_interrupt():
        try:
            status = baselines.benchmark(sweep, out, on_outcome=_tell, **where)
        except KeyboardInterrupt:
            say(f"Interrupted. Finished jobs are in {out}; the same command resumes.")
            raise
    failures = [{"job": str(each.job), "error": each.error} for each in status.failures]
    counts = f"{status.finished} run, {status.skipped} stored already, {len(failures)} failed"
    text = f"{status.total} jobs: {counts}."
    if failures:
        text += f" Their tracebacks are in {out}/*/*.error.txt."
    show(as_json, vars(status) | {"failures": failures}, f"{text}\nNext: inv-envs report {out}")
    raise typer.Exit(1 if failures else 0)


def _tell(outcome: Outcome, status: SweepStatus) -> None:
    done = status.skipped + status.finished + len(status.failures)
    if outcome.result is None:
        news = f"FAILED: {outcome.error.splitlines()[0]}"
    else:
        news = Score.from_dict(outcome.result["score"]).headline()
    options = ", ".join(f"{name}={value}" for name, value in outcome.job.options.items())
    say(f"[{done}/{status.total}] {outcome.job}{f' ({options})' if options else ''}: {news}")


def report(
    folders: Annotated[
        list[Path] | None, typer.Argument(help="Folders of results, or files from --pack. Default: results.")
    ] = None,
    csv: Annotated[Path | None, path_option("Write a CSV file.", dir_okay=False)] = None,
    html: Annotated[Path | None, path_option("Write a self-contained HTML page.", dir_okay=False)] = None,
    markdown: Annotated[Path | None, path_option("Write Markdown tables.", dir_okay=False)] = None,
    tensorboard: Annotated[Path | None, path_option("Write the learning curves as TensorBoard logs.")] = None,
    as_json: shared.Json = False,
    latex: Annotated[Path | None, path_option("Write LaTeX tables.", dir_okay=False)] = None,
    pack: Annotated[
        Path | None, path_option("Add all the results to one file, NAME.json.gz.", dir_okay=False)
    ] = None,
    suite: Annotated[
        str | None, typer.Option(help="Report on this suite only; --json then gives its summary.")
    ] = None,
    every_instance: Annotated[
        bool, typer.Option("--every-instance", help="Also give each instance of a suite its own table.")
    ] = False,
    curves_csv: Annotated[
        Path | None, path_option("Write the mean learning curves as a CSV file.", dir_okay=False)
    ] = None,
    curves_pdf: Annotated[
        Path | None, path_option("Draw the mean learning curves in a PDF file.", dir_okay=False)
    ] = None,
) -> None:
    """Summarise a benchmark across its seeds."""
    files = {"csv": csv, "html": html, "markdown": markdown, "tensorboard": tensorboard, "latex": latex}
    files |= {"curves_csv": curves_csv, "curves_pdf": curves_pdf}
    places = folders or [Path("results")]
    found = baselines.report(*places, pack=pack, suite=suite, every_instance=every_instance, **files)
    show(as_json, suite_rows(found.suites) if suite else as_rows(found), as_text(found))
    if as_json and found.unfinished:
        say(f"Jobs that failed or are missing: {len(found.unfinished)}.")
