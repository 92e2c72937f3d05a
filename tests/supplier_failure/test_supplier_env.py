import pickle

import gymnasium as gym
import numpy as np
import pytest

from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.supplier_failure.plans import AllocationPolicy
from inv_envs.errors import ParameterError
from inv_envs.models.supplier_failure.instances import FACTORIAL_INSTANCES
from inv_envs.models.supplier_failure.model import SupplierFailure
from tests.supplier_failure import brute_force as brute

OWN = {"instance": None, "demand": [10, 12], "base_price": 5, "capacity": [8, 8, 8], "penalty_cost": 20}


def make(**parameters):
    return gym.make("SupplierFailure-v0", normalize=False, **parameters).unwrapped


def play(env, actions, **reset):
    observation, infos = env.reset(**reset)[0], []
    for action in np.ravel(actions):
        observation, _, ended, _, info = env.step(action)
        assert env.observation_space.contains(observation)
        infos.append(info)
    assert ended
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def some_allocation(terms, rng):
    options = [brute.splits(terms, product) for product in range(len(terms["demand"]))]
    return np.array([splits[rng.integers(len(splits))] for splits in options])


@pytest.mark.parametrize("seed", range(30))
def test_an_episode_pays_the_costs_of_the_thesis(seed):
    terms, rng = brute.random_terms(seed, products=3, suppliers=4), np.random.default_rng(seed)
    env = make(**terms, penalty="expected")
    for _ in range(3):
        allocation = some_allocation(terms, rng)
        info = play(env, allocation)
        paid = [info[name].sum() for name in ("purchase_cost", "management_cost", "penalty_cost")]
        assert paid == pytest.approx(brute.costs(terms, allocation.tolist()), abs=1e-9)
        assert info["quantity"].tolist() == allocation.ravel().tolist()
        assert info["demand"].sum() == sum(terms["demand"])


