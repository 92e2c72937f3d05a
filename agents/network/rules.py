"""`echelon-base-stock` and `capped-base-stock`, tuned by simulation.

`hill_climb` tries 3^n neighbours, which rules it out for a network's dozens of parameters. This search moves
along one direction at a time, and starts with directions that move a whole group of sites or links.
"""

import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from inv_envs.agents.core import progress
from inv_envs.agents.core.tuning import TUNING_SEED
from inv_envs.agents.network.capacity import settling_periods
from inv_envs.agents.network.echelons import exposure
from inv_envs.agents.network.free_stock import link_costs, supply_costs
from inv_envs.agents.network.policies import EchelonPolicy
from inv_envs.arrays import Floats
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.models.network.model import NetworkModel

_STEPS = (1.0, 0.5, 0.25, 0.125)
_SMALL = 30
"""Up to this many sites and links, each is also tuned on its own."""
_MOST_TRIALS, _MOST_PERIODS = 600, 200_000
"""A search ends after this many candidates, or sooner if it has simulated this many periods in sequence."""
_MOST_SETTLING = 500
"""The most periods that the search adds to its warm-up for initial stock and tight limits."""
_NO_CAP = 1e6


class Setting(NamedTuple):
    """The arguments of `EchelonPolicy` after the model."""

    levels: Floats
    shares: Floats
    caps: Floats


def warmup_periods(model: NetworkModel) -> int:
    """Enough periods for a rule to forget the start."""
    return 0 if model.periods else int(40 + 3 * exposure(model).max())


def echelon_base_stock(
    model: NetworkModel, *, levels: dict[str, float] | None = None, shares: dict[str, float] | None = None
) -> EchelonPolicy:
    """Order up to each site's `levels`, on its links by their `shares`. Without levels, all is tuned."""
    return _rule(model, False, levels, shares, None)


def capped_base_stock(
    model: NetworkModel,
    *,
    levels: dict[str, float] | None = None,
    shares: dict[str, float] | None = None,
    caps: dict[str, float] | None = None,
) -> EchelonPolicy:
    """As `echelon_base_stock`, but no request exceeds its link's entry in `caps`."""
    return _rule(model, True, levels, shares, caps)


def _rule(model: NetworkModel, capped: bool, *given: Mapping[str, float] | None) -> EchelonPolicy:
    levels, shares, caps = given
    if levels is None:
        if shares is not None or caps is not None:
            raise ParameterError(
                "shares and caps go with levels: give levels too, or none of them to tune all."
            )
        return EchelonPolicy(model, *tuned(model, capped))
    network = model.network
    weights = _by_name("shares", "link", shares or {}, network.link_names, 1.0)
    return EchelonPolicy(
        model,
        _by_name("levels", "site", levels, network.site_names, None),
        _normalised(model, weights),
        _by_name("caps", "link", caps or {}, network.link_names, np.inf),
    )


def _by_name(
    option: str, kind: str, given: Mapping[str, float], names: list[str], default: float | None
) -> Floats:
    if not isinstance(given, Mapping):
        raise ParameterError(f"{option} should be a dict from {kind} to number, not {given!r}.")
    values = {str(name): value for name, value in given.items()}
    for name, value in values.items():
        if name not in names:
            raise ParameterError(f"{option}: {unknown_name(kind, name, names)}")
        if not isinstance(value, Real) or not np.isfinite(float(value)) or (kind == "link" and value < 0):
            raise ParameterError(
                f"{option}[{name!r}] should be a number{' from 0' * (kind == 'link')}, not {value!r}."
            )
    if default is None and (missing := [name for name in names if name not in values]):
        raise ParameterError(f"{option} needs every {kind}, and lacks {', '.join(missing)}.")
    return np.array([values.get(name, default) for name in names], dtype=float)


def _normalised(model: NetworkModel, weights: Floats) -> Floats:
    """Shares that add up to 1 for each site. They are equal where all its weights are 0."""
    targets, weights = model.network.links["target"], np.maximum(weights, 0)
    weights = np.where(np.bincount(targets, weights)[targets] > 0, weights, 1.0)
    return weights / np.bincount(targets, weights)[targets]


def name_of(model: NetworkModel, setting: Setting) -> str:
    """The agent name of the rule with these parameters."""
    capped = (setting.caps < model.network.links["max_order"])[setting.shares > 0].any()
    return "capped-base-stock" if capped else "echelon-base-stock"


def tuned(model: NetworkModel, capped: bool) -> Setting:
    """The tuned rule's parameters. Both rules come from one search, which is remembered."""
    return _tune(type(model), json.dumps(model.parameters()))[capped]


@lru_cache(maxsize=16)
def _tune(kind: type[NetworkModel], parameters: str) -> tuple[Setting, Setting]:
    search = _Search(kind(**json.loads(parameters)))
    plain = search.climb(max(search.starts(), key=search.value), capped=False)
    start = plain.copy()
    start[search.caps] = 1.5
    capped = max(plain, search.climb(start, capped=True), key=search.value)
    return search.setting(plain), search.setting(capped)


