"""The outcomes of a period of RandomYieldTracking, given what is observed.

The fate of an untracked order is independent of all that agents see, so it is drawn when the order arrives.
"""

import numpy as np

from inv_envs.agents.core.listed_noise import Column, ListedNoise
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.models.random_yield.tracking import RandomYieldTracking


def listed_noise(model: RandomYieldTracking) -> ListedNoise:
    """The fates of the open orders by age, the demand, and the uniform numbers of this period's risks."""
    return _binomial(model) if model.binomial else _all_or_nothing(model)


def _orders(model: RandomYieldTracking, observation: Floats, action: Ints) -> tuple[Ints, Bools]:
    """The size of each order and whether it is tracked, as `[age, pair]`. The new order has age 0."""
    sizes, tracked = model.pipeline(observation)
    new = action[:, 1] == 1 if model.tracking == "dynamic" else tracked[:, 0]
    return np.vstack([action[:, 0], sizes.T.astype(np.int64)]), np.vstack([new, tracked.T])


def _all_or_nothing(model: RandomYieldTracking) -> ListedNoise:
    """An order is good while its fate is below its chance to survive so far. In case 0 it is not at risk."""
    new, *older = (
        Column(np.array([[0.0, 1.0]] * 2), np.array([[1.0, 0.0], [rate, 1 - rate]]))
        for rate in (*model.rates, model.mean_yield)
    )

    def cases(observation: Floats, action: Ints) -> list[Ints | int]:
        sizes, tracked = _orders(model, observation, action)
        tracked[-1] = ~tracked[-1]  # On arrival, only an untracked order is in doubt.
        at_risk = (tracked & (sizes > 0)).astype(np.int64)
        return [*at_risk[1:], 0, at_risk[0]]

    return ListedNoise([*older, Column.whole(model.demand.pmf), new], cases)


def _binomial(model: RandomYieldTracking) -> ListedNoise:
    """A fate is a count of good units. The case of a risk is the number of tracked units that face it."""
    layout, sizes = Layout(model), model.max_order + 1
    fate = Column.whole(np.vstack([np.eye(sizes), layout.survivors(model.mean_yield)]))
    # The transition counts whichever of losses and survivals is rarer.
    risks = [Column.uniform(layout.survivors(min(rate, 1 - rate))) for rate in model.rates]

    def cases(observation: Floats, action: Ints) -> list[Ints | int]:
        units, tracked = _orders(model, observation, action)
        known = units * tracked
        return [*known[1:-1], units[-1] + sizes * ~tracked[-1], 0, *known[:-1]]

    return ListedNoise([*[fate] * model.lead_time, Column.whole(model.demand.pmf), *risks], cases)
