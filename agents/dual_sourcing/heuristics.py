"""The index rules of the dual-sourcing literature.

Each expedites up to `expedited_level` (Se) of the expedited position: the net stock plus what arrives
within the expedited lead time. They differ in the regular order.
"""

import functools
import math
from functools import partial
from typing import Literal

import numpy as np

from inv_envs.agents.core.multistart import tune_from_starts
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.arrays import Array, Floats
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import Count, Parameters
from inv_envs.models.dual_sourcing.limits import exposure
from inv_envs.models.dual_sourcing.model import DualSourcing

_ANY_LEVEL = {"expedited_level": (-math.inf, math.inf), "regular_level": (-math.inf, math.inf)}


class _Options(Parameters):
    expedited_level: int | None = None
    regular_level: int | None = None
    cap: Count | None = None
    quantity: Count | None = None

    def given(self) -> dict[str, int]:
        return self.model_dump(exclude_none=True)


class _Source(Parameters):
    supplier: Literal["regular", "expedited"] | None
    level: int | None


def dual_index(
    model: DualSourcing, *, expedited_level: int | None = None, regular_level: int | None = None
) -> Policy:
    """Order up to `regular_level` (Sr) of the whole position, with what was just expedited.

    What is not given is tuned by simulation, here and in the other rules.
    """
    given = _Options(expedited_level=expedited_level, regular_level=regular_level)
    return _dual_index(model, **_tune_dual_index(model, given))


def capped_dual_index(
    model: DualSourcing,
    *,
    expedited_level: int | None = None,
    regular_level: int | None = None,
    cap: int | None = None,
) -> Policy:
    """Order up to `regular_level` of the position before expediting, but at most `cap`."""
    given = _Options(expedited_level=expedited_level, regular_level=regular_level, cap=cap)
    return _capped_dual_index(model, **_tune_capped_dual_index(model, given))


def tailored_base_surge(
    model: DualSourcing, *, expedited_level: int | None = None, quantity: int | None = None
) -> Policy:
    """Order a constant `quantity` from the regular supplier, which delivers less than the mean demand."""
    given = _Options(expedited_level=expedited_level, quantity=quantity)
    return _base_surge(model, **_tune_base_surge(model, given))


def single_source(
    model: DualSourcing, *, supplier: Literal["regular", "expedited"] | None = None, level: int | None = None
) -> Policy:
    """Base-stock with one `supplier`: by default the cheaper one in all, at its newsvendor `level`."""
    given = _Source(supplier=supplier, level=level)
    offers = {
        "regular": (exposure(model), model.regular_cost),
        "expedited": (model.demand.total_over(model.expedited_lead_time + 1), model.expedited_cost),
    }

    def best_level(exposed: Distribution) -> int:
        return exposed.quantile(model.critical_ratio) if given.level is None else given.level

    def cost(name: str) -> float:
        exposed, price = offers[name]
        left = best_level(exposed) - np.arange(exposed.pmf.size)
        mismatch = np.maximum(model.holding_cost * left, -model.backorder_cost * left)
        return price * model.demand.mean + float(exposed.pmf @ mismatch)

    chosen: str = min(offers, key=cost) if given.supplier is None else given.supplier
    target, share = best_level(offers[chosen][0]), np.array([chosen == name for name in offers])

    def orders(observation: Floats) -> Floats:
        position = model.position if chosen == "regular" else model.expedited_position
        wanted = np.outer(target - position(observation), share)
        return np.clip(wanted, 0, [model.limits.regular, model.limits.expedited])

    return Rule(orders, supplier=chosen, level=target)


def _expedite(model: DualSourcing, observation: Floats, level: int) -> Floats:
    """`[env, decision]`, with the regular order still to be written."""
    orders = np.empty((len(observation), 2))
    orders[:, 1] = _within(level - model.expedited_position(observation), model.limits.expedited)
    return orders


def _within(wanted: Floats, largest: int | Array) -> Floats:
    """`np.clip` from 0, without the overhead that would be a third of the tuning."""
    return np.minimum(np.maximum(wanted, 0), largest)


