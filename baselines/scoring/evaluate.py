"""Scoring an agent against an env's answer."""

import dataclasses
import os
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from inv_envs.agents import AgentLike, EnvLike
from inv_envs.agents.best.control import control_pays
from inv_envs.agents.core.progress import Progress
from inv_envs.agents.core.resources import Resources
from inv_envs.arrays import Floats
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.familiarity import Familiarity
from inv_envs.baselines.scoring.comparison import Comparison, compared, plain_score
from inv_envs.baselines.scoring.recorded import measure_recorded
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.scoring.rollout import Rollout, RolloutStatistics
from inv_envs.baselines.scoring.score import Score
from inv_envs.baselines.scoring.settling import settle
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, Parameters
from inv_envs.moved import forward

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

    from inv_envs.baselines.scoring.exact.chain import AgentChain

__all__ = ["evaluate"]
__getattr__ = forward(__name__)

STEPS = 1000
WARMUP = 300
EPISODES = 256
WRAPPED_SHARE = 4
"""Wrapped envs step one by one, so by default they run this many times fewer episodes."""
MAX_EPISODES = 10**7
MAX_STEPS = 10**8
MAX_ENV_STEPS = 10**11
"""All episodes together. At the native envs' best speed this takes hours."""
_EXTENSIONS = 5
_COPY_BYTES = 50_000
_HARM = 1.25
"""A control variate is dropped if it widens the interval by this factor. At 1, luck would choose."""


class ScoringOptions(Parameters):
    """How to score; `evaluate` explains the fields."""

    seed: Count = 0
    method: Literal["auto", "regret", "control-variate", "paired", "simulation", "exact"] = "auto"
    episodes: Annotated[int, Field(ge=2)] | None = None
    steps: Annotated[int, Field(ge=2)] | None = None
    warmup: Count | None = None
    deterministic: bool = True
    costliest: Count = 10

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for name, limit in (("episodes", MAX_EPISODES), ("steps", MAX_STEPS), ("warmup", MAX_STEPS)):
            if (given := getattr(self, name) or 0) > limit:
                raise ValueError(f"{name} is {given:,}, above the limit of {limit:,}")
        return self


def evaluate(
    agent: AgentLike,
    env: EnvLike,
    seed: int = 0,
    *,
    method: str = "auto",
    episodes: int | None = None,
    steps: int | None = None,
    warmup: int | None = None,
    deterministic: bool = True,
    vec_normalize: "VecNormalize | str | os.PathLike[str] | None" = None,
    costliest: int = 10,
    solver_options: dict[str, Any] | None = None,
    batched: bool = False,
    progress: bool | None = None,
) -> Score:
    """Estimate an agent's optimality gap on an env, and find the states in which it loses the most.

    Where there is no exact optimum, the gap is to `best_known(env)`, and the score says so.

    Args:
        agent: An SB3 or sb3-contrib model, a trained run, a reference agent, a `torch.nn.Module` whose
            output is the action, its probabilities or its logits, or a function of one observation.
        env: An env with any wrappers, a vector env or an env id. It is copied, not stepped.
        seed: Agents scored with the same seed face the same random draws (common random numbers).
        method: How the gap is estimated. "regret" adds up V*(s) - Q*(s, a) over the agent's steps.
            "control-variate" reduces variance with a pretrained policy's value function. "paired"
            simulates the reference policy on the same random draws. "simulation" averages the agent's
            rewards. "auto" takes the first of these that applies. "exact" has no sampling error: it solves
            the Markov chain of an agent without memory, on an env that `to_mdp` takes.
        episodes: How many independent runs to average.
        steps: How many steps of each run are scored, for a continuing (infinite-horizon) model. If the costs
            repeat in a cycle, it is rounded up to whole cycles.
        warmup: Steps discarded before scoring. By default it grows until the mean reward stops drifting.
        deterministic: Passed to the agent's `predict`. If False, actions are sampled from probabilities or
            logits. The samples repeat with `seed`.
        vec_normalize: The `VecNormalize` of a model that was loaded without its env, or its file.
        costliest: How many of the costliest states to keep.
        solver_options: Keywords for `best_known`, such as `memory_gb`.
        batched: The agent is a function that maps a batch of observations to any such output.
        progress: Whether to show progress. By default it appears only if scoring takes long.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.baselines import evaluate
        >>> env = gym.make("LostSales-v0", lead_time=1)
        >>> score = evaluate(lambda observation: 4, env, episodes=16, steps=200)  # Always order 4 units.
        >>> print(f"{score.gap:.0%} above the optimal cost of {-score.reference_value:.2f}")
        30% above the optimal cost of 4.04
    """
    given: dict[str, Any] = {"method": method, "deterministic": deterministic, "costliest": costliest}
    options = ScoringOptions(seed=seed, episodes=episodes, steps=steps, warmup=warmup, **given)
    scored = AgentOnEnv(agent, env, vec_normalize, batched)
    if scored.model.dynamics.horizon is not None and (steps, warmup) != (None, None):
        raise ParameterError(
            "steps and warmup are for continuing models; this one has a finite horizon, so set episodes."
        )
    if "discount" in (solver_options or {}):
        raise ParameterError("Scores are undiscounted, so solver_options takes no discount.")
    if episodes is not None or steps is not None or warmup is not None:
        _check_size(scored, options, options.episodes or 2)  # Before a solve that may be long.
    keywords = dict(solver_options or {})
    if options.method in ("regret", "paired"):  # They need the optimal policy, however long it takes.
        keywords["quick"] = False
    with Progress("Scoring", progress):
        if options.method == "exact" and scored.model.dynamics.recording is None:
            # The chain may be refused, so it comes before a solve that may be long.
            chain = _exact_chain(scored, options, Resources(keywords.get("memory_gb")))
            return _measure_exactly(*chain, scored, Reference(scored.model, **keywords), options)
        return measure(scored, Reference(scored.model, **keywords), options)


