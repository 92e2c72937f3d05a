import math
import pickle

import numpy as np
import pytest
from scipy import stats

import inv_envs
from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.network.echelons import Echelons
from inv_envs.agents.network.free_stock import free_stock_bound
from inv_envs.agents.network.program import Program, hindsight_profits
from inv_envs.models.network import SupplyNetwork, SupplyNetworkFinite
from inv_envs.models.network.instances import chain, one_warehouse
from tests.network.brute_force import COIN, THREE, PlainNetwork, best_plan, optimum, random_network
from tests.testbeds import members


def store(demand, shortage_cost=4, **more):
    return {"holding_cost": 1, "shortage_cost": shortage_cost, "demand": demand, **more}


def limited(network, *largest, **terms):
    links = [link | terms | {"max_order": each} for link, each in zip(network["links"], largest, strict=True)]
    return network | {"links": links}


def two_stages(upstream_holding, lead_times, **terms):
    sites = {"depot": {"holding_cost": upstream_holding}, "shop": store(THREE, price=0.5)}
    return limited(chain(sites, lead_times), 2, 2, **terms)


def simulated(model, agent, envs=256, steps=600):
    return Estimate.of(simulate(model, agent.policy, envs=envs, steps=steps, warmup=100, seed=3))


@pytest.mark.parametrize(
    "parameters",
    [
        two_stages(0.4, [1, 1]),
        two_stages(0.4, [2, 0], unit_cost=0.3, transit_cost=0.2, refusal_cost=1),
        two_stages(0.4, [0, 1]),
        two_stages(0.4, [1, 0]) | {"ship_first": True},
        two_stages(1.5, [1, 1]),
        two_stages(1.0, [1, 1]),
        limited(
            chain({"a": {"holding_cost": 0.6}, "b": {"holding_cost": 0.2}, "c": store(COIN)}, [1, 0, 1]),
            1,
            1,
            1,
        ),
    ],
)
def test_the_serial_optimum_is_that_of_brute_force_and_the_policy_earns_it(parameters):
    model = SupplyNetwork(**parameters)
    solution = solve(model)
    assert solution.exact and solution.agent.name == "optimal"
    assert solution.value == pytest.approx(optimum(model), abs=1e-5)
    earned = simulated(model, solution.agent)
    assert earned.mean == pytest.approx(solution.value, abs=2 * earned.error)


def test_one_site_with_normal_demand_costs_what_the_newsvendor_formula_says_within_the_bounds():
    solution = solve(SupplyNetwork(**chain({"shop": store("norm(100, 7)", 19)}, [3])))
    cost = 20 * stats.norm.pdf(stats.norm.ppf(0.95)) * 14
    assert solution.exact and solution.lower <= -cost <= solution.upper < solution.lower + 1e-4 * cost
    assert solution.agent.levels["shop"] == pytest.approx(400 + 14 * stats.norm.ppf(0.95), abs=0.02)


@pytest.mark.parametrize("change", [{"max_order": 4}, {"unit_cost": 1e5}])
def test_a_chain_is_not_called_optimal_where_the_recursion_does_not_hold(change):
    network = chain({"shop": store("poisson(3)")}, [1])
    solution = solve(SupplyNetwork(**network | {"links": [network["links"][0] | change]}))
    assert not solution.exact and solution.agent.name != "optimal" and solution.value < solution.upper


def test_a_network_that_cannot_keep_up_has_no_long_run_average():
    def network(most):
        return one_warehouse({"max_outflow": most}, 1, [store("poisson(3)"), store("poisson(5)")], [1, 1])

    for most, share in ((6, "75%"), (8, "100%")):
        with pytest.raises(inv_envs.UnsolvableError, match=f"deliver only {share} of the mean demand"):
            solve(SupplyNetwork(**network(most)))
    assert "balance" in list_agents(SupplyNetwork(**network(9)))
    assert "best-known" in list_agents(SupplyNetwork(**network(6), unmet_demand="lost"))


@pytest.mark.parametrize(
    ("holding", "lead_times", "rules"),
    [(0.5, [0, 0], {}), (0.9, [1, 0], {}), (1.2, [0, 0], {"ship_first": True})],
)
def test_the_optimum_lies_between_the_balance_bound_and_its_policy(holding, lead_times, rules):
    stores = [store(COIN, 9), store([0.3, 0.7], 2)]
    model = SupplyNetwork(
        **limited(one_warehouse({"holding_cost": holding}, 1, stores, lead_times), 2, 2, 2), **rules
    )
    solution, best = solve(model), optimum(model, stocks=(-3, 3))
    assert solution.agent.name == "balance" and not solution.exact
    assert solution.value_interval[0] - 1e-6 <= best <= solution.upper + 1e-6 <= 0.9 * best


