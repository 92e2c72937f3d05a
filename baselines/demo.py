"""The demo: solve an env, train PPO, and compare it with every reference agent."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym

from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.reports.leaderboard import interval_text, percent
from inv_envs.baselines.reports.plots import learning_picture
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.evaluate import ScoringOptions, measure
from inv_envs.baselines.scoring.policy_map import policy_map
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.baselines.scoring.score import Score
from inv_envs.baselines.training.train import train
from inv_envs.errors import UnsolvableError
from inv_envs.files import atomic_write, writable_folder
from inv_envs.text import format_table


def demo(
    env: gym.Env[Any, Any], minutes: float, seed: int, picture: Path, say: Callable[[str], None]
) -> dict[str, Score]:
    """Every agent's score, best first. Saves the picture, and tells `say` what is going on."""
    require_extra("train", "The demo")
    writable_folder(picture.parent)
    say("Solving (a first run also compiles the kernels) ...")
    try:
        answer = str(solve(env))
    except UnsolvableError as error:  # A user's model can still be trained on and simulated.
        answer = str(error)
    say(f"{answer}\n\nTraining PPO for {minutes:g} CPU min ...")
    run = train(env, minutes=minutes, seed=seed)
    scored = AgentOnEnv(run, env)
    reference, options = Reference(scored.model), ScoringOptions(seed=seed, costliest=5)
    scores = {"ppo": measure(scored, reference, options)}
    for name in list_agents(env):
        say(f"Scoring {name} ...")
        scores[name] = measure(AgentOnEnv(make_agent(name, env), env), reference, options)
    levels = {
        name: each.gap
        for name, each in scores.items()
        if name not in ("ppo", "random", reference.name) and each.relative and each.gap is not None
    }
    with atomic_write(picture) as file:
        file.write(learning_picture("PPO", [run.curve], levels, policy_map(scored, reference, seed)))
    return dict(sorted(scores.items(), key=lambda item: (item[1].gap or 0, -item[1].value)))


def comparison(scores: dict[str, Score]) -> str:
    """A table of the agents' costs and gaps."""
    rows = [
        (
            name,
            f"{-each.value:.5g}",
            "" if each.gap is None else percent(each.gap),
            "" if each.gap_interval is None else interval_text(each.gap_interval),
            f"{each.service_level:.1%}",
        )
        for name, each in scores.items()
    ]
    return format_table(
        rows, ["agent", f"cost {scores['ppo'].criterion}", "gap", "95% interval", "service level"]
    )
