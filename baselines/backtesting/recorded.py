"""The backtest of an env that brings its own recorded demand."""

from typing import Any

from inv_envs.agents import AgentLike, EnvLike
from inv_envs.baselines.backtesting.result import Backtest
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.recorded import overlap_notes, replay
from inv_envs.errors import ParameterError

__all__ = ["replay_recorded"]


def replay_recorded(
    agent: AgentLike, env: EnvLike, seed: int = 0, deterministic: bool = True, **adapters: Any
) -> Backtest:
    """Play each of the env's series once. The result leaves out the env's warm-up, which costs nothing."""
    scored = AgentOnEnv(agent, env, **adapters)
    dynamics, watch = scored.model.dynamics, scored.familiarity()
    if (recording := dynamics.recording) is None:
        raise ParameterError(
            f"{type(scored.model).__name__} has no recorded demand, so give the sales to replay."
        )
    if recording.dates is None:
        raise ParameterError('This env plays random windows for training. Backtest one with split="test".')
    with scored.seeded(seed):
        played = replay(*scored.with_agent(len(recording.keys), deterministic, watch, seed), seed)
    kept = slice(recording.warmup, None)
    rows = played.info[:, kept].swapaxes(1, 2)
    info = dict(zip(dynamics.info_names, rows, strict=True))
    notes = [*scored.notes, *overlap_notes(scored), *watch.notes()]
    if free := int((info["counted"] == 0).sum()):
        notes.append(f"{free:,} periods are stock-outs in the data, and cost nothing.")
    actions = played.actions[kept].swapaxes(0, 1)
    return Backtest(dynamics.money(rows), info, actions, recording.keys, recording.dates[kept], tuple(notes))
