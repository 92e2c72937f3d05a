"""The solvers and the agents of SupplyNetwork-v0 and SupplyNetworkFinite-v0."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import stdtrit

from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.simulation import Estimate, ModelSimulator, Simulation, simulate
from inv_envs.agents.network import rules
from inv_envs.agents.network.capacity import overload, settling_periods
from inv_envs.agents.network.echelons import Echelons, is_serial, is_tree, kink_count
from inv_envs.agents.network.free_stock import free_stock_bound
from inv_envs.agents.network.policies import EchelonPolicy
from inv_envs.agents.network.program import RollingProgram, hindsight_profits
from inv_envs.arrays import Floats
from inv_envs.errors import ParameterError, UnsolvableError
from inv_envs.inputs.parameters import Count, Parameters
from inv_envs.models.network.model import NetworkModel

CONFIDENCE = 0.99
"""The confidence of the hindsight bound."""
_SEED = 23_000_000
"""Far from the seeds that rules are tuned on and that people score with."""
_MOST_SHIPMENT_VARIABLES = 2e5
"""The limit on the shipments in all the programs that `rolling-lp` solves in one episode."""
_FIRST_EPISODES = 32
"""`rolling-lp` plays no more episodes if it is clearly behind the tuned rule after these."""
_LONGEST_WARMUP = 50_000
_RULES: dict[str, Callable[..., Policy]] = {
    "capped-base-stock": rules.capped_base_stock,
    "echelon-base-stock": rules.echelon_base_stock,
}


class _Sample(Parameters):
    paths: Annotated[int, Field(ge=16, le=10**6)] = 2048
    episodes: Annotated[int, Field(ge=2, le=10**6)] = 256
    seed: Count = 0


def _runs(model: NetworkModel) -> int:
    """How many runs estimate a long-run value. A large network averages over its sites, and needs fewer."""
    return min(max(16_384 // len(model.network.sites), 32), 256)


def _simulated(estimate: Estimate, upper: float, **more: Any) -> Answer:
    # Where the policy is all but optimal, sampling error can carry its estimate past the bound.
    low, value, high = (min(estimate.mean + side * estimate.error, upper) for side in (-1, 0, 1))
    return Answer(value, -math.inf, upper, exact=False, sampled=True, value_interval=(low, high), **more)


class SupplyNetworkFamily(Family[NetworkModel]):
    """The exact recursion on a chain, the balance bound on a tree, and a relaxation for any other network."""

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return _RULES

    @cached_property
    def _name(self) -> str:
        return "optimal" if is_serial(self.model) else "balance" if is_tree(self.model) else "best-known"

    def solution_name(self) -> str:
        return self._name

    def check_solvable(self) -> None:
        if cause := overload(self.model):
            raise UnsolvableError(f"There is no long-run average: {cause}.")

    def size(self) -> Size:
        if cause := overload(self.model):
            return Size(math.inf, cause)
        network = self.model.network
        kinks = kink_count(self.model) if is_tree(self.model) else 0
        simulated = _runs(self.model) * (4 * network.columns + 200 * len(network.sites))
        return Size(8 * (12 * kinks + simulated), f"{count(kinks)} levels at {len(network.sites):,} sites")

    def bound(self) -> float:
        return free_stock_bound(self.model)

    def warmup(self) -> int:
        periods = 2 * (rules.warmup_periods(self.model) + settling_periods(self.model))
        if periods > _LONGEST_WARMUP:
            self.doubt(
                f"This network needs about {periods:,} periods to forget its start, and simulations skip "
                f"{_LONGEST_WARMUP:,}, so a policy's value may miss its long-run average. Lower "
                "initial_stock, or raise max_order and max_outflow."
            )
        return min(periods, _LONGEST_WARMUP)

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        if discount is not None:
            raise ParameterError(
                "SupplyNetwork-v0 is solved for the long-run average only. For a discounted total, use "
                "SupplyNetworkFinite-v0 with its parameters horizon and discount."
            )
        if not is_tree(self.model):
            return self._best_rule()
        echelons, network = Echelons(self.model), self.model.network
        table, upper = echelons.level_table(), -echelons.cost + echelons.error + echelons.rounding
        levels = table[-1].copy()
        for site in network.order:  # A level above the supplier's own is never reached.
            levels[echelons.below(site)] = np.minimum(levels[echelons.below(site)], levels[site])
        details = {"levels": dict(zip(network.site_names, levels.round(10).tolist(), strict=True))}
        if self._name == "optimal":
            lower = -echelons.cost - echelons.limit_loss() - echelons.rounding
            return Answer(-echelons.cost, lower, upper, arrays={"levels": levels}, details=details)
        excess = _mean_excess(echelons, EchelonPolicy(self.model, table), self.warmup())
        value = Estimate(-echelons.cost - excess.mean, excess.error + echelons.error)
        return _simulated(value, upper, arrays={"levels": table}, details=details, reusable=not self.doubts)

    def _best_rule(self) -> Answer:
        """The search for caps starts without them, and keeps them only if they help."""
        model, setting = self.model, rules.tuned(self.model, capped=True)
        policy, warmup = EchelonPolicy(model, *setting), self.warmup()
        value = Estimate.of(simulate(model, policy, envs=_runs(model), steps=2000, warmup=warmup, seed=_SEED))
        details = {"policy": rules.name_of(model, setting), "levels": policy.levels}
        arrays = setting._asdict()
        return _simulated(value, self.bound(), arrays=arrays, details=details, reusable=not self.doubts)

    def policy(self, answer: Answer) -> EchelonPolicy:
        return EchelonPolicy(self.model, **answer.arrays)


def _mean_excess(echelons: Echelons, policy: EchelonPolicy, warmup: int) -> Estimate:
    """A policy's cost above the balance bound. It varies far less than the cost, of which most is noise."""
    model, envs, blocks, steps = echelons.model, _runs(echelons.model), 32, 16
    simulation = Simulation(ModelSimulator(model, envs), lambda seen: policy.act(seen, np.empty(0)), _SEED)
    simulation.skip(warmup)
    total, incoming = np.zeros(envs), np.ravel(model.network.incoming)
    for _ in range(blocks):
        taken = [(step.state, step.action.copy()) for step in simulation.run(steps, states=True)]
        states, actions = (np.concatenate(each) for each in zip(*taken, strict=True))
        before, spare = policy.positions(states)
        total += (
            echelons.excess(before, before + actions[:, incoming], spare).reshape(steps, envs).mean(axis=0)
        )
    return Estimate.of(total / blocks)


