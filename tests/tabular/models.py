"""Small models for the tests of the general solver. Most are plain NumPy, and so compile nothing."""

import itertools
from typing import Any

import numpy as np

from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.inputs.distribution import Distribution


def shop_transition(state, action, noise, info, lost_sale_cost, capacity):
    stock, demand = state[:, 0].copy(), noise[:, 0]
    sales = np.minimum(stock, demand)
    state[:, 0] = np.minimum(stock - sales + action[:, 0], capacity)
    info[:] = stock - sales, lost_sale_cost * (demand - sales), demand, sales


class Shop(Model):
    """LostSales-v0 with a lead time of 1."""

    lost_sale_cost: float = 4.0
    capacity: int = 20
    demand: Distribution = Distribution.poisson(5)

    def build_dynamics(self):
        return Dynamics(
            transition=shop_transition,
            constants=(self.lost_sale_cost, self.capacity),
            observed=(Variable("stock", 0, self.capacity, 5, 4),),
            decisions=(Decision("order", self.capacity),),
            costs=("holding_cost", "lost_sale_cost"),
            noise=(self.demand,),
        )

    def start(self, rng, envs):
        return np.zeros((envs, 1))


def listed_transition(state, action, noise, info, after, reward):
    at = state[:, 0].astype(int), action[:, 0], noise[:, 0].astype(int)
    state[:, 0] = after[at]
    state[:, 1:] += 1
    info[0], info[1:] = reward[at], 0


class Listed(Model):
    """Any small process: `after[state, action, outcome]` with its `reward`, and `legal[state, action]`."""

    after: Any
    reward: Any
    outcomes: Distribution = Distribution.of([1])
    first: Distribution = Distribution.of([1])
    legal: Any = None
    horizon: int | None = None

    def build_dynamics(self):
        after = np.array(self.after)
        clock = (Variable("period", 0, self.horizon),) if self.horizon else ()
        return Dynamics(
            transition=listed_transition,
            constants=(after, np.broadcast_to(self.reward, after.shape)),
            observed=(Variable("place", 0, len(after) - 1), *clock),
            decisions=(Decision("move", after.shape[1] - 1),),
            revenues=("revenue",),
            noise=(self.outcomes,),
            horizon=self.horizon,
            clock="period" if self.horizon else None,
        )

    def start(self, rng, envs):
        return np.column_stack([self.first.sample(rng, envs), np.zeros((envs, int(bool(self.horizon))))])

    def action_masks(self, observation):
        if self.legal is None:
            return super().action_masks(observation)
        return np.array(self.legal)[observation[:, 0].astype(int)]

    def chains(self):
        """The matrix and the rewards of every stationary policy."""
        after, reward = self.dynamics.constants
        places, pmf = np.arange(len(after)), self.outcomes.pmf
        for policy in itertools.product(*map(np.flatnonzero, self.action_masks(places[:, None]))):
            yield pmf @ np.eye(len(after))[after[places, policy]], reward[places, policy] @ pmf


def random_process(seed, horizon=None):
    """Few outcomes and many self-loops, so that periodic chains and several closed classes are common."""
    rng = np.random.default_rng(seed)
    shape = 5, 2, int(rng.integers(1, 4))
    after = rng.integers(5, size=shape)
    for place in np.flatnonzero(rng.random(5) < 0.3):
        after[place, : rng.integers(1, 3)] = place
    legal = rng.random(shape[:2]) < 0.7
    legal[np.arange(5), rng.integers(2, size=5)] = True
    return Listed(
        after=after,
        reward=rng.normal(size=shape),
        outcomes=rng.dirichlet(np.full(shape[2], 3)),
        first=rng.dirichlet(np.ones(5)),
        legal=legal,
        horizon=horizon,
    )
