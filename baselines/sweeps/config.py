"""What a benchmark is to run, from keywords or a TOML file."""

import os
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from inv_envs.baselines.names import find_env
from inv_envs.baselines.sweeps.learners import import_path
from inv_envs.baselines.sweeps.toml_file import parse_toml
from inv_envs.baselines.training.finding import is_learner
from inv_envs.errors import ParameterError
from inv_envs.files import expanded
from inv_envs.inputs.parameters import Count, Parameters, Positive, PositiveCount, one_or_many

__all__ = ["AgentSpec", "Sweep", "read_sweep"]

ALL_REFERENCE = "reference"
"""Stands for every reference agent of an env."""
_AT_HOME = AfterValidator(lambda text: os.path.expanduser(text))
_BY_NAME = BeforeValidator(lambda given: import_path(given) if is_learner(given) else given)


class AgentSpec(Parameters):
    """An agent of a benchmark.

    Attributes:
        use: A reference agent, "reference" for all of them, an algorithm to train, your own learner (itself,
            or as `module:learner`), `module:factory`, the folder of a saved run, or an SB3 model's .zip file.
        name: What the report calls it.
        options: Keywords of a reference agent or a factory, or changes to an algorithm's settings.
        vec_normalize: The `VecNormalize` file of an SB3 model, where it does not lie beside the model.
        deterministic: False scores its sampled actions. By default it is as in the sweep.
    """

    use: Annotated[str, Field(min_length=1), _AT_HOME, _BY_NAME]
    name: Annotated[str, Field(min_length=1)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    vec_normalize: Annotated[str, Field(min_length=1), _AT_HOME] | None = None
    deterministic: bool | None = None


def _agent(given: Any) -> Any:
    """Text is "use" or "name=use". Names and paths may hold "=" too, so a path that exists goes first."""
    if not isinstance(given, str):
        return {"use": given} if is_learner(given) else given
    starts = [0, *(index + 1 for index, letter in enumerate(given) if letter == "=")]
    start = next((each for each in starts if os.path.exists(given[each:])), starts[-1])
    return {"use": given[start:], "name": given[: max(start - 1, 0)] or None}


Many = BeforeValidator(one_or_many)


class Sweep(Parameters):
    """What `benchmark` runs: one job for each combination of env, instance, agent and seed.

    Attributes:
        envs: Env ids, or models as "module:Class"; empty means all envs.
        instances: Named instances, or keys of `custom`. With `suites`, name patterns such as "*-l2".
        agents: Names of reference agents ("reference" means all), algorithms to train, your own learners,
            saved runs, SB3 .zip files or `module:factory`.
            A dict with `use`, `name` and `options` also sets a label and options.
        suites: Suites whose instances are run, limited to those of `envs`.
        seeds: Each seed gives one training run and its evaluation.
        steps: The training budget in env steps. With it, results are exactly reproducible.
        minutes: The training budget in CPU minutes instead.
        episodes: How many episodes score an agent.
        custom: Instances of your own, as `{env_id: {name: parameters}}`.
        deterministic: False scores the agents' sampled actions, and not their likeliest ones.

    Example:
        >>> from inv_envs.baselines import Sweep
        >>> sweep = Sweep(envs="LostSales-v0", agents=["reference", "ppo"], seeds=[0, 1, 2], steps=100_000)
        >>> sweep.envs, sweep.instances, sweep.seeds
        (('LostSales-v0',), ('default',), (0, 1, 2))
    """

    envs: Annotated[tuple[str, ...], Many] = ()
    instances: Annotated[tuple[str, ...], Many, Field(min_length=1)] = ("default",)
    agents: Annotated[
        tuple[Annotated[AgentSpec, BeforeValidator(_agent)], ...], Many, Field(min_length=1)
    ] = (AgentSpec(use=ALL_REFERENCE),)
    seeds: Annotated[tuple[Count, ...], Many, Field(min_length=1)] = (0,)
    steps: PositiveCount | None = None
    minutes: Positive | None = None
    episodes: Annotated[int, Field(ge=2)] | None = None
    custom: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    suites: Annotated[tuple[str, ...], Many] = ()
    deterministic: bool = True

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.steps is not None and self.minutes is not None:
            raise ValueError("Give steps or minutes, not both.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _one_suite(cls, values: Any) -> Any:
        """`suite`, as the flag is called, stands for `suites`."""
        if isinstance(values, dict) and "suite" in values and "suites" not in values:
            return {"suites" if name == "suite" else name: value for name, value in values.items()}
        return values

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. Envs that are removed lose their `custom` instances."""
        changed = super().replace(**changes)
        if "envs" not in changes or "custom" in changes or not changed.envs:
            return changed
        kept = {find_env(each).id for each in changed.envs}
        return changed.replace(
            custom={env: own for env, own in self.custom.items() if find_env(env).id in kept}
        )


def read_sweep(path: str | os.PathLike[str]) -> Sweep:
    """A sweep from a TOML file in UTF-8 or UTF-16, with any line ends.

    Example:
        >>> from pathlib import Path
        >>> from inv_envs.baselines import read_sweep
        >>> _ = Path("sweep.toml").write_text("seeds = [0, 1, 2]")
        >>> read_sweep("sweep.toml").seeds
        (0, 1, 2)
    """
    try:
        tables = parse_toml(expanded(path).read_bytes())
        if not tables:  # Every default would apply, and start all agents on all envs.
            raise ParameterError("the file is empty, or holds nothing but comments.")
        return Sweep(**tables)
    except OSError as error:
        raise ParameterError(f"Cannot read {path}: {error.strerror}.") from None
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None
