"""A drawing of a network with its stocks and flows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.models.network.network import Network
from inv_envs.models.network.transition import OUTSIDE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["draw_network"]

_MOST_BOXES = 10
"""A tier with more sites than this is drawn as dots, and its links carry no figures."""
_IN_STOCK, _SHORT, _FLOW, _IDLE = "#cfe3f5", "#f5c6c0", "#1f5f99", "0.75"


def draw_network(figure: "Figure", network: Network, observation: Floats, info: Mapping[str, float]) -> None:
    """Draw the sites in tiers from left to right. `info` is the last step's, and is empty after a reset."""
    from matplotlib.collections import LineCollection

    tier, places = _layout(network)
    crowded = np.bincount(tier)[tier] > _MOST_BOXES
    axes = figure.add_axes((0, 0.06, 1, 0.88), xlim=(-0.75, tier.max() + 0.4), ylim=(0, 1))
    axes.set_axis_off()
    text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "parse_math": False}
    shipped = np.array([info.get(f"{name}_shipped", 0.0) for name in network.link_names])
    lines = []
    for index, link in enumerate(network.links):
        target, incoming = link["target"], network.incoming[link["target"]]
        end = places[target]
        beside = 0.1 * ((len(incoming) - 1) / 2 - incoming.index(index))
        start = end + np.array([-0.7, beside]) if link["source"] == OUTSIDE else places[link["source"]]
        lines.append([start, end])
        if not crowded[target] and len(network.links) <= 3 * _MOST_BOXES:
            under_way = observation[link["pipeline"] :][: link["lead_time"]].sum()
            at = start + 0.36 * (end - start)
            label = f"{_figure(shipped[index])} ({_figure(under_way)})"
            axes.text(at[0], at[1], label, color=_FLOW, bbox={"fc": "white", "ec": "none", "pad": 1}, **text)
    widths = 0.6 + 3 * np.sqrt(shipped / max(shipped.max(), network.flow.max()))
    colors = [_FLOW if each else _IDLE for each in shipped]
    axes.add_collection(LineCollection(lines, linewidths=widths, colors=colors, zorder=1))
    for site, (name, (x, y)) in enumerate(zip(network.site_names, places, strict=True)):
        stock = observation[site]
        color = _SHORT if stock < 0 or info.get(f"{name}_shortage_cost") else _IN_STOCK
        if not crowded[site]:
            box = {"boxstyle": "round,pad=0.4", "fc": color, "ec": "0.3"}
            axes.text(x, y, f"{name}\n{_figure(stock)}", bbox=box, **text)
            continue
        axes.plot(x, y, "o", color=color, markersize=6, markeredgecolor="0.3", markeredgewidth=0.5)
        if (tier == tier[site]).sum() <= 60:
            small: dict[str, Any] = text | {"ha": "left", "fontsize": 5}
            axes.text(x + 0.04, y, f"{name}  {_figure(stock)}", **small)
    key = "Sites: net stock, red if short. Links: last shipment (all under way)."
    figure.text(0.5, 0.03, key, color="0.3", **text)


def _layout(network: Network) -> tuple[Any, Floats]:
    """Each site's tier, which is the longest chain of sites above it, and its place as `[site, (x, y)]`."""
    tier = np.full(len(network.sites) + 1, -1)
    for site in network.order:
        tier[site] = tier[network.links["source"][network.incoming[site]]].max() + 1
    tier, heights = tier[:-1], np.empty(len(network.sites))
    for each in range(tier.max() + 1):
        members = np.flatnonzero(tier == each)
        heights[members] = 1 - (np.arange(members.size) + 0.5) / members.size
    return tier, np.column_stack([tier, heights])


def _figure(quantity: float) -> str:
    return f"{round(quantity, 1 if abs(quantity) < 100 else 0) + 0:,.12g}"
