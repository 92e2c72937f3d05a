"""Text and pictures of a running episode."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name

__all__ = ["MODES", "WINDOW", "Moment", "checked_mode", "frame"]

MODES = ("ansi", "rgb_array")
"""The values of `render_mode`."""
WINDOW = 100
"""How many of the latest steps a picture shows."""


class Moment(NamedTuple):
    """A step of an episode in the model's units: the action, and what it led to."""

    step: int
    observation: Floats
    action: Array | None
    info: dict[str, float]


def checked_mode(mode: str | None) -> str | None:
    """`mode`, if it is None or one of `MODES`."""
    if mode is not None and mode not in MODES:
        raise ParameterError(unknown_name("render_mode", mode, MODES))
    return mode


def frame(mode: str | None, model: Model, history: Sequence[Moment]) -> str | Array | None:
    """The latest step as text, or a picture: the model's own, or a plot of all of `history`."""
    if mode is None:
        gym.logger.warn("Pass render_mode='ansi' or 'rgb_array' to make() before calling render().")
        return None
    if not history:
        raise gym.error.ResetNeeded("Call reset() before render().")
    return _text(model, history[-1]) if mode == "ansi" else _picture(model, history)


def _text(model: Model, now: Moment) -> str:
    def line(title: str, names: Iterable[str], values: Iterable[float]) -> str:
        return f"  {title:7}" + "  ".join(
            f"{name}={value:.4g}" for name, value in zip(names, values, strict=True)
        )

    lines = [f"{type(model).__name__}, step {now.step}"]
    if now.action is not None:
        lines.append(line("action", (decision.name for decision in model.dynamics.decisions), now.action))
        lines.append(line("result", now.info, now.info.values()))
    lines.append(line("state", model.dynamics.observation_names, now.observation))
    return "\n".join(lines) + "\n"


def _picture(model: Model, history: Sequence[Moment]) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    now = history[-1]
    if model.sketch(figure, now.observation, now.info):
        figure.suptitle(f"{type(model).__name__}, step {now.step}")
    else:
        _plot_history(figure, model, history)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _plot_history(figure: Any, model: Model, history: Sequence[Moment]) -> None:
    levels, orders = figure.subplots(2, sharex=True)
    steps = [moment.step for moment in history]
    for name, values in model.overview(np.array([moment.observation for moment in history])).items():
        levels.step(steps, values, where="post", label=name)
    acted = [(moment.step - 1, moment.action) for moment in history if moment.action is not None]
    for index, decision in enumerate(model.dynamics.decisions[:6]):
        orders.plot([step for step, _ in acted], [act[index] for _, act in acted], ".-", label=decision.name)
    levels.set_title(type(model).__name__)
    orders.set(xlabel="step", xlim=(steps[0], max(steps[-1], steps[0] + 10)))
    for axes in (levels, orders):
        axes.legend(loc="upper left", ncols=3, fontsize="small")
        axes.grid(alpha=0.3)
