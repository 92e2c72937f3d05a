"""Plain recursions over beliefs for Ortiz's models. They share no table with the solver."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from inv_envs.arrays import Floats

Stock = tuple[int, ...]
Belief = tuple[float, ...]


def certain(value: int, size: int) -> Belief:
    return tuple(np.eye(size)[value])


class PlainCensored:
    """CensoredDemand or CensoredSubstitution, by listing all that can happen in a period."""

    def __init__(self, model: Any) -> None:
        self.model, self.two = model, hasattr(model, "second_demand")
        self.holding_cost, self.order_cost, self.price = (
            np.atleast_1d(each) for each in (model.holding_cost, model.order_cost, model.price)
        )
        self.most = (
            [model.max_demand, model.max_demand + model.second_demand.largest]
            if self.two
            else [model.max_demand]
        )
        self.start = (0,) * len(self.most), certain(model.initial_demand, model.max_demand + 1)
        self.likelihoods = cache(self._likelihoods)

    def _likelihoods(self, level: Stock) -> dict[tuple[Stock, int], Floats]:
        """The chance of each stock left and signal, given the demand."""
        model = self.model
        likelihoods: dict[tuple[Stock, int], Floats] = defaultdict(lambda: np.zeros(model.max_demand + 1))
        for demand in range(model.max_demand + 1):
            unmet, first = max(demand - level[0], 0), max(level[0] - demand, 0)
            ends: list[tuple[Stock, float]] = [((first,), 1.0)]
            if self.two:
                share = model.substitution_probability
                ends = [
                    (
                        (first, max(level[1] - own - n, 0)),
                        chance * comb(unmet, n) * share**n * (1 - share) ** (unmet - n),
                    )
                    for own, chance in enumerate(model.second_demand.pmf)
                    for n in range(unmet + 1)
                ]
            for (left, chance), (signal, odds) in product(ends, enumerate(model.signal_matrix[demand])):
                likelihoods[left, signal][demand] += chance * odds
        return likelihoods

    def levels(self, stock: Stock, forced: bool = False) -> Iterator[Stock]:
        least = (self.most[0], *stock[1:]) if forced else stock
        return product(*(range(low, high + 1) for low, high in zip(least, self.most, strict=True)))

    def period(
        self, stock: Stock, belief: Belief, level: Stock
    ) -> Iterator[tuple[float, float, Stock, Belief]]:
        """Each outcome's probability and reward, and the next stock and belief."""
        cost = self.holding_cost @ stock + self.order_cost @ np.subtract(level, stock)
        predicted = belief @ self.model.chain
        for (left, _), likelihood in self.likelihoods(level).items():
            if (chance := predicted @ likelihood) > 0:
                revenue = self.price @ np.subtract(level, left)
                yield chance, revenue - cost, left, tuple(np.round(predicted * likelihood / chance, 13))

    def finite(self, horizon: int, discount: float, salvage: float = 0.0, k: int | None = None) -> float:
        """The optimum over a finite horizon, or the K-design's value."""

        @cache
        def value(periods: int, stock: Stock, belief: Belief, stage: int) -> float:
            if periods == 0:
                return salvage * stock[0]
            return max(
                sum(
                    chance
                    * (reward + discount * value(periods - 1, left, after, 0 if left[0] else stage + 1))
                    for chance, reward, left, after in self.period(stock, belief, level)
                )
                for level in self.levels(stock, k is not None and stage > k)
            )

        return value(horizon, *self.start, 0)

    def design(self, k: int, discount: float) -> float:
        """The K-design's value by Algorithms 3 and 6: value iteration over every belief that it can reach."""
        states = [(*self.start, 0)]
        numbers, firsts = {states[0]: 0}, []
        rewards: list[float] = []
        links = []
        for stock, belief, stage in states:
            firsts.append(len(rewards))
            for level in self.levels(stock, stage > k):
                rewards.append(0.0)
                for chance, reward, left, after in self.period(stock, belief, level):
                    state = left, after, 0 if left[0] else min(stage + 1, k + 1)
                    if numbers.setdefault(state, len(states)) == len(states):
                        states.append(state)
                    rewards[-1] += chance * reward
                    links.append((chance, len(rewards) - 1, numbers[state]))
        chances, rows, columns = zip(*links, strict=True)
        matrix = sparse.csr_array((chances, (rows, columns)), shape=(len(rewards), len(states)))
        values, expected = np.zeros(len(states)), np.array(rewards)
        for _ in range(int(np.log(1e-11) / np.log(discount))):
            values = np.maximum.reduceat(expected + discount * (matrix @ values), firsts)
        return float(values[0])


def plain_counts(model: Any, horizon: int, discount: float) -> float:
    """The optimum of InaccurateCounts over a finite horizon, by a search of all histories."""
    size = model.max_stock + 1
    rewards, moves = np.zeros((size, size)), np.zeros((size, size, size))
    for order, stock, (demand, chance) in product(range(size), range(size), enumerate(model.demand.pmf)):
        level = min(stock + order, model.max_stock)
        cost = model.holding_cost * stock + model.order_cost * order
        rewards[order, stock] += chance * (model.price * min(level, demand) - cost)
        moves[order, stock, max(level - demand, 0)] += chance
    beliefs, totals = np.eye(1, size), []
    for _ in range(horizon):  # Unscaled beliefs, one per history of orders and counts.
        totals.append(beliefs @ rewards.T)
        if len(totals) < horizon:
            beliefs = np.einsum("hs,osn,nc->hocn", beliefs, moves, model.count_matrix).reshape(-1, size)
    values = totals.pop().max(axis=1)
    for total in reversed(totals):
        values = (total + discount * values.reshape(*total.shape, size).sum(axis=2)).max(axis=1)
    return float(values[0])
