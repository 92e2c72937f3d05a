"""Checkers that share no code with the network's solvers: a plain period, and dynamic programs."""

import itertools
from collections import deque

import numpy as np

from inv_envs.models.network import SupplyNetwork, SupplyNetworkFinite

COIN, THREE = [0.6, 0.4], [0.3, 0.5, 0.2]


class PlainNetwork:
    """The manual's five steps in plain Python, with stock and backorders apart. Quantities are real."""

    def __init__(self, model):
        self.model, self.period = model, 0
        self.stock = {name: site.initial_stock for name, site in model.sites.items()}
        self.owed = dict.fromkeys(model.sites, 0.0)
        self.pipelines = [deque([0.0] * link.lead_time) for link in model.links]

    def step(self, requests, demands):
        model, stock, before = self.model, self.stock, dict(self.stock)
        for link, pipeline in zip(model.links, self.pipelines, strict=True):
            stock[link.target] += pipeline.popleft() if pipeline else 0
        shipped = list(requests)
        for name, site in model.sites.items():
            own = [k for k, link in enumerate(model.links) if link.source == name]
            left = min((before if model.ship_first else stock)[name], site.max_outflow or np.inf)
            share = min(left / (sum(requests[k] for k in own) or 1), 1)
            for k in own:
                shipped[k] = min(requests[k], left) if model.rationing == "in-order" else share * requests[k]
                left -= shipped[k]
                stock[name] -= shipped[k]
        money = 0.0
        for link, pipeline, sent, asked in zip(model.links, self.pipelines, shipped, requests, strict=True):
            if link.lead_time:
                pipeline.append(sent)
            else:
                stock[link.target] += sent
            money -= link.unit_cost * sent + link.transit_cost * sum(pipeline)
            money -= link.refusal_cost * (asked - sent)
        for name, site in model.sites.items():
            wanted = self.owed[name] + demands.get(name, 0.0)
            handed = min(wanted, stock[name])
            stock[name] -= handed
            self.owed[name] = (wanted - handed) * (model.unmet_demand == "backorder")
            money += (
                site.price * handed - site.shortage_cost * (wanted - handed) - site.holding_cost * stock[name]
            )
        self.period += 1
        return money * model.discount ** (self.period - 1), shipped


def random_network(seed, demand="norm(3, 2)", **changes):
    """A finite network of five sites with every feature: several suppliers, customers upstream, all costs."""
    rng, names = np.random.default_rng(seed), ["a", "b", "c", "d", "e"]

    def costs(*kinds):
        return {kind: round(rng.random(), 2) for kind in kinds}

    sites, links = {}, []
    for k, name in enumerate(names):
        sites[name] = costs("holding_cost") | {
            "initial_stock": rng.integers(8),
            "max_outflow": rng.integers(3, 12),
        }
        if k == 4 or rng.random() < 0.5:
            sites[name] |= {"demand": demand, "shortage_cost": 3 * rng.random(), "price": 3 * rng.random()}
        for source in rng.integers(-1, k, size=rng.integers(1, 4)):
            link = {"source": None if source < 0 else names[source], "target": name, "max_order": 6}
            links.append(
                link | costs("unit_cost", "transit_cost", "refusal_cost") | {"lead_time": rng.integers(4)}
            )
    rules = {
        "unmet_demand": ["backorder", "lost"][seed % 2],
        "rationing": ["proportional", "in-order"][seed // 2 % 2],
        "ship_first": bool(seed // 4 % 2),
        "negative_demand": seed % 3 == 0,
    }
    links = [links[k] for k in rng.permutation(len(links))]
    return SupplyNetworkFinite(sites=sites, links=links, **{"horizon": 12, "discount": 0.9} | rules | changes)


def _table(model, stocks):
    """The rewards and successors of every state within `stocks`, under every action and demand."""
    network, dynamics = model.network, model.dynamics
    variables = dynamics.observed[: network.columns]
    low = np.array([max(each.low, stocks[0]) for each in variables], int)
    sizes = np.array([min(each.high, stocks[1]) for each in variables], int) - low + 1
    states = np.indices(sizes).reshape(len(sizes), -1).T + low
    actions = np.array([*itertools.product(*(range(int(each.largest) + 1) for each in dynamics.decisions))])
    outcomes = np.array([*itertools.product(*(range(each.largest + 1) for each in dynamics.noise))])
    chances = np.prod(
        [each.pmf[values] for each, values in zip(dynamics.noise, outcomes.T, strict=True)], axis=0
    )
    rows = np.indices((len(states), len(actions), len(outcomes))).reshape(3, -1)
    after = np.zeros((rows.shape[1], len(dynamics.observed)))
    after[:, : network.columns] = states[rows[0]]
    info = np.empty((len(dynamics.info_names), len(after)))
    dynamics.advance(after, actions[rows[1]].astype(float), outcomes[rows[2]].astype(float), info)
    cells = after[:, : network.columns].astype(int) - low
    # Leaving the range costs so much that no policy gains by it.
    rewards = dynamics.money(info) - 1000 * ((cells < 0) | (cells >= sizes)).any(axis=1)
    shape = len(states), len(actions), len(outcomes)
    start = np.ravel_multi_index(model.start(None, 1)[0, : network.columns].astype(int) - low, sizes)
    successors = np.ravel_multi_index(cells.T, sizes, mode="clip").reshape(shape)
    return rewards.reshape(shape) @ chances, successors, chances, start


def optimum(model: SupplyNetwork | SupplyNetworkFinite, stocks=(-4, 6)):
    """The optimal reward per period or per episode, by value iteration over all states and actions."""
    rewards, successors, chances, start = _table(model, stocks)
    values = np.zeros(len(rewards))
    if model.periods:
        for _ in range(model.periods):
            values = (rewards + model.discount * values[successors] @ chances).max(axis=1)
        return values[start]
    for _ in range(2000):
        gain = (rewards + values[successors] @ chances).max(axis=1) - values
        if np.ptp(gain) < 1e-7:
            return gain.mean()
        values += 0.8 * gain
    raise RuntimeError("Value iteration did not converge.")


def best_plan(model, demand):
    """The best profit on the path `demand[period, column]`, from trying every sequence of whole requests."""
    dynamics = model.dynamics
    actions = np.array(
        [*itertools.product(*(range(int(each.largest) + 1) for each in dynamics.decisions))], float
    )
    states, totals = model.start(None, 1), np.zeros(1)
    for noise in demand:
        count, states, totals = len(states), states.repeat(len(actions), axis=0), totals.repeat(len(actions))
        info = np.empty((len(dynamics.info_names), len(states)))
        dynamics.advance(states, np.tile(actions, (count, 1)), np.tile(noise, (len(states), 1)), info)
        totals += dynamics.money(info)
        order = np.argsort(-totals)
        states, first = np.unique(states[order] + 0.0, axis=0, return_index=True)
        totals = totals[order][first]
    return totals.max()