def _three_tiers():
    sites = {"plant": {"holding_cost": 0.2}, "east": {"holding_cost": 0.6}}
    sites |= {
        "a": store("norm(2, 2)", 9),
        "b": store("norm(3, 3)", 2),
        "c": store("poisson(2)", holding_cost=0.1),
    }
    ends = [(None, "plant", 2), ("plant", "east", 2), ("east", "a", 0), ("east", "b", 1), ("plant", "c", 1)]
    links = [dict(zip(("source", "target", "lead_time"), each, strict=True)) for each in ends]
    return {"sites": sites, "links": links}


@pytest.mark.parametrize("correlation", [0, 0.8, -0.9])
def test_the_value_of_balance_is_what_it_earns_on_a_deeper_tree_with_cut_and_mixed_demand(correlation):
    network = _three_tiers()
    network["sites"]["c"]["holding_cost"] = 0.5 if correlation else 0.1  # Even below its supplier's.
    model = SupplyNetwork(**network, demand_correlation=correlation)
    solution = solve(model)
    earned = simulated(model, solution.agent, envs=512, steps=1000)
    assert earned.mean == pytest.approx(
        solution.value, abs=2 * earned.error + np.ptp(solution.value_interval)
    )
    assert earned.mean - earned.error < solution.upper < 0.9 * earned.mean


def _two_suppliers(**rules):
    links = [{"target": "shop", "lead_time": 2}, {"target": "shop", "lead_time": 1, "unit_cost": 0.5}]
    return limited({"sites": {"shop": store(THREE, price=1)}, "links": links}, 2, 2) | rules


OTHERS = [
    limited(chain({"shop": store(THREE)}, [2]), 2) | {"unmet_demand": "lost"},
    limited(chain({"shop": store(THREE, 1)}, [1]), 2, unit_cost=3) | {"unmet_demand": "lost"},
    two_stages(0.4, [1, 1], unit_cost=0.2) | {"unmet_demand": "lost"},
    _two_suppliers(),
    _two_suppliers(unmet_demand="lost"),
    limited(chain({"depot": store(COIN), "shop": store(COIN, 2)}, [1, 1]), 2, 1),
]


@pytest.mark.parametrize("parameters", OTHERS)
def test_the_optimum_of_any_other_network_lies_between_the_relaxation_and_the_best_rule(parameters):
    model = SupplyNetwork(**parameters)
    solution, best = solve(model), optimum(model)
    assert solution.agent.name == "best-known" and solution.bound_kind == "proven"
    assert solution.value - np.ptp(solution.value_interval) <= best <= solution.upper + 1e-6
    assert solution.value > best - 0.12 * abs(best) and solution.upper < best + 0.5 * abs(best)


@pytest.mark.parametrize(("name", "within"), [("p4-l1", 0.1), ("p4-l4", 0.1), ("p39-l4", 0.2)])
def test_the_lost_sales_bound_lies_just_below_zipkins_optima(name, within):
    member = members("zipkin")[f"zipkin-poisson-{name}"]
    shop = store("poisson(5)", member.parameters["lost_sale_cost"])
    model = SupplyNetwork(**chain({"shop": shop}, [member.parameters["lead_time"]]), unmet_demand="lost")
    assert (1 - within) * member.cost < -free_stock_bound(model) < member.cost


@pytest.mark.parametrize("seed", range(8))
def test_the_program_values_its_own_plan_as_the_env_does_and_no_random_plan_beats_it(seed):
    model, rng = random_network(seed), np.random.default_rng(seed)
    # The program may hold sales back, which can pay where a site also ships or stock earns more later.
    ends = set(model.sites) - {link.source for link in model.links}
    quiet = {"demand": None, "price": 0, "shortage_cost": 0}
    simple = model.replace(
        sites={name: s if name in ends else s.replace(**quiet) for name, s in model.sites.items()}
    )

    def play(model, plan, demand):
        plain, names = PlainNetwork(model), [model.network.site_names[k] for k in model.network.customers]
        return sum(
            plain.step(*each)[0]
            for each in zip(plan, (dict(zip(names, d, strict=True)) for d in demand), strict=True)
        )

    for each in (model, simple):
        demand, program = each.draw(rng, each.horizon, 1)[:, 0], Program(each, each.horizon)
        profit = program.solve(each.start(rng, 1)[0], demand)
        earned = play(each, program.shipments().clip(0), demand)
        assert earned <= profit + 1e-6 and (each is model or earned == pytest.approx(profit, abs=1e-5))
        assert play(each, 3 * rng.random(program.shipments().shape), demand) < profit


