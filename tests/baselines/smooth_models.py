"""A user's model with a continuous decision, whose optimum is known in closed form."""

import numpy as np
from scipy import stats

from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.jit.compile import kernel

MEAN, SD, BACKORDER_COST = 5.0, 1.0, 4.0


@kernel
def transition(state, action, noise, info, fixed_cost, error):
    for env in range(len(state)):
        stock = state[env, 0] + state[env, 1] - noise[env, 0]
        info[0, env] = max(stock, 0.0) + BACKORDER_COST * max(-stock, 0.0)
        info[1, env] = fixed_cost * (action[env, 0] > 0)
        info[2, env], info[3, env] = noise[env, 0], min(max(stock + noise[env, 0], 0.0), noise[env, 0])
        state[env, 0], state[env, 1] = min(max(stock, -500.0), 500.0), action[env, 0]


@kernel
def backward(state, action, noise, money_slope, state_slope, action_slope, fixed_cost, error):
    for env in range(len(state)):
        stock = state[env, 0] + state[env, 1] - noise[env, 0]
        slope = money_slope[env] * (-1.0 if stock > 0 else BACKORDER_COST)
        slope += state_slope[env, 0] * (abs(stock) < 500)
        action_slope[env, 0] = state_slope[env, 1]
        state_slope[env, 0], state_slope[env, 1] = slope, slope + error


class Tank(Model):
    """Backorders, normal demand and a lead time of 1. `error` is a mistake in its backward kernel."""

    fixed_cost: float = 0.0
    by_hand: bool = False
    error: float = 0.0

    def build_dynamics(self):
        return Dynamics(
            transition=transition,
            backward=backward if self.by_hand else None,
            constants=(self.fixed_cost, self.error),
            observed=(Variable("stock", -500, 500, 0, 3, False), Variable("due", 0, 20, 5, 2, False)),
            decisions=(Decision("order", 20, continuous=True),),
            costs=("stock_cost", "fixed_cost"),
            reward_scale=4,
        )

    def start(self, rng, envs):
        return np.tile([0.0, MEAN], (envs, 1))

    def draw(self, rng, steps, envs):
        return np.maximum(rng.normal(MEAN, SD, (steps, envs, 1)), 0)


def best_level():
    """The optimal base-stock level: the newsvendor's quantile of two periods' demand."""
    return stats.norm(2 * MEAN, SD * 2**0.5).ppf(BACKORDER_COST / (1 + BACKORDER_COST))
