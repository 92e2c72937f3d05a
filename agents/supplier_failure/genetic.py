"""A genetic search for an allocation, in the manner of Meena and Sarmah (Bohner, section 3.3.1)."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from inv_envs.agents.supplier_failure.plans import AllocationPolicy
from inv_envs.agents.supplier_failure.problem import Restriction
from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, Parameters, Probability
from inv_envs.jit.compile import kernel
from inv_envs.models.supplier_failure.market import Market, expected_costs, nearest_legal, reachable
from inv_envs.models.supplier_failure.model import SupplierFailure


class _Settings(Parameters):
    population: Annotated[int, Field(ge=2, le=10_000)]
    generations: Count
    crossover: Probability
    mutation: Probability
    seed: Count


def genetic(
    model: SupplierFailure,
    *,
    suppliers: Iterable[int] | None = None,
    population: int = 64,
    generations: int | None = None,
    crossover: float = 0.8,
    mutation: float = 0.8,
    seed: int = 0,
) -> AllocationPolicy:
    """Evolve allocations towards the least total expected cost.

    Args:
        suppliers: Use exactly these, as Meena and Sarmah do. By default the selection evolves too.
        population: The allocations in a generation.
        generations: By default 60 per product, and at most 1,000.
        crossover: The chance that a child has two parents.
        mutation: The chance that a child is changed at random.
        seed: Seeds the search.
    """
    if generations is None:
        generations = min(60 * model.market.demand.size, 1000)
    settings = _Settings(
        population=population, generations=generations, crossover=crossover, mutation=mutation, seed=seed
    )
    restriction = Restriction.checked(model, suppliers)
    return AllocationPolicy(model, partial(_evolve, settings=settings, restriction=restriction))


@kernel
def _repair(legal: Bools, reach: Bools, demand: Ints, genes: Floats) -> Ints:
    """The feasible allocations that split demand most nearly in the shares `genes[k, product, supplier]`."""
    allocations = np.zeros(genes.shape, np.int64)
    for k in range(len(genes)):
        for product in range(demand.size):
            remaining, shares = demand[product], 0.0
            for supplier in range(genes.shape[2]):
                shares += genes[k, product, supplier]
            for supplier in range(genes.shape[2]):
                share = genes[k, product, supplier]
                wish = int(remaining * share / max(shares, 1e-9) + 0.5)
                allocations[k, product, supplier] = nearest_legal(
                    legal, reach, product, supplier, remaining, wish
                )
                remaining -= allocations[k, product, supplier]
                shares -= share
    return allocations


def _evolve(market: Market, settings: _Settings, restriction: Restriction) -> Ints:
    rng, size = np.random.default_rng(settings.seed), settings.population
    products, suppliers = market.price.shape
    offered, legal, reach = restriction.offered(suppliers), market.legal, market.reach
    if restriction:
        legal = legal.copy()
        legal[:, ~offered, 1:] = False
        if products == 1:
            legal[:, offered, 0] = False
        reach = reachable(legal, reach.shape[2] - 1)
        if not reach[np.arange(products), 0, market.demand].all():
            raise restriction.refusal()
    # Each founder has its own pool, of three suppliers on average.
    pools = offered if restriction else rng.random((size, 1, suppliers)) < 3 / suppliers
    genes = rng.random((size, products, suppliers)) ** 3 * pools
    for generation in range(settings.generations + 1):
        people = _repair(legal, reach, market.demand, genes)
        allowed = restriction.allows(people.sum(axis=1) > 0)
        costs = np.where(allowed, expected_costs(market, people).sum(axis=1), np.inf)
        if generation < settings.generations:
            genes = _breed(rng, people, costs, settings, np.flatnonzero(offered))
    if not allowed.any():
        raise ParameterError(f"The genetic search found no allocation with {restriction}.")
    return people[costs.argmin()]


def _breed(
    rng: np.random.Generator, people: Ints, costs: Floats, settings: _Settings, offered: Ints
) -> Floats:
    """The next generation: binary tournaments, crossover and mutation. The best allocation survives."""
    size, products, _ = people.shape
    first, second = rng.integers(size, size=(2, 2, size))
    mother, father = people[np.where(costs[first] <= costs[second], first, second)]
    # Several products are inherited one by one; a single product's orders are blended.
    share = rng.random((size, products, 1))
    share = (share if products == 1 else share.round()) * (rng.random((size, 1, 1)) < settings.crossover)
    genes = mother + share * (father - mother)
    # A mutation moves part of an order to another supplier, or all of it, or swaps the two suppliers'
    # orders; now and then in every product, so that a supplier can be replaced.
    child, (kind, part, scope, luck) = np.arange(size), rng.random((4, size, 1))
    product = rng.choice(np.arange(products), size)
    source = (rng.random((size, genes.shape[2])) * (genes[child, product] > 0)).argmax(axis=1)
    target = offered[rng.integers(offered.size, size=size)]
    given, held = genes[child, :, source], genes[child, :, target]
    moved = np.where(kind < 0.5, np.ceil(given * part**2).clip(max=given), given - held * (kind < 0.75))
    moved *= ((np.arange(products) == product[:, None]) | (scope < 0.1)) & (luck < settings.mutation)
    genes[child, :, source] -= moved
    genes[child, :, target] += moved
    genes[0] = people[costs.argmin()]
    return genes
