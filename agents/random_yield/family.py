"""The solver and the agents of RandomYieldTracking."""

from collections.abc import Callable, Mapping

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.iteration import TOLERANCE
from inv_envs.agents.core.listed_noise import ListedNoise
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.random_yield import heuristics
from inv_envs.agents.random_yield.adp import solver as adp
from inv_envs.agents.random_yield.exact import solver as exact
from inv_envs.agents.random_yield.exact.bound import free_tracking_bound, newsvendor_bound
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.exact.lookahead import Choices, Lookahead
from inv_envs.agents.random_yield.inflation import check_number
from inv_envs.agents.random_yield.listed_noise import listed_noise
from inv_envs.inputs.parameters import NonNegative
from inv_envs.models.random_yield.tracking import RandomYieldTracking


class RandomYieldTrackingFamily(Family[RandomYieldTracking]):
    """The solver and the agents of RandomYieldTracking."""

    version = 4
    costly_agents = ("adp",)

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        model = self.model
        agents: dict[str, Callable[..., Policy]] = {"opt": heuristics.opt, "mult": heuristics.mult}
        if model.tracking == "dynamic":
            agents = {"dynamic-threshold": heuristics.dynamic_threshold, **agents}
        # Batching leads once the economic order quantity covers about two and a half periods.
        if model.fixed_order_cost > 3 * model.holding_cost * model.demand.mean:
            agents = {"mcr-mult": heuristics.mcr_mult, **agents}
        elif model.fixed_order_cost > 0:
            agents["mcr-mult"] = heuristics.mcr_mult
        if adp.fits(model):
            agents["adp"] = adp.adp
        return {"tuned-inflation": heuristics.tuned_inflation, **agents}

    def size(self) -> Size:
        return exact.size(self.model)

    def solve(
        self, discount: float | None, resources: Resources, *, tolerance: NonNegative = TOLERANCE
    ) -> Answer:
        """`tolerance` is the width of the bounds, relative to the value, at which iteration stops."""
        check_number("tolerance", tolerance, least=0)
        return exact.solve(self.model, discount, resources, tolerance)

    def bound(self) -> float | None:
        """A proven upper bound on the long-run average reward, from relaxations. It may take a minute."""
        return -max(free_tracking_bound(self.model) or 0.0, newsvendor_bound(self.model))

    def policy(self, answer: Answer) -> Policy:
        if "choices" in answer.arrays:
            return Choices(Layout(self.model), answer.arrays["choices"])
        return Lookahead(Layout(self.model), answer.arrays["future"])

    def listed_noise(self) -> ListedNoise:
        """The outcomes of a step, for `to_mdp`."""
        return listed_noise(self.model)

    def regret(self, answer: Answer) -> Regret:
        return Lookahead(Layout(self.model), answer.arrays["future"]).regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions:
        # A discounted answer keeps only its actions, which take an eighth of the memory.
        future = (
            answer.arrays["future"] if discount is None else exact.discounted_future(self.model, discount)
        )
        table = Lookahead(Layout(self.model), future, discount or 1.0)
        return ValueFunctions(table.state_values, table.regret)
