"""From a run's statistics to the figures of a `Score`."""

import dataclasses
import math
from typing import NamedTuple

from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Floats
from inv_envs.baselines.scoring.gaps import clearly_ahead, fraction_of_zero, interval, near_zero
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.scoring.rollout import RolloutStatistics
from inv_envs.baselines.scoring.score import Score


class Comparison(NamedTuple):
    """Each env's `loss` against `target`, which is the reference's value or each env's sample of it."""

    method: str
    target: Floats | float
    loss: Floats


def plain_score(results: RolloutStatistics) -> Score:
    """What the agent's own run says, without a reference."""
    simulated, dynamics = Estimate.of(results.values), results.dynamics
    demand = results.mean("demand") if {"demand", "sales"} <= set(dynamics.info_names) else 0.0
    return Score(
        value=simulated.mean,
        value_interval=interval(simulated),
        gap=None,
        gap_interval=None,
        method="simulation",
        criterion="per period" if dynamics.horizon is None else "per episode",
        reference=None,
        reference_value=None,
        exact=False,
        bound=None,
        gap_to_bound=None,
        simulated_value=simulated.mean,
        simulated_interval=interval(simulated),
        costs={name: results.mean(name) for name in dynamics.costs},
        revenues={name: results.mean(name) for name in dynamics.revenues},
        service_level=results.mean("sales") / demand if demand else 1.0,
        costliest_states=(),
        steps=len(results.values) * results.steps,
        notes=(),
        relative=False,
    )


def compared(
    plain: Score, results: RolloutStatistics, reference: Reference, comparison: Comparison, costliest: int
) -> Score:
    """`plain`, with its loss and its gap to the reference."""
    method, target, losses = comparison
    answer, exact, scale = reference.answer, reference.exact, results.dynamics.reward_scale
    base = Estimate(target, 0.0) if isinstance(target, float) else Estimate.of(target)
    sampled = Estimate.of(losses)
    # A stored value is from other seeds, so its error is independent of this run's.
    value_error = math.hypot(sampled.error, reference.value_error)
    if method in ("simulation", "exact"):  # No run of the reference takes that error out of the loss.
        sampled = Estimate(sampled.mean, value_error)
    loss = max(sampled.mean, 0.0) if exact else sampled.mean
    low, high = interval(sampled, exact)
    value_interval = (base.mean - high, base.mean - low)
    if reference.value_error:
        value_interval = interval(Estimate(base.mean - loss, value_error))
    if not isinstance(target, float):
        value_interval = interval(Estimate(base.mean - loss, Estimate.of(target - losses).error))
    notes = _doubts(method, sampled, base.mean, reference)
    if not exact and clearly_ahead((low, high), base.mean):
        notes.append(
            "This agent beats the best known policy: the whole 95% interval of its gap is below zero."
        )

    # Bounds that are exact and yet hold zero are bounds on an optimum of zero.
    zero = answer is not None and answer.exact and answer.lower <= 0 <= answer.upper
    relative = not zero and not near_zero(base, loss, scale)
    if relative:
        # The delta method: where the reference is a sample, its own error is part of the ratio's.
        error, size = Estimate.of(losses - sampled.mean * target / base.mean).error, abs(base.mean)
        error = sampled.error if isinstance(target, float) else error
        gap, gap_interval = loss / size, interval(Estimate(sampled.mean / size, error / size), exact)
    else:
        gap = fraction_of_zero(loss, scale)
        gap_interval = (gap, gap)
        notes.append(
            "The reference's value is too near zero for a relative gap, so the loss is given in money."
        )

    gap_to_bound = None
    if answer is not None and (bound := reference.bound) is not None:
        # Unless its bounds are loose, the solver knows the value of the reference better than this run does.
        short = max(bound - (base.mean if answer.loose else answer.value) + loss, 0.0)
        if not near_zero(Estimate(bound, 0.0), short, scale):
            gap_to_bound = short / abs(bound)
    return dataclasses.replace(
        plain,
        value=base.mean - loss,
        value_interval=value_interval,
        gap=gap,
        gap_interval=gap_interval,
        loss=loss,
        loss_interval=(low, high),
        relative=relative,
        method=method,
        reference=reference.name,
        reference_value=base.mean,
        exact=exact,
        bound=reference.bound,
        gap_to_bound=gap_to_bound,
        bound_kind=answer.bound_kind if answer and math.isfinite(answer.upper) else None,
        confidence=None if answer is None else answer.confidence,
        costliest_states=results.costliest(costliest) if method == "regret" else (),
        notes=tuple(notes),
    )


def _doubts(method: str, loss: Estimate, base: float, reference: Reference) -> list[str]:
    """What cutting a loss off at zero would otherwise hide."""
    answer = reference.answer
    if answer is None or not reference.exact:
        return []
    slack = 1e-6 * abs(base) + 1e-9 + (answer.upper - answer.lower if answer.exact else 0.0)
    if loss.mean + 2 * loss.error < -slack:
        return [
            f"The run beat the optimum by {-loss.mean:.4g}, more than sampling error explains, yet no "
            "policy can do so in expectation. "
            "Either the run is too short, or the agent uses information that the model does not let it "
            "observe."
        ]
    if method == "regret" and loss.error > loss.mean > 100 * slack:
        return [
            "A few episodes make up most of the loss, so the confidence interval may be too narrow; "
            "raise episodes."
        ]
    return []