def _dual_index(model: DualSourcing, expedited_level: int, regular_level: int) -> Policy:
    def act(observation: Floats) -> Floats:
        orders = _expedite(model, observation, expedited_level)
        orders[:, 0] = _within(
            regular_level - model.position(observation) - orders[:, 1], model.limits.regular
        )
        return orders

    return Rule(act, expedited_level=expedited_level, regular_level=regular_level)


def _capped_dual_index(model: DualSourcing, expedited_level: int, regular_level: int, cap: int) -> Policy:
    def act(observation: Floats) -> Floats:
        orders = _expedite(model, observation, expedited_level)
        orders[:, 0] = _within(
            regular_level - model.position(observation), np.minimum(cap, model.limits.regular)
        )
        return orders

    return Rule(act, expedited_level=expedited_level, regular_level=regular_level, cap=cap)


def _base_surge(model: DualSourcing, expedited_level: int, quantity: int) -> Policy:
    def act(observation: Floats) -> Floats:
        orders = _expedite(model, observation, expedited_level)
        orders[:, 0] = np.minimum(quantity, model.limits.regular)
        return orders

    return Rule(act, expedited_level=expedited_level, quantity=quantity)


def _warmup(model: DualSourcing) -> int:
    outage = min(1 / model.recovery_rate, 200) if model.failure_rate else 0
    return 30 + 5 * round(model.regular_lead_time + outage)


def _newsvendor_level(model: DualSourcing) -> int:
    return model.demand.total_over(model.expedited_lead_time + 1).quantile(model.critical_ratio)


@functools.lru_cache(maxsize=64)
def _tune_dual_index(model: DualSourcing, given: _Options) -> dict[str, int]:
    # A unit between the two levels saves the premium if it is needed, and is held for the gap if not.
    gap = model.regular_lead_time - model.expedited_lead_time
    premium = max(model.expedited_cost - model.regular_cost, 0)
    between = model.demand.total_over(gap).quantile(premium / (premium + model.holding_cost * gap))
    level = _newsvendor_level(model)
    highest = exposure(model).quantile(model.critical_ratio)
    start = {"expedited_level": level, "regular_level": min(level + between, highest)}
    rule = partial(_dual_index, model)
    return tune_from_starts(model, rule, [start], given.given(), _ANY_LEVEL, warmup=_warmup(model))


@functools.lru_cache(maxsize=64)
def _tune_base_surge(model: DualSourcing, given: _Options) -> dict[str, int]:
    up = model.recovery_rate / (model.failure_rate + model.recovery_rate)
    # At the mean, stock drifts up to the limit, unless nothing is random.
    slack = 1e-9 if model.demand.sd or model.failure_rate else -1e-9
    most = min(math.floor(model.demand.mean / up - slack), model.limits.regular)
    start = {"expedited_level": _newsvendor_level(model), "quantity": max(most - int(model.demand.sd / 3), 0)}
    bounds = {"expedited_level": _ANY_LEVEL["expedited_level"], "quantity": (0, most)}
    return tune_from_starts(model, partial(_base_surge, model), [start], given.given(), bounds, warmup=200)


@functools.lru_cache(maxsize=64)
def _tune_capped_dual_index(model: DualSourcing, given: _Options) -> dict[str, int]:
    """Climb from dual index and from tailored base-surge: the rule lies between the two."""
    if len(fixed := given.given()) == 3:
        return fixed
    index, surge = _tune_dual_index(model, _Options()), _tune_base_surge(model, _Options())
    gap, mean = model.regular_lead_time - model.expedited_lead_time, model.demand.mean
    ample = surge["expedited_level"] + gap * surge["quantity"] + math.ceil(model.demand.sd)
    starts = [
        index | {"cap": math.ceil(mean + model.demand.sd / 3)},
        {"expedited_level": surge["expedited_level"], "regular_level": ample, "cap": surge["quantity"]},
    ]
    rule = partial(_capped_dual_index, model)
    return tune_from_starts(model, rule, starts, fixed, _ANY_LEVEL, warmup=_warmup(model))
