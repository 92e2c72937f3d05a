"""Train PPO and fitted-pi as docs/tutorials/learning.md does, print its figures and draw its pictures."""

import argparse
from pathlib import Path

import gymnasium as gym

from inv_envs.agents import make_agent
from inv_envs.baselines import Run, evaluate, load_run, train
from inv_envs.baselines.reports.plots import canvas, draw_curves, draw_policies, png
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.policy_map import panels, policy_map
from inv_envs.baselines.scoring.reference import Reference
from scripts.publish.pictures import IMAGES, save_small

ENV = "RandomYieldTracking-v0"
RULE = "dynamic-threshold"


def trained(algorithm: str, folder: Path) -> Run:
    """The run in that folder, or else a new one of a CPU minute."""
    return load_run(folder) if folder.exists() else train(ENV, algorithm, minutes=1, seed=0, out=folder)


def curves_picture(runs: dict[str, Run], rule_gap: float) -> bytes:
    with canvas(6.4, 3.4) as figure:
        curves = {name: [run.curve] for name, run in runs.items()}
        draw_curves(figure.add_subplot(), curves, {RULE: rule_gap}, "optimal")
        return png(figure)


def policy_picture(name: str, run: Run) -> bytes:
    """A row for each decision: the learner's beside the optimal one."""
    env = gym.make(ENV)
    decisions = panels(policy_map(AgentOnEnv(run, env), Reference(env.get_wrapper_attr("model"))))
    with canvas(6.4, 2.5 * len(decisions)) as figure:
        for pair, panel in zip(figure.subplots(len(decisions), 2), decisions, strict=True):
            draw_policies(figure, pair, panel, name)
        return png(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="where runs are kept and reused")
    folder, env = parser.parse_args().runs, gym.make(ENV)
    runs = {name: trained(name, folder / f"tutorial-{name}") for name in ("ppo", "fitted-pi")}
    rule = evaluate(make_agent(RULE, env), env)
    assert rule.gap is not None
    print(RULE, rule, sep="\n", end="\n\n")
    for name, run in runs.items():
        score = evaluate(run, env)
        print(f"{name}: {run.steps:,} steps in {run.seconds:.0f} CPU seconds", score, score.where(), sep="\n")
        save_small(policy_picture(name, run), IMAGES / f"tutorial-{name}.png")
    save_small(curves_picture(runs, rule.gap), IMAGES / "tutorial-curves.png")


if __name__ == "__main__":
    main()
