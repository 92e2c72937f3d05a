"""The exact expected cost of any base-stock schedule."""

from numpy.typing import ArrayLike

from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.resources import Resources, count
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.agents.poisson.chain import EXACT, Chain
from inv_envs.agents.poisson.recursion import interval_costs
from inv_envs.agents.poisson.stock_point import StockPoint, read_levels
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.single_stage import PoissonSingleStage

MOST_WORK = 2e11


def schedule_cost(env: EnvLike, levels: ArrayLike, discount: float | None = None) -> float:
    """The expected cost of an episode under a base-stock schedule, in money and positive.

    Args:
        env: Either Poisson env, its id or its model.
        levels: The action of each interval, or one action for all of them.
        discount: The discount factor per interval.
    """
    model = unwrap(env)[0]
    if not isinstance(model, PoissonSingleStage | PoissonMultiEchelon):
        raise ParameterError(f"schedule_cost takes one of the Poisson envs, not {type(model).__name__}.")
    if discount is not None and not 0 < discount < 1:
        raise ParameterError(f"discount must lie strictly between 0 and 1, or be None; got {discount!r}.")
    schedule = read_levels(levels, model)
    if isinstance(model, PoissonSingleStage):
        stage = StockPoint.of(model, discount)
        return stage.startup_cost + float(interval_costs(stage, schedule[:, 0]).sum())
    warehouse, retailers = schedule[:, 0], schedule[:, 1:]
    chain = Chain.around(model, discount, retailers, int(warehouse.max()), EXACT)
    if chain.work(1) > MOST_WORK:
        raise TooLargeError(
            f"Too large to evaluate exactly: the retailers' stock above their levels has "
            f"{count(chain.shape[0])} states. Use inv_envs.baselines.evaluate, which simulates."
        )
    Resources().require(chain.size(2))
    return chain.respond(retailers, warehouse, warehouse)[0]
