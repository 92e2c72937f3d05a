"""The tracking model's relaxations against exact optima."""

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.catalog import family_of
from inv_envs.agents.random_yield.exact.bound import free_tracking_bound, newsvendor_bound
from inv_envs.models.random_yield.tracking import RandomYieldTracking


@pytest.mark.parametrize("seed", range(40))
def test_no_bound_cuts_off_the_optimum_even_where_the_limits_bind(seed):
    rng = np.random.default_rng(seed)
    model = RandomYieldTracking(
        lead_time=int(rng.integers(1, 4)),
        yield_rate=rng.choice([0.6, 0.9, 1.0]),
        tracking=str(rng.choice(["dynamic", "always", "never"])),
        tracking_cost=rng.choice([0, 0.3]),
        demand=rng.dirichlet(np.ones(4)),
        backorder_cost=rng.choice([0.2, 2, 50]),
        max_order=int(rng.integers(2, 6)),
        inventory_limit=int(rng.choice([1, 2, 4, 12])),
    )
    optimum = solve(model, cache=False)
    assert max(free_tracking_bound(model), newsvendor_bound(model)) <= -optimum.lower + 1e-9
    assert family_of(model).bound() >= optimum.lower - 1e-9


def test_the_bounds_are_tight_where_they_relax_nothing():
    perfect = RandomYieldTracking(lead_time=2, yield_rate=1, max_order=8, tracking="never")
    assert newsvendor_bound(perfect) == pytest.approx(-solve(perfect).value, rel=1e-6)
    free = RandomYieldTracking(lead_time=2, max_order=8, tracking_cost=0)
    assert family_of(free).bound() == pytest.approx(solve(free).value, rel=1e-3)


def test_lead_time_10_has_a_bound_without_any_table():
    model = RandomYieldTracking(**RandomYieldTracking.named_instances["lead-time-10"])
    assert free_tracking_bound(model) is None
    assert family_of(model).bound() == -newsvendor_bound(model) < -9