class SupplyNetworkFiniteFamily(Family[NetworkModel]):
    """The hindsight bound, and the better of `rolling-lp` and the tuned rules."""

    costly_agents = ("rolling-lp", *_RULES)  # `solve` has compared them.

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return _RULES | ({"rolling-lp": RollingProgram} if math.isfinite(self.size().bytes) else {})

    def solution_name(self) -> str:
        return "best-known"

    def size(self) -> Size:
        periods = self.model.periods or 0
        variables = len(self.model.network.links) * periods * (periods + 1) / 2
        cause = f"{count(variables)} shipments to plan in each episode"
        if variables > _MOST_SHIPMENT_VARIABLES:
            return Size(math.inf, f"{cause}; shorten the horizon, or use SupplyNetwork-v0")
        return Size(1e7 + 1000 * variables, cause)

    def scoring_episodes(self) -> int:
        return 512  # `rolling-lp` solves a program in every period of each.

    def bound(self) -> float:
        return free_stock_bound(self.model)

    def solve(
        self,
        discount: float | None,
        resources: Resources,
        *,
        paths: int = 2048,
        episodes: int = 256,
        seed: int = 0,
    ) -> Answer:
        """The bound is from `paths` demand paths. `rolling-lp` is played on up to `episodes` of them."""
        _Sample(paths=paths, episodes=episodes, seed=seed)
        model = self.model.replace(discount=self.model.period_discount * discount) if discount else self.model
        demand = model.draw(np.random.default_rng([_SEED, seed]), model.periods or 0, max(paths, episodes))
        profits = hindsight_profits(model, demand)
        controlled = _controlled(model, profits, demand)
        hindsight, proven = Estimate.of(controlled), free_stock_bound(model)
        spread = controlled.std(ddof=2) / math.sqrt(profits.size)
        sampled = hindsight.mean + float(stdtrit(profits.size - 2, CONFIDENCE) * spread)

        setting = rules.tuned(model, capped=True)
        rule, program = EchelonPolicy(model, *setting), RollingProgram(model)
        by_rule = _play(model, rule, demand[:, :episodes], resources)
        by_program = _play(model, program, demand[:, : min(_FIRST_EPISODES, episodes)], resources)
        lead = Estimate.of(by_program - by_rule[: by_program.size])
        if lead.mean + 2 * lead.error > 0 and by_program.size < episodes:
            rest = _play(model, program, demand[:, by_program.size : episodes], resources)
            by_program = np.append(by_program, rest)
        arrays = {"discount": np.array(model.period_discount)}
        if by_program.mean() > by_rule[: by_program.size].mean():
            name, regret = "rolling-lp", Estimate.of(profits[: by_program.size] - by_program)
            value = Estimate(hindsight.mean - regret.mean, math.hypot(hindsight.error, regret.error))
        else:
            name, arrays = rules.name_of(model, setting), arrays | setting._asdict()
            value = Estimate.of(simulate(model, rule, envs=8 * paths, seed=_SEED + seed))
        return _simulated(
            value,
            min(sampled, proven),
            arrays=arrays,
            details={
                "policy": name,
                "hindsight_value": hindsight.mean,
                "hindsight_error": hindsight.error,
                "proven_bound": proven,
            },
            bound_kind="statistical" if sampled < proven else "proven",
            confidence=CONFIDENCE if sampled < proven else None,
        )

    def policy(self, answer: Answer) -> Policy:
        arrays = dict(answer.arrays)
        model = self.model.replace(discount=float(arrays.pop("discount")))
        return EchelonPolicy(model, **arrays) if arrays else RollingProgram(model)


def _controlled(model: NetworkModel, profits: Floats, demand: Floats) -> Floats:
    """`profits[path]` with the total demand, whose mean is known, as a control variate."""
    weights = model.period_discount ** np.arange(len(demand))
    surprise = weights @ (demand - model.network.demand.mean).sum(axis=2)
    if surprise.std() <= 1e-9 * model.network.demand.mean.sum():
        return profits
    return profits - np.polyfit(surprise, profits, 1)[0] * surprise


def _play(model: NetworkModel, policy: Policy, demand: Floats, resources: Resources) -> Floats:
    """The policy's profit on each path of `demand[period, path, column]`."""
    dynamics, paths = model.dynamics, demand.shape[1]
    state, total = model.start(np.random.default_rng(0), paths), np.zeros(paths)
    info = np.empty((len(dynamics.info_names), paths))
    for period, noise in enumerate(demand):
        resources.report(f"Playing rolling-lp: period {period + 1} of {len(demand)}")
        dynamics.advance(state, policy.act(state, np.empty(0)), np.ascontiguousarray(noise), info)
        total += dynamics.money(info)
    return total
