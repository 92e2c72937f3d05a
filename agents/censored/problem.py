"""The censored-demand models as POMDPs. Visible states are stocks, and choices are levels after ordering."""

from dataclasses import replace
from math import prod

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from inv_envs.agents.core.resources import Size
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.solver import search_size
from inv_envs.arrays import Floats, Ints
from inv_envs.models.censored.base import Censored


def stock_grid(model: Censored) -> Ints:
    """`[number, product]`: every stock, which is also every level."""
    shape = (model.products.capacity + 1).tolist()
    return np.indices(shape).reshape(len(shape), -1).T


def stock_numbers(model: Censored, stock: Ints) -> Ints:
    """The rows of `stock_grid` that hold `stock[n, product]`."""
    return np.asarray(np.ravel_multi_index(stock.T, model.products.capacity + 1))


def expected_sales(model: Censored) -> Floats:
    """`[level, last demand, product]`."""
    levels, demands = stock_grid(model), np.arange(model.hidden_values)
    sales = [np.minimum(levels[:, :1], demands)]
    if levels.shape[1] == 2:
        # Without stock of product 1, all of its demand is unmet: these are the tails of product 2's demand.
        tails = model.sales_likelihood.reshape(model.hidden_values, 2, -1, 2, model.hidden_values)[0, 1, :, 1]
        sales.append((tails.cumsum(axis=0) - 1)[levels[:, 1:], np.maximum(demands - levels[:, :1], 0)])
    return np.stack([each @ model.chain.T for each in sales], axis=-1)


def size(model: Censored, max_beliefs: int, stages: int = 1) -> Size:
    """The memory of a search over `max_beliefs` beliefs."""
    first, *second = (model.products.capacity + 1).tolist()
    others = prod(second)
    signals = 1 if model.signal == "perfect" else model.signal_matrix.shape[1]
    outcomes = (first + signals) * others
    return search_size((first + stages - 1) * others, first, stages * first * others, outcomes, max_beliefs)


def build_pomdp(model: Censored) -> Pomdp:
    """The optimality equations of Ortiz, sections 3.4 and 4.4."""
    grid, products = stock_grid(model), model.products
    legal = np.asarray((grid[:, None] <= grid).all(axis=2))
    level, sold = np.nonzero(legal.T)
    left = grid[level] - grid[sold]
    likelihood = model.sales_likelihood[model.events(left, grid[sold])]
    # The signal matters only where the sales leave a doubt.
    doubt = np.count_nonzero(likelihood, axis=1) > 1
    sure = np.flatnonzero(likelihood.any(axis=1) & ~doubt)
    doubtful, signal = np.nonzero((likelihood @ model.signal_matrix) * doubt[:, None])
    origin = np.append(sure, doubtful)
    likelihood = np.vstack([likelihood[sure], likelihood[doubtful] * model.signal_matrix.T[signal]])
    order = np.argsort(origin, kind="stable")
    return Pomdp(
        visible_reward=grid @ (products.order_cost - products.holding_cost),
        legal=legal,
        reward=expected_sales(model) @ products.price - (grid @ products.order_cost)[:, None],
        transitions=model.transitions,
        move=np.zeros(len(grid), dtype=np.int64),
        source=level[origin[order]],
        likelihood=likelihood[order],
        target=stock_numbers(model, left[origin[order]]),
        start=(0, model.initial_demand),
    )


def for_criterion(pomdp: Pomdp, discount: float | None) -> Pomdp:
    """Undiscounted, send demands that cannot occur to the first one, so that their averages do not count."""
    if discount is not None:
        return pomdp
    chain, first = pomdp.transitions[0], pomdp.start[1]
    reached = breadth_first_order(chain > 0, first, return_predecessors=False)
    possible = np.isin(np.arange(len(chain)), reached)
    return replace(pomdp, transitions=np.where(possible[:, None], chain, chain[first])[None])
