"""The stationary two-echelon optimum (Axsater, 1990), and the schedules that the thesis builds from it."""

import numpy as np

from inv_envs.agents.poisson.stock_point import StockPoint, chunks, poisson_pmf
from inv_envs.arrays import Floats, Ints
from inv_envs.formulas import poisson_cutoff
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon


def stationary_levels(model: PoissonMultiEchelon, times: Floats) -> Ints:
    """`[time, site]`: the best constant levels if the rates at that time lasted for ever."""
    rates, inverse = np.unique(model.rates.at(times).round(10), axis=1, return_inverse=True)
    longest = poisson_cutoff(rates.sum(axis=0).max() * model.supply_time)
    size = max(longest, model.sites[0].max_level) * (
        longest + max(site.max_level for site in model.sites[1:])
    )
    levels = [_optimise(model, rates[:, rows], longest) for rows in chunks(rates.shape[1], size)]
    return np.vstack(levels)[inverse.ravel()]


def _optimise(model: PoissonMultiEchelon, rates: Floats, longest: int) -> Ints:
    """Each order in the warehouse's queue is a given retailer's with the chance of its share of demand."""
    total, choices = rates.sum(axis=0), np.arange(model.sites[0].max_level + 1)
    pmf = poisson_pmf(total * model.supply_time, choices.size + longest)
    cdf = np.cumsum(pmf, axis=1)[:, choices]
    queue = pmf[:, choices[:, None] + np.arange(longest)]  # [time, warehouse level, queue length]
    queue[:, :, 0] = cdf
    costs = model.warehouse_holding_cost * (np.cumsum(cdf, axis=1) - cdf)
    best = []
    for stage, rate in zip(StockPoint.retailers(model, share=0), rates, strict=True):
        mean, share = rate * stage.lead_time, (rate / np.maximum(total, 1e-300))[:, None]
        unsold = np.cumsum(poisson_pmf(mean, stage.max_level), axis=1)
        added = (stage.holding_cost + stage.backorder_cost) * unsold - stage.backorder_cost
        given = np.empty((rate.size, longest, stage.max_level + 1))  # [time, queue length, level]
        given[:, 0] = np.cumsum(np.column_stack([stage.backorder_cost * mean, added]), axis=1)
        for length in range(1, longest):
            shorter = given[:, length - 1]
            one_less = np.column_stack([shorter[:, 0] + stage.backorder_cost, shorter[:, :-1]])
            given[:, length] = shorter + share * (one_less - shorter)
        expected = queue @ given
        costs += expected.min(axis=2)
        best.append(expected.argmin(axis=2))
    warehouse = costs.argmin(axis=1)
    return np.column_stack([warehouse, *(levels[np.arange(total.size), warehouse] for levels in best)])


def time_decomposition_schedule(model: PoissonMultiEchelon) -> Ints:
    """`[step, site]`: the stationary optimum at the current rates."""
    return stationary_levels(model, model.midpoints)


def half_lead_time_schedule(model: PoissonMultiEchelon) -> Ints:
    """`[step, site]`: each echelon's stationary level half its lead time ahead (eqs. 2.34 and 2.35).

    Where the retailers' lead times differ, the warehouse takes their mean, weighted by demand.
    """
    lead_times, times = np.array(model.each("lead_time")), model.midpoints
    ahead = {lead_time: stationary_levels(model, times + lead_time / 2) for lead_time in set(lead_times)}
    retailers = np.column_stack([ahead[lead_time][:, k + 1] for k, lead_time in enumerate(lead_times)])
    typical = np.average(lead_times, weights=model.rates.totals[:, -1] + 1e-100)
    echelon = stationary_levels(model, times + (model.supply_time + typical) / 2).sum(axis=1)
    warehouse = np.clip(echelon - retailers.sum(axis=1), 0, model.sites[0].max_level)
    return np.column_stack([warehouse, retailers])