def measure(scored: AgentOnEnv, reference: Reference, options: ScoringOptions) -> Score:
    """`evaluate`, for callers that score many agents against one reference."""
    if scored.model.dynamics.recording is not None:
        _check_size(scored, options, episodes := options.episodes or reference.episodes)
        return measure_recorded(
            scored, reference, options.method, episodes, options.seed, options.deterministic
        )
    if options.method == "exact":
        return _measure_exactly(*_exact_chain(scored, options, Resources()), scored, reference, options)
    regret = reference.regret if options.method in ("auto", "regret") else None
    if reference.name is None and options.method in ("regret", "paired"):
        raise ParameterError(f"method={options.method!r} needs a reference. {reference.notes[-1]}")
    if options.method == "regret" and regret is None:
        raise ParameterError("This instance has no exact action values; use method='paired'.")
    by_default = options.method == "auto" and regret is None and control_pays(scored.model)
    controls = by_default or options.method == "control-variate"
    guide = reference.best.guide if controls else None
    if options.method == "control-variate" and guide is None:
        raise ParameterError(
            "The control variate is a pretrained policy's value function, and this instance has none; "
            "use method='auto'."
        )
    envs = _episodes(scored, reference, options)
    _check_size(scored, options, envs)
    with Progress("Scoring"), scored.seeded(options.seed):
        watch = scored.familiarity()
        acting = scored.with_agent(envs, options.deterministic, watch, options.seed)
        rollout = Rollout(*acting, options.seed, guide=guide, redraw=scored.sees_only_observations)
        warmup, steps = _lengths(scored, options)
        one_episode = bool(scored.wrappers.names) and (warmup, steps) == (0, scored.wrappers.limit)
        if options.warmup is None:  # Rewards need not drift while an initial stock lasts.
            warmup = max(warmup, reference.family.warmup())
        extensions = _EXTENSIONS if options.warmup is None else 0
        results, skipped, doubt = settle(rollout, warmup, steps, regret, extensions, not one_episode)
        notes = [f"The value {doubt}"] if doubt else []
        score = plain_score(results)
        if reference.name is not None:
            if regret is not None and results.regret is None:
                if options.method == "regret":
                    raise ParameterError(
                        "Regret is unavailable: the agent took actions for which the solver has no Q*; "
                        "use method='paired'."
                    )
                notes.append(
                    "Regret is unavailable: the agent took actions for which the solver has no Q*. The "
                    "score is paired instead: the agent and the reference policy are simulated on the "
                    "same random draws."
                )
            comparison = _compare(results, scored, reference, options, skipped, notes)
            score = compared(score, results, reference, comparison, options.costliest)
    return _annotated(score, scored, reference, options, notes, watch)


def _annotated(
    score: Score,
    scored: AgentOnEnv,
    reference: Reference,
    options: ScoringOptions,
    notes: list[str],
    watch: Familiarity,
) -> Score:
    every = (*scored.notes, *reference.notes, *reference.family.doubts, *notes, *score.notes, *watch.notes())
    return dataclasses.replace(score, notes=every, deterministic=options.deterministic)


def _exact_chain(
    scored: AgentOnEnv, options: ScoringOptions, resources: Resources
) -> tuple["AgentChain", Familiarity]:
    from inv_envs.baselines.scoring.exact.chain import AgentChain  # It loads the general solver.

    with scored.seeded(options.seed):
        chain, watch = AgentChain(scored, options.deterministic, resources), scored.familiarity()
        chain.check(watch, options.seed)
    return chain, watch


