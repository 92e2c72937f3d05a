"""Draw a stretch of one episode of each env, for docs/gallery.md."""

import argparse
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.ticker import MaxNLocator

from inv_envs import env_ids
from inv_envs.agents import make_agent, solve
from inv_envs.arrays import Floats
from inv_envs.baselines import instance_parameters
from inv_envs.baselines.reports.plots import canvas, png
from inv_envs.core.interface import Interface
from scripts.publish.pictures import IMAGES, save_small


class Scene(NamedTuple):
    """What a picture shows. Lines are named as in `info`, the decisions or the model's `overview`.

    Attributes:
        bars: What the agent is up against, in grey behind the `levels`.
        agent: A heuristic, where the solver takes long; otherwise the solution's policy acts.
        sketch: Show the model's own drawing of the last step, in place of the lines.
    """

    page: str
    instance: str
    levels: tuple[str, ...]
    bars: str = "demand"
    steps: int = 40
    seed: int = 0
    agent: str | None = None
    sketch: bool = False


SCENES = {
    "LostSales-v0": Scene("lost-sales", "default", ("stock", "pipeline")),
    "Perishable-v0": Scene("perishable", "default", ("stock", "waste")),
    "DualSourcing-v0": Scene("dual-sourcing", "hard", ("net stock",)),
    "SingleItem-v0": Scene("single-item", "default", ("net stock",)),
    "RandomYieldTracking-v0": Scene("random-yield-tracking", "default", ("stock", "pipeline")),
    "RandomYieldContinuous-v0": Scene(
        "random-yield-continuous", "default", ("stock", "received"), agent="opt"
    ),
    "CensoredDemand-v0": Scene("censored-demand", "hard", ("sales",), steps=80, seed=1),
    "CensoredSubstitution-v0": Scene("censored-substitution", "hard", ("sales",), seed=1),
    "InaccurateCounts-v0": Scene("inaccurate-counts", "default", ("count",)),
    "Substitution-v0": Scene("substitution", "hard", ("switching", "stock_2"), steps=25),
    "PoissonSingleStage-v0": Scene("poisson-single-stage", "default", ("position", "net_stock"), steps=72),
    "PoissonMultiEchelon-v0": Scene(
        "poisson-multi-echelon",
        "default",
        ("warehouse_net_stock", "retailers_net_stock"),
        steps=80,
        agent="half-lead-time",
    ),
    "SupplierFailure-v0": Scene("supplier-failure", "hard", (), bars="remaining"),
    "FinalOrder-v0": Scene("final-order", "default", ("stock", "returns")),
    "RecordedDemand-v0": Scene(
        "recorded-demand", "test", ("stock", "forecast"), steps=42, agent="projected-stock"
    ),
    "BatchSerial-v0": Scene("batch-serial", "default", ("position_1", "position_2", "position_3")),
    "BatchSerialMarkov-v0": Scene(
        "batch-serial-markov", "default", ("position_1", "position_2", "position_3"), steps=60
    ),
    "SupplyNetwork-v0": Scene("supply-network", "two-warehouses", (), steps=20, sketch=True),
    "SupplyNetworkFinite-v0": Scene(
        "supply-network-finite", "or-gym-network-backorder", (), steps=12, agent="rolling-lp", sketch=True
    ),
}


def episode(env_id: str, scene: Scene) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The series of what each step saw and led to, and those of its decisions, in units."""
    env: Any = gym.make(env_id, normalize=False, **instance_parameters(env_id, scene.instance))
    agent = solve(env).agent if scene.agent is None else make_agent(scene.agent, env)
    interface = Interface(env.unwrapped.model.dynamics, normalize=False)
    observation, _ = env.reset(seed=scene.seed)
    memory, seen, actions, infos = None, [], [], []
    for step in range(scene.steps):
        action, memory = agent.predict(observation, memory, np.array([step == 0]))
        seen.append(observation)
        actions.append(interface.read_actions(np.asarray(action)[None], 1)[0])
        observation, _, terminated, _, info = env.step(action)
        infos.append(info)
        if terminated:
            break
    series = {name: np.array([info[name] for info in infos]) for name in infos[0]}
    series = env.unwrapped.model.overview(np.array(seen, float)) | series
    return series, dict(zip(env.unwrapped.action_names, np.transpose(actions), strict=True))


def sketch(env_id: str, scene: Scene) -> bytes:
    env: Any = gym.make(env_id, normalize=False, **instance_parameters(env_id, scene.instance))
    agent = solve(env).agent if scene.agent is None else make_agent(scene.agent, env)
    observation, info = env.reset(seed=scene.seed)
    for _ in range(scene.steps):
        observation, *_, info = env.step(agent.predict(observation)[0])
    with canvas(4.4, 3) as figure:
        figure.set_layout_engine("none")
        env.unwrapped.model.sketch(figure, observation.astype(float), info)
        return png(figure)


def draw(env_id: str, scene: Scene) -> bytes:
    if scene.sketch:
        return sketch(env_id, scene)
    series, decisions = episode(env_id, scene)
    edges = np.arange(len(series[scene.bars]) + 1) + 0.5
    with canvas(4.4, 3) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        above.stairs(series[scene.bars], edges, fill=True, color="0.82", label=scene.bars)
        for name in scene.levels:
            above.stairs(series[name], edges, baseline=None, lw=1.4, label=name.replace("_", " "))
        for (name, values), color in zip(decisions.items(), ("C4", "C9", "C3"), strict=False):
            below.stairs(values, edges, baseline=None, lw=1.4, color=color, label=name.replace("_", " "))
        below.set(xlabel="step", xlim=edges[[0, -1]])
        below.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        for axes in (above, below):
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.legend(
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncols=4,
                frameon=False,
                borderaxespad=0,
                handlelength=1,
                handletextpad=0.4,
                columnspacing=0.9,
            )
        return png(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", metavar="ENV", help="default: all")
    chosen = parser.parse_args().envs or env_ids()
    for env_id in set(chosen) - set(SCENES):
        parser.error(f"{env_id} has no entry in SCENES")
    for env_id in chosen:
        save_small(draw(env_id, SCENES[env_id]), IMAGES / "gallery" / f"{SCENES[env_id].page}.png")


if __name__ == "__main__":
    main()
