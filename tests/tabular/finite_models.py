"""Tiny instances of each model that `to_mdp` takes."""

import numpy as np

from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.models.batch_serial.model import BatchSerial, BatchSerialMarkov
from inv_envs.models.dual_sourcing.model import DualSourcing
from inv_envs.models.final_order.model import FinalOrder
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.perishable.model import Perishable
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from inv_envs.models.single_item import SingleItem
from inv_envs.models.substitution.model import Substitution

DEMAND = [0.5, 0.3, 0.2]
YIELD = {"demand": DEMAND, "max_order": 2, "inventory_limit": 3, "backorder_cost": 6, "tracking_cost": 0.05}
SERIAL = {"batch_sizes": [2, 4], "lead_times": [1, 0], "demand": [[0.6, 0.4], [0.1, 0.3, 0.6]]}
UPDATES = {"demand_update_pmf": [[0.3, 0.4, 0.3], [0.5, 0, 0.5]], "return_update_pmf": [[0.5, 0, 0.5], [1]]}
MODELS = {
    "lost-sales": LostSales(lead_time=2, demand=DEMAND),
    "perishable": Perishable(demand=DEMAND, shelf_life=2, lead_time=1),
    "perishable-cycle": Perishable(demand_cycle=[DEMAND, [1], [0.1, 0.9]], shelf_life=2, lead_time=1),
    "single-item": SingleItem(
        demand_cycle=[DEMAND, [0.1, 0.9]], lead_time=[0.3, 0.3, 0.4], fixed_order_cost=3, unmet_demand="lost"
    ),
    "dual-sourcing": DualSourcing(demand=DEMAND),
    "substitution": Substitution(),
    "serial-markov": BatchSerialMarkov(**SERIAL, transition_matrix=[[0.8, 0.2], [0.4, 0.6]]),
    "serial": BatchSerial(**SERIAL, periods=4),
    "final-order": FinalOrder(demand_forecast=[3, 2, 3], return_forecast=[2, 1, 1], **UPDATES),
    **{
        f"{kind}-{tracking}-{len(rates)}": RandomYieldTracking(
            **YIELD, lead_time=len(rates), yield_rate=rates, yield_model=kind, tracking=tracking
        )
        for kind in ("all-or-nothing", "binomial")
        for tracking, rates in (("dynamic", [0.9, 0.7]), ("always", [0.9, 0.4, 1]), ("never", [0.8]))
    },
}


class Newsvendor(Model):
    """One period, after which the state is the same as before. It starts with 0 or 1 unit."""

    def build_dynamics(self):
        def transition(state, action, noise, info):
            left = state[:, 0] + action[:, 0] - noise[:, 0]
            info[0], info[1], info[2] = np.maximum(left, -3 * left), noise[:, 0], 0

        variables = (Variable("stock", 0, 1),), (Decision("order", 2),)
        return Dynamics(transition, (), *variables, costs=("cost",), horizon=1, noise=(DEMAND,))

    def start(self, rng, envs):
        return rng.choice(2, (envs, 1), p=[0.25, 0.75]).astype(float)
