"""The solver and the agents of RandomYieldTracking."""

from collections.abc import Callable, Mapping

from inv_envs.agents.core.family import Answer, Family, Regret
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.random_yield import exact, heuristics
from inv_envs.agents.random_yield.layout import Layout
from inv_envs.agents.random_yield.lookahead import Lookahead
from inv_envs.models.random_yield import RandomYieldTracking


class RandomYieldTrackingFamily(Family[RandomYieldTracking]):
    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        agents: dict[str, Callable[..., Policy]] = {}
        if self.model.fixed_order_cost > 0:
            agents["mcr-mult"] = heuristics.mcr_mult
        if self.model.tracking == "dynamic":
            agents["dynamic-threshold"] = heuristics.dynamic_threshold
        return agents | {"opt": heuristics.opt, "mult": heuristics.mult}

    def size(self) -> Size:
        return exact.size(self.model)

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        return exact.solve(self.model, discount, resources)

    def policy(self, answer: Answer) -> Lookahead:
        return Lookahead(Layout(self.model), answer.arrays["future"], float(answer.arrays["discount"]))

    def regret(self, answer: Answer) -> Regret:
        return self.policy(answer).regret
