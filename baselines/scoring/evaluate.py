"""Scoring an agent against an env's answer."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from inv_envs.agents.core.simulation import Estimate
from inv_envs.baselines.scoring.rollout import Ledger, Rollout
from inv_envs.baselines.scoring.score import Score
from inv_envs.baselines.scoring.stage import Stage
from inv_envs.baselines.scoring.yardstick import Yardstick
from inv_envs.core.parameters import Count, Parameters
from inv_envs.core.types import Floats
from inv_envs.errors import ParameterError

STEPS = 1000
WARMUP = 300
EPISODES = 256
WRAPPED_SHARE = 4
"""Wrapped envs step one by one, so by default they run this many times fewer episodes."""
_EXTENSIONS = 5


class Plan(Parameters):
    """How to score; `evaluate` explains the fields."""

    seed: Count = 0
    method: Literal["auto", "regret", "paired", "simulation"] = "auto"
    episodes: Annotated[int, Field(ge=2)] | None = None
    steps: Annotated[int, Field(ge=2)] | None = None
    warmup: Count | None = None
    deterministic: bool = True
    costliest: Count = 10


def evaluate(
    agent: Any,
    env: Any,
    seed: int = 0,
    *,
    method: str = "auto",
    episodes: int | None = None,
    steps: int | None = None,
    warmup: int | None = None,
    deterministic: bool = True,
    vec_normalize: Any = None,
    costliest: int = 10,
    solver_options: dict[str, Any] | None = None,
) -> Score:
    """How far an agent is from the optimum of an env, and where it loses the money.

    Args:
        agent: An SB3 or sb3-contrib model, a trained run, a reference agent, or a function of one
            observation.
        env: An env with any wrappers, a vector env or an env id. It is copied, not stepped.
        seed: One seed gives every agent the same randomness.
        method: "regret", "paired", "simulation" (the plain average), or "auto": the regret where exact
            action values cover all that the agent does, and otherwise paired.
        episodes: How many independent runs to average.
        steps: The scored length of each run of a continuing model.
        warmup: The steps discarded before that. By default it grows until the value stops drifting.
        deterministic: Passed to the agent's `predict`.
        vec_normalize: The `VecNormalize` of a model that was loaded without its env.
        costliest: How many of the costliest states to keep.
        solver_options: Keywords for `solve`, such as `memory_gb`.
    """
    given: dict[str, Any] = {"method": method, "deterministic": deterministic, "costliest": costliest}
    plan = Plan(seed=seed, episodes=episodes, steps=steps, warmup=warmup, **given)
    stage = Stage(agent, env, vec_normalize)
    if stage.model.dynamics.horizon is not None and (steps, warmup) != (None, None):
        raise ParameterError("steps and warmup are for continuing models; with a horizon, set episodes.")
    if "discount" in (solver_options or {}):
        raise ParameterError("Scores are undiscounted, so solver_options takes no discount.")
    return measure(stage, Yardstick(stage.model, **solver_options or {}), plan)


def measure(stage: Stage, yardstick: Yardstick, plan: Plan) -> Score:
    """`evaluate`, for callers that score many agents against one yardstick."""
    horizon = stage.model.dynamics.horizon
    regret = yardstick.regret if plan.method in ("auto", "regret") else None
    if plan.method == "regret" and regret is None:
        raise ParameterError("This instance has no exact action values; use method='paired'.")
    usual = EPISODES if horizon is None else yardstick.family.scoring_episodes()
    envs = plan.episodes or (usual if stage.wrapped is None else max(usual // WRAPPED_SHARE, 2))
    length = horizon or plan.steps or STEPS
    skipped = 0 if horizon else WARMUP if plan.warmup is None else plan.warmup
    notes = stage.notes + yardstick.notes

    arena = stage.arena(envs)
    rollout = Rollout(arena, stage.actor(arena, plan.deterministic), plan.seed)
    rollout.skip(skipped)
    ledger = rollout.measure(length, regret)
    for _ in range(_EXTENSIONS if horizon is None and plan.warmup is None else 0):
        if not ledger.drifts():
            break
        rollout.skip(skipped)
        skipped = 2 * skipped + length
        ledger = rollout.measure(length, regret)
    if horizon is None and ledger.drifts():
        notes.append(f"The value still drifts after {skipped:,} steps; raise warmup for the long-run figure.")

    if regret is not None and ledger.regret is None:
        if plan.method == "regret":
            raise ParameterError(
                "The agent leaves the solver's table, so it has no regret; use method='paired'."
            )
        notes.append("The agent leaves the solver's table, so the score is paired.")
    elif plan.method in ("regret", "simulation") and yardstick.value is None:
        notes.append("The reference's value is known only by simulation, so the score is paired.")
    reference: Floats | float
    if ledger.regret is not None and yardstick.value is not None:
        used, reference, loss = "regret", yardstick.value, ledger.regret
    elif plan.method == "simulation" and yardstick.value is not None:
        used, reference, loss = "simulation", yardstick.value, yardstick.value - ledger.values
    else:
        beside = Rollout(*stage.reference(yardstick.policy, envs), plan.seed)
        beside.skip(skipped)
        theirs = beside.measure(length).values
        used, loss = "paired", theirs - ledger.values
        reference = theirs if yardstick.value is None else yardstick.value
    return _score(ledger, yardstick, used, reference, loss, plan.costliest, envs * length, notes)


def _score(
    ledger: Ledger,
    yardstick: Yardstick,
    method: str,
    reference: Floats | float,
    loss: Floats,
    costliest: int,
    steps: int,
    notes: list[str],
) -> Score:
    """Put a score together from each env's loss against the reference, whose value may be a sample."""
    base = reference if isinstance(reference, float) else float(reference.mean())
    value, simulated, lost = Estimate.of(reference - loss), Estimate.of(ledger.values), float(loss.mean())
    # The delta method: where the reference is a sample, its own error is part of the ratio's.
    error = Estimate.of(loss - lost * (reference / base if base else 1)).error
    demand, dynamics = ledger.mean("demand"), ledger.dynamics
    gap_to_bound = None
    if yardstick.answer is not None and yardstick.bound is not None:
        # The solver knows the value of the reference better than this run does.
        gap_to_bound = _fraction(yardstick.bound - yardstick.answer.value + lost, yardstick.bound)
    return Score(
        value=value.mean,
        value_interval=(value.mean - value.error, value.mean + value.error),
        gap=_fraction(lost, base),
        gap_interval=(_fraction(lost - error, base), _fraction(lost + error, base)),
        method=method,
        criterion="per period" if dynamics.horizon is None else "per episode",
        reference=yardstick.name,
        reference_value=base,
        exact=yardstick.exact,
        bound=yardstick.bound,
        gap_to_bound=gap_to_bound,
        simulated_value=simulated.mean,
        simulated_interval=(simulated.mean - simulated.error, simulated.mean + simulated.error),
        costs={name: ledger.mean(name) for name in dynamics.costs},
        revenues={name: ledger.mean(name) for name in dynamics.revenues},
        service_level=ledger.mean("sales") / demand if demand else 1.0,
        costliest_states=ledger.costliest(costliest) if method == "regret" else (),
        steps=steps,
        notes=tuple(notes),
    )


def _fraction(loss: float, base: float) -> float:
    """A loss relative to the size of `base`. Against an optimum of zero, any real loss is infinite."""
    if abs(base) > 1e-9:
        return loss / abs(base)
    return math.copysign(math.inf, loss) if abs(loss) > 1e-9 else 0.0