def _measure_exactly(
    chain: "AgentChain", watch: Familiarity, scored: AgentOnEnv, reference: Reference, options: ScoringOptions
) -> Score:
    """The agent's value is exact. So is its gap, unless the reference's value has to be simulated."""
    results, notes, answer = chain.statistics(), list(chain.notes), reference.answer
    score = plain = dataclasses.replace(plain_score(results), method="exact")
    if answer is not None:
        target: Floats | float | None = reference.value
        if target is None:
            acting = scored.with_reference(reference.policy, _episodes(scored, reference, options))
            beside = Rollout(*acting, options.seed, str(reference.name))
            extensions = _EXTENSIONS if options.warmup is None else 0
            theirs, _, doubt = settle(beside, *_lengths(scored, options), None, extensions)
            target = theirs.values
            notes.append("The reference's value is known only by simulation, so the gap has an interval.")
            notes += [f"The reference's value {doubt}"] if doubt else []
        loss = np.full(max(np.size(target), 2), target - plain.value)
        if answer.exact and abs(loss[0]) <= answer.upper - answer.lower + 1e-12 * abs(plain.value):
            loss[:] = 0  # The solver knows the optimum no better than that.
        score = dataclasses.replace(
            compared(plain, results, reference, Comparison("exact", target, loss), 0),
            value=plain.value,
            value_interval=plain.value_interval,
            costliest_states=chain.costliest(reference.regret, options.costliest) if loss.any() else (),
        )
    return _annotated(score, scored, reference, options, notes, watch)


def _episodes(scored: AgentOnEnv, reference: Reference, options: ScoringOptions) -> int:
    usual = EPISODES if scored.model.dynamics.horizon is None else reference.episodes
    return options.episodes or (max(usual // WRAPPED_SHARE, 2) if scored.steps_slowly else usual)


def _lengths(scored: AgentOnEnv, options: ScoringOptions) -> tuple[int, int]:
    """The steps of each run that are discarded, and those that are scored."""
    if (horizon := scored.model.dynamics.horizon) is not None:
        return 0, horizon
    # Rewards neither drift nor depend on the agent until its first order has passed through the pipeline.
    warmup = max(WARMUP, 2 * len(scored.model.dynamics.observed))
    return warmup if options.warmup is None else options.warmup, options.steps or STEPS


def _check_size(scored: AgentOnEnv, options: ScoringOptions, envs: int) -> None:
    dynamics, limit = scored.model.dynamics, Resources().memory_gb
    each = (
        8 * (8 * len(dynamics.observed) + 24 * len(dynamics.info_names)) + _COPY_BYTES * scored.steps_slowly
    )
    if envs * each > limit * 1e9 and options.episodes is not None:
        raise ParameterError(
            f"episodes is {envs:,}, above the limit of {int(limit * 1e9 / each):,} that fit in {limit:g} GB "
            "for this env (set by INV_ENVS_MEMORY_GB)."
        )
    if (total := envs * sum(_lengths(scored, options))) > MAX_ENV_STEPS:
        raise ParameterError(
            f"episodes, steps and warmup come to {total:.1e} env steps, above the limit of "
            f"{MAX_ENV_STEPS:.0e}."
        )


def _compare(
    results: RolloutStatistics,
    scored: AgentOnEnv,
    reference: Reference,
    options: ScoringOptions,
    skipped: int,
    notes: list[str],
) -> Comparison:
    """Each env's loss, by the best method that applies. Adds to `notes`."""
    value = reference.value
    if value is not None and results.regret is not None:
        return Comparison("regret", value, results.regret)
    if value is not None and (options.method == "simulation" or reference.best.stands_in):
        if options.method == "paired":
            notes.append("There is no optimal policy to pair with, so the score is a plain average.")
        plain = Comparison("simulation", value, value - results.values)
        return plain if results.controlled is None else _narrower(plain, value - results.controlled, options)
    if options.method in ("regret", "simulation"):
        notes.append("The reference's value is known only by simulation, so the score is paired.")
    envs = len(results.values)
    guide = None if results.controlled is None else reference.best.guide
    acting = scored.with_reference(reference.policy, envs)
    beside = Rollout(*acting, options.seed, str(reference.name), guide, scored.sees_only_observations)
    theirs, _, doubt = settle(beside, skipped, results.steps, None, extensions=0)
    if doubt:
        notes.append(f"The reference's value {doubt}")
    paired = Comparison("paired", theirs.values if value is None else value, theirs.values - results.values)
    if theirs.controlled is None or results.controlled is None:
        return paired
    if value is None:
        paired = paired._replace(target=theirs.controlled)
    return _narrower(paired, theirs.controlled - results.controlled, options)


def _narrower(plain: Comparison, controlled: Floats, options: ScoringOptions) -> Comparison:
    """The control variate, unless it does harm, as it can in states that its policy never met."""
    if options.method == "auto" and not controlled.std() <= _HARM * plain.loss.std():
        return plain
    return Comparison("control-variate", plain.target, controlled)