@pytest.mark.parametrize("ship_first", [False, True])
def test_the_program_continues_from_any_state_of_its_own_plan(ship_first):
    network = limited(
        chain({"depot": {"holding_cost": 0.4}, "shop": store("norm(3, 2)")}, [2, 3]), 6, 6, transit_cost=0.2
    )
    model, rng = (
        SupplyNetworkFinite(**network, horizon=12, discount=0.9, ship_first=ship_first),
        np.random.default_rng(0),
    )
    demand, info = model.draw(rng, 12, 1), np.empty((len(model.dynamics.info_names), 1))
    state, whole, so_far = model.start(rng, 1), Program(model, 12), 0.0
    profit = whole.solve(state[0], demand[:, 0])
    for period, shipments in enumerate(whole.shipments()[:5].clip(0)):
        model.dynamics.advance(state, shipments[None].copy(), demand[period], info)
        so_far += model.dynamics.money(info)[0]
    assert state[0, 1] < 0 < state[0, 2:-1].max()
    assert so_far + 0.9**5 * Program(model, 7).solve(state[0], demand[5:, 0]) == pytest.approx(profit)


@pytest.mark.parametrize("rules", [{}, {"unmet_demand": "lost", "ship_first": True, "discount": 0.8}])
def test_the_finite_bounds_hold_against_brute_force(rules):
    model = SupplyNetworkFinite(
        **two_stages(0.4, [1, 1], unit_cost=0.1, transit_cost=0.2), horizon=6, **rules
    )
    demand = model.draw(np.random.default_rng(0), 6, 4)
    assert hindsight_profits(model, demand) == pytest.approx(
        [best_plan(model, demand[:, k]) for k in range(4)]
    )
    solution, best = solve(model, paths=256, episodes=32), optimum(model, stocks=(-12, 8))
    assert best <= solution.details["proven_bound"] and best <= solution.details["hindsight_value"]
    assert solution.value - np.ptp(solution.value_interval) <= best <= solution.upper


def test_rolling_lp_is_optimal_under_certain_demand_and_depends_on_the_state_alone():
    sites = {"depot": {"holding_cost": 0.4, "initial_stock": 3}, "shop": store([0, 1], price=1)}
    model = SupplyNetworkFinite(**limited(chain(sites, [2, 1]), 2, 2, unit_cost=0.2), horizon=7)
    assert simulated(model, make_agent("rolling-lp", model), envs=2).mean == pytest.approx(
        optimum(model, (-7, 8))
    )
    model = random_network(0)
    policy, states = make_agent("rolling-lp", model).policy, model.start(None, 20)
    states[:, :-1] = np.random.default_rng(0).integers(5, size=states[:, :-1].shape)
    assert np.array_equal(
        policy.act(states, None), pickle.loads(pickle.dumps(policy)).act(states[::-1], None)[::-1]
    )


def test_a_discount_is_the_finite_envs_parameter():
    small = SupplyNetworkFinite(**SupplyNetworkFinite.named_instances["small"])
    options = {"paths": 32, "episodes": 4}
    assert solve(small, 0.5, **options).value == solve(small.replace(discount=0.5), **options).value
    with pytest.raises(inv_envs.ParameterError, match="use SupplyNetworkFinite-v0"):
        solve("SupplyNetwork-v0", 0.9)
    assert list_agents(small.replace(horizon=5000)) == ["capped-base-stock", "echelon-base-stock", "random"]


@pytest.mark.parametrize("factor", [1e-11, 1e9])
def test_the_answers_scale_with_the_costs(factor):
    def scaled(factor):
        shop = store("poisson(3)", 4 * factor, holding_cost=factor, initial_stock=5)
        return one_warehouse({"holding_cost": factor / 2}, 1, [shop, shop], [1, 0])

    def figures(network):
        finite, demand = SupplyNetworkFinite(**network, horizon=5), np.full((5, 1, 2), 4.0)
        lost = SupplyNetwork(**network, unmet_demand="lost")
        return np.array(
            [
                Echelons(SupplyNetwork(**network)).cost,
                free_stock_bound(lost),
                *hindsight_profits(finite, demand),
            ]
        )

    assert figures(scaled(factor)) / factor == pytest.approx(figures(scaled(1)))


def test_the_tuned_rule_finds_the_optimal_serial_levels_and_given_levels_are_checked():
    model = SupplyNetwork(**SupplyNetwork.named_instances["small"])
    assert make_agent("echelon-base-stock", model).levels == solve(model).agent.levels
    levels = {"warehouse": 15, "store": 9}
    capped = make_agent("capped-base-stock", model, levels=levels, caps={"warehouse_to_store": 4})
    assert capped.policy.act(np.array([[6.0, 1, 2, 0, 1]]), None).tolist() == [[5, 4]]
    for options, message in (
        ({"levels": {"store": 9}}, "lacks warehouse"),
        ({"levels": levels | {"shop": 1}}, "Unknown site 'shop'"),
        ({"levels": levels, "caps": {"warehouse_to_store": math.nan}}, "should be a number from 0"),
        ({"caps": {"warehouse_to_store": 4}}, "give levels too"),
    ):
        with pytest.raises(inv_envs.ParameterError, match=message):
            make_agent("capped-base-stock", model, **options)
