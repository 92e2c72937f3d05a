"""Scoring on recorded series, where no optimum exists: beside the rules and hindsight."""

import dataclasses
from typing import NamedTuple

import numpy as np

from inv_envs.agents.core.progress import report
from inv_envs.agents.core.simulation import Actor, Estimate
from inv_envs.arrays import Floats, Ints
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.comparison import Comparison, compared, plain_score
from inv_envs.baselines.scoring.gaps import interval
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.scoring.rollout import RolloutStatistics
from inv_envs.baselines.scoring.score import Score
from inv_envs.errors import ParameterError
from inv_envs.models.recorded import RecordedDemand

_BLOCKS = 8
"""The interval for one series alone is across so many stretches of its periods."""


class Replay(NamedTuple):
    """Episodes, as `start[env, column]`, `info[row, step, env]`, `actions[step, env, decision]`."""

    start: Floats
    info: Floats
    actions: Floats


def replay(envs: ScoringEnvs, actor: Actor, seed: int) -> Replay:
    """Play one episode in each env. Where series are played in turn, env k plays series k."""
    first, horizon = 0, envs.model.dynamics.horizon or 0
    for batch in envs.batches():
        batch.first_episode, first = first, first + batch.envs
    observation, start, infos, actions = envs.reset(seed), envs.state(), [], []
    for step in range(horizon):
        report(f"Replaying period {step + 1:,} of {horizon:,}")
        observation, action, info = envs.step(actor(observation))
        infos.append(info.copy())
        actions.append(action.copy())
    return Replay(start, np.stack(infos, axis=1), np.array(actions))


def overlap_notes(scored: AgentOnEnv) -> list[str]:
    """A note if a run is tested on series and periods that were among its training data."""
    own, tested = scored.trained_on, scored.model
    if not (
        isinstance(own, RecordedDemand) and isinstance(tested, RecordedDemand) and tested.split == "test"
    ):
        return []
    seen = set(own.data.dates[: own.first_test_period]) & set(tested.data.dates[tested.first_test_period :])
    if not seen or set(own.data.keys).isdisjoint(tested.data.keys):
        return []
    return [
        f"This is no fair test: the run was trained on {len(seen):,} of these {tested.data.period}s, up to "
        f"{max(seen)}. Give a later test_from."
    ]


def measure_recorded(
    scored: AgentOnEnv, reference: Reference, method: str, episodes: int, seed: int, deterministic: bool
) -> Score:
    """The mean over the series of an episode's reward, paired with that of each rule."""
    dynamics = scored.model.dynamics
    recording, row = dynamics.recording, dynamics.info_names.index
    assert recording is not None
    if method not in ("auto", "paired", "simulation"):
        raise ParameterError(f"Recorded demand has no known distribution, so method={method!r} cannot apply.")
    count, watch = len(recording.keys) if recording.in_turn else episodes, scored.familiarity()
    with scored.seeded(seed):
        own = replay(*scored.with_agent(count, deterministic, watch, seed), seed)
    series = own.info[row("series"), 0].astype(int)
    own.info[[row("demand"), row("sales")]] *= own.info[row("counted")]

    def sampled(info: Floats) -> Floats:
        return np.array([_samples(each, series, recording.warmup) for each in info])

    results = RolloutStatistics(dynamics, sampled(own.info), None, np.empty(0), own.info.shape[1], 1.0)
    others = {
        name: dynamics.money(sampled(replay(*scored.with_reference(policy, count), seed).info))
        for name, policy in reference.rules.items()
    }
    if (hindsight := reference.family.hindsight(own.start)) is not None:
        others["hindsight"] = _samples(hindsight, series, recording.warmup)
    score = plain_score(results)
    if reference.name in others:
        best = others[reference.name]
        score = compared(score, results, reference, Comparison("paired", best, best - results.values), 0)
    losses = {name: Estimate.of(each - results.values) for name, each in others.items()}
    beside = {
        name: {"value": float(others[name].mean()), "loss": loss.mean, "loss_interval": list(interval(loss))}
        for name, loss in losses.items()
    }
    units = "series" if np.ptp(series) else "windows" if count > 1 else "stretches of the one series"
    played = "Episodes are random windows of the training periods, so a learner has seen their demand"
    if recording.dates is not None:
        total = dynamics.money(own.info).sum()
        played = f"Each series is played once, from {recording.dates[0]}, for a total of {total:,.7g}"
    notes = [
        "No optimum exists for recorded demand, so the gap is to the best known rule.",
        f"{played}. Intervals are across {len(results.values):,} {units}.",
        *overlap_notes(scored),
        *filter(None, [scored.model.caveat()]),
    ]
    return dataclasses.replace(
        score,
        bound=None,
        gap_to_bound=None,
        bound_kind=None,
        beside=beside,
        steps=own.info[0].size,
        deterministic=deterministic,
        notes=(*scored.notes, *notes, *score.notes, *watch.notes()),
    )


def _samples(amounts: Floats, series: Ints, warmup: int) -> Floats:
    """An episode's total of `amounts[step, env]`, once for each series or for what must stand for them."""
    if np.ptp(series):
        episodes = np.bincount(series)
        return np.bincount(series, amounts.sum(axis=0))[episodes > 0] / episodes[episodes > 0]
    if len(series) > 1:
        return amounts.sum(axis=0)
    blocks = np.array_split(amounts[warmup:, 0], min(_BLOCKS, len(amounts) - warmup))
    return np.array([len(blocks) * block.sum() for block in blocks])