class _Search:
    """A point has a safety factor for each site, then a weight and a cap's safety factor for each link."""

    def __init__(self, model: NetworkModel) -> None:
        self.model, self.network = model, model.network
        sites, links = len(self.network.sites), len(self.network.links)
        self.safety, self.weights, self.caps = np.split(np.arange(sites + 2 * links), [sites, sites + links])
        settling = 0 if model.periods else settling_periods(model)
        self.small = sites + links <= _SMALL
        self.warmup = warmup_periods(model) + min(settling, _MOST_SETTLING)
        periods = model.periods or self.warmup + 256
        samples = 32_768 if self.small else max(32_768 * _SMALL / (sites + links), 4096)
        envs = max(round(samples / (model.periods or 256)), 8)
        rng = np.random.default_rng(TUNING_SEED)
        self.start, self.noise = model.start(rng, envs), np.ascontiguousarray(model.draw(rng, periods, envs))
        if (
            settling > _MOST_SETTLING
        ):  # The initial stock would outlast the sample, and hide the levels' effect.
            most = np.where(self.network.mean > 0, np.ceil(self.network.mean), np.inf)
            self.start[:, :sites] = np.minimum(self.start[:, :sites], most)
        self.policy = EchelonPolicy(model, np.zeros(sites))
        self.values: dict[bytes, float] = {}

    def starts(self) -> Iterator[Floats]:
        """Newsvendor levels, with each site's orders on its cheapest link, or split evenly."""
        network, sites, links = self.network, self.network.sites, self.network.links
        penalty = sites["shortage_cost"] + sites["price"] * self.model.lost_sales
        ratio = np.divide(
            penalty, penalty + sites["holding_cost"], np.full(len(sites), 0.5), where=penalty > 0
        )
        safety = ndtri(ratio.clip(0.02, 0.9999))
        risk = 2 * sites["holding_cost"] * network.sd / np.where(network.mean > 0, network.mean, 1)
        cost = supply_costs(network)[links["source"]] + link_costs(network)
        cost += risk[links["target"]] * np.sqrt(links["lead_time"] + 1)
        cheapest = np.zeros(len(links))
        cheapest[[incoming[cost[incoming].argmin()] for incoming in network.incoming]] = 1
        for weights in (cheapest, np.ones(len(links))):
            yield np.concatenate([safety, weights, np.full(len(links), _NO_CAP)])

    def setting(self, point: Floats) -> Setting:
        """A site's level covers its lead time with a safety stock, and its share of the levels below."""
        network, links = self.network, self.network.links
        targets, shares = links["target"], _normalised(self.model, point[self.weights])
        flow = network.flows(shares)
        variation = np.maximum(network.sd / np.where(network.mean > 0, network.mean, 1), 0.05)
        selling = network.sites["demand_column"] >= 0
        periods = np.bincount(
            targets, shares * np.where(selling[targets], links["lead_time"] + 1, network.delay)
        )
        levels = np.bincount(targets, flow) * (periods + point[self.safety] * variation * np.sqrt(periods))
        for site in network.order[::-1]:
            if outgoing := network.outgoing[site]:
                levels[site] += shares[outgoing] @ levels[targets[outgoing]]
        caps = (flow * (1 + point[self.caps] * variation[targets])).clip(0, links["max_order"])
        return (
            Setting(np.rint(levels), shares, np.rint(caps))
            if network.whole
            else Setting(levels, shares, caps)
        )

    def value(self, point: Floats) -> float:
        """The total reward on the fixed sample. `simulate` would draw that anew, and take twice as long."""
        setting = self.setting(point)
        if (key := np.concatenate(setting).tobytes()) not in self.values:
            progress.report(f"Tuning: candidate {len(self.values) + 1}")
            self.policy.retune(*setting)
            dynamics, state, signs = (
                self.model.dynamics,
                self.start.copy(),
                self.model.dynamics.reward_signs(),
            )
            info, total = np.empty((len(dynamics.info_names), len(state))), np.zeros((signs.size, len(state)))
            for period, noise in enumerate(self.noise):
                dynamics.advance(state, self.policy.act(state, np.empty(0)), noise, info)
                if period >= self.warmup:
                    total += info[: signs.size]
            self.values[key] = float(signs @ total.sum(axis=1))
        return self.values[key]

    def directions(self, capped: bool) -> list[Floats]:
        """First the groups of like parameters, then on a small network each parameter alone."""
        network, targets = self.network, self.network.links["target"]
        selling, shared = network.sites["demand_column"] >= 0, np.bincount(targets)[targets] > 1
        groups = [self.caps[selling[targets]], self.caps[~selling[targets]]] if capped else []
        groups += [self.safety[selling], self.safety[~selling]]
        groups += [self.weights[[link for link in each if shared[link]]] for each in network.outgoing]
        if self.small:
            groups += list(
                np.concatenate([self.safety, self.weights[shared], self.caps[: capped * len(targets)]])[
                    :, None
                ]
            )
        directions = []
        for members in dict.fromkeys(tuple(each) for each in groups if each.size):
            direction = np.zeros(self.caps[-1] + 1)
            direction[list(members)] = 0.5 if members[0] in self.weights else 1.0
            directions.append(direction)
        return directions

    def climb(self, point: Floats, capped: bool) -> Floats:
        """Compass search: go on in a direction while that helps, and halve the step when none does."""
        directions, last = (
            self.directions(capped),
            len(self.values) + min(_MOST_TRIALS, _MOST_PERIODS // len(self.noise)),
        )
        for step in _STEPS:
            moved = True
            while moved and len(self.values) < last:
                moved = False
                for move in (sign * step * direction for direction in directions for sign in (1, -1)):
                    while len(self.values) < last and self.value(point + move) > self.value(point):
                        point, moved = point + move, True
        return point