@pytest.mark.parametrize("seed", range(12))
def test_the_mean_sampled_return_is_minus_the_total_expected_cost(seed):
    terms = brute.random_terms(seed, products=2, suppliers=3)
    model, allocation = SupplierFailure(**terms), some_allocation(terms, np.random.default_rng(seed))
    estimate = Estimate.of(simulate(model, AllocationPolicy(model, None, allocation), envs=20_000))
    assert estimate.mean == pytest.approx(
        -sum(brute.costs(terms, allocation.tolist())), abs=2 * estimate.error + 1e-9
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_masks_allow_exactly_the_feasible_allocations(seed):
    terms = brute.random_terms(seed, products=2, suppliers=3)
    env = make(**terms)
    prefixes = [()]
    for _ in range(6):
        longer = []
        for prefix in prefixes:
            env.reset()
            for quantity in prefix:
                env.step(quantity)
            longer += [(*prefix, quantity) for quantity in np.flatnonzero(env.action_masks()).tolist()]
        prefixes = longer
    assert prefixes == [first + second for first, second in brute.allocations(terms)]


def test_an_illegal_quantity_becomes_the_nearest_legal_one():
    env = make(**OWN | {"demand": 20, "capacity": [20, 20, 6]}, min_order=4, lot_size=[4, 1, 1])
    assert play(env, [7, 10, 0])["quantity"].tolist() == [8, 8, 4]
    assert play(env, [2, 0, 20])["quantity"].tolist() == [0, 14, 6]


def test_the_unit_at_a_break_is_discounted_and_the_later_of_two_equal_breaks_wins():
    terms = OWN | {"demand": 8, "price_breaks": [3, 6, 6], "quantity_discounts": [0.2, 0.4, 0.6]}
    assert play(make(**terms), [6, 2, 0])["purchase_cost"] == pytest.approx([6 * 2, 2 * 5, 0])
    incremental = play(make(**terms, discount_type="incremental"), [6, 2, 0])
    assert incremental["purchase_cost"][0] == pytest.approx(2 * 5 + 3 * 4 + 2)


def test_a_volume_tier_counts_base_prices_and_cheapens_earlier_orders():
    env = make(**OWN, price_breaks=[0], quantity_discounts=[0.5], volume_breaks=[60], volume_discounts=[0.5])
    info = play(env, [[8, 2, 0], [4, 8, 0]])
    assert info["purchase_cost"] == pytest.approx([20, 5, 0, 15 - 20, 20, 0])


def test_failure_correlation_is_the_correlation_of_equally_risky_suppliers():
    model = SupplierFailure(**OWN, failure_probability=0.3, failure_correlation=0.4)
    failed = model.start(np.random.default_rng(0), 100_000)[:, model.columns.failed : -1]
    assert failed.mean(axis=0) == pytest.approx(0.3, abs=0.01)
    assert np.corrcoef(failed.T)[np.triu_indices(3, 1)] == pytest.approx(0.4, abs=0.02)


def test_a_randomized_episode_charges_what_it_shows():
    terms = brute.random_terms(3, products=2, suppliers=3) | {"failure_correlation": 0.3}
    terms.pop("failure_scenarios", None)
    terms["failure_probability"] = [0.2, 0.4, 0.9]
    env, demands = make(**terms, randomize=True, variation=0.5, penalty="expected"), set()
    for seed in range(30):
        observation = dict(zip(env.observation_names, env.reset(seed=seed)[0].tolist(), strict=True))
        demand, price, risk = (
            np.array([value for name, value in observation.items() if name.startswith(prefix)])
            for prefix in ("demand_", "price_percent_", "risk_percent_")
        )
        shown = terms | {
            "demand": demand.astype(int).tolist(),
            "base_price": (terms["base_price"] * price.reshape(2, 3) / 100).tolist(),
            "failure_probability": np.minimum(terms["failure_probability"] * risk / 100, 1).tolist(),
        }
        allocation = some_allocation(shown, np.random.default_rng(seed))
        info = play(env, allocation, seed=seed)
        paid = [info[name].sum() for name in ("purchase_cost", "management_cost", "penalty_cost")]
        assert paid == pytest.approx(brute.costs(shown, allocation.tolist()))
        demands.add(tuple(demand))
    assert len(demands) > 8


def test_drawn_risks_govern_the_sampled_failures():
    env = make(**OWN, failure_probability=0.5, randomize=True, variation=0.99)
    for percent, sales in ((1, 22), (199, 0)):
        state = {f"risk_percent_{supplier}": percent for supplier in (1, 2, 3)} | {
            "demand_1": 10,
            "demand_2": 12,
        }
        assert play(env, [4] * 6, seed=0, options={"state": state})["sales"].sum() == sales


def test_an_episode_starts_from_given_orders():
    env = make(**OWN, volume_breaks=[60], volume_discounts=[0.5])
    env.reset()
    for quantity in (8, 2, 0, 3):
        walked = env.step(quantity)[0]
    state = {"step": 4, "ordered_1_1": 8, "ordered_1_2": 2, "ordered_2_1": 3}
    assert env.reset(options={"state": state})[0].tolist() == walked.tolist()
    assert [env.step(8)[2], env.step(1)[2]] == [False, True]
    for change, message in [
        ({"ordered_1_2": 1}, "ordered_1_3 is 0, which is not a legal order"),
        ({"ordered_2_2": 1}, "ordered_2_2 must be 0 at step 4"),
        ({"remaining": 2}, "remaining follows from step and the orders: it is 9"),
    ]:
        with pytest.raises(ParameterError, match=message):
            env.reset(options={"state": state | change})


def test_named_instances_hold_the_published_figures():
    assert len(set(FACTORIAL_INSTANCES)) == 288
    market = SupplierFailure().replace(instance="bohner-10-4-3-2-2-100-50").market
    assert market.demand.tolist() == [74, 60, 60, 77, 55, 60, 69, 61, 74, 70]
    assert market.capacity[5].tolist() == [45, 242, 138, 102, 137, 17, 99, 173, 168, 170]
    assert market.volume_breaks[0].tolist() == [0, 2000, 4000]
    assert market.paid_units[0, 0, [21, 22, 74]] == pytest.approx([21, 22 * 0.93, 74 * 0.83])
    assert (market.risk[2], market.penalty_cost[0], market.management_cost[0]) == (0.3, 100, 50)


def test_parameters_rebuild_the_model():
    model = SupplierFailure(**OWN, failure_scenarios=[{"failed": np.array([1, 3]), "probability": 0.25}])
    for copy in (SupplierFailure(**model.parameters()), pickle.loads(pickle.dumps(model))):
        assert copy.market.risk.tolist() == [0.25, 0, 0.25]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand": [10, 25]}, "demand of product 2 is 25, above its total capacity of 24"),
        ({"lot_size": 4}, "demand of product 1 is 10, but no orders that respect lot_size"),
        ({"min_order": 7}, "demand of product 1 is 10, but no orders"),
        (
            {"price_breaks": [[2, 4], [5, 3], [1, 2]], "quantity_discounts": [0.1, 0.2]},
            "price_breaks of product 1 at supplier 2 must be in rising order",
        ),
        (
            {"failure_probability": [0.1, 0.2, 1.2]},
            "failure_probability of supplier 3 must be .* to 1, not 1.2",
        ),
        ({"failure_probability": [0.1, 0.2]}, r"one entry per supplier \(3\), but has 2"),
        ({"super_event_probability": 2}, "super_event_probability"),
        ({"price_breaks": [2]}, "has 1 levels but quantity_discounts has 0"),
        ({"price_breaks": 2}, "price_breaks must be a list of levels"),
        ({"price_breaks": [2], "quantity_discounts": [15]}, "quantity_discounts .* below 1"),
        ({"volume_breaks": [9, 5], "volume_discounts": [0.1, 0.2]}, "volume_breaks of supplier 1 .* rising"),
        (
            {"volume_breaks": [5, 9], "volume_discounts": [0.2, 0.1]},
            "volume_discounts of supplier 1 must not",
        ),
        ({"capacity": [[8, 8, 8], [8, 8]]}, "capacity of product 2 needs a list"),
        (
            {"capacity": [[8, 8, 8], [8, 8.5, 8]]},
            "capacity of product 2 at supplier 2 must be a whole number",
        ),
        ({"capacity": 30}, "capacity must list one number per supplier"),
        ({"base_price": [5, float("nan")]}, "base_price must be a number"),
        ({"base_price": [5, 0]}, "base_price of product 2"),
        ({"demand": "many"}, "demand must be a number"),
        ({"demand": []}, "0 products"),
        ({"demand": 10**9}, "demand of product 1 must be a whole number from 1 to 10000"),
        ({"demand": [9000] * 50, "capacity": [500] * 50}, "too large"),
        ({"penalty_cost": None}, "penalty_cost is required"),
        ({"instance": "bohner-1"}, "Unknown instance 'bohner-1'"),
        ({"instance": "meena-sarmah"}, "pass instance=None"),
        ({"failure_scenarios": [{"failed": [4], "probability": 0.1}]}, "names supplier 4, but there are 3"),
        ({"failure_scenarios": [{"failed": [1], "probability": 0.6}] * 2}, "add up to 1.2"),
        (
            {"failure_scenarios": [{"failed": [1], "probability": 0.1}], "randomize": True},
            "leave out randomize",
        ),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ParameterError, match=message):
        make(**OWN | change)
