import json
import sys
from itertools import groupby
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import inv_envs
from inv_envs.agents import make_agent
from inv_envs.baselines import instance_parameters
from inv_envs.baselines.cli.commands import main
from inv_envs.core.interface import Interface
from inv_envs.models.network import SupplyNetwork, SupplyNetworkFinite
from inv_envs.models.network.instances import one_warehouse
from tests.network.brute_force import PlainNetwork, random_network
from tests.published import read_table

STORE = {"holding_cost": 1, "shortage_cost": 9, "demand": "poisson(3)"}
NORMAL = one_warehouse({}, 1, [{"demand": f"norm({mean}, 2)"} for mean in (20, 30, 40)], [1, 1, 1])


def advance(model, state, requests, demands):
    info = np.empty((len(model.dynamics.info_names), len(state)))
    model.dynamics.advance(state, np.array(requests, float, ndmin=2), np.array(demands, float, ndmin=2), info)
    return dict(zip(model.dynamics.info_names, info, strict=True)), model.dynamics.money(info)


@pytest.mark.parametrize("seed", range(16))
def test_a_period_is_the_manuals_on_random_networks(seed):
    model, rng = random_network(seed), np.random.default_rng(seed)
    network, plain, state = model.network, PlainNetwork(model), model.start(rng, 1)
    for demands in model.draw(rng, model.horizon, 1):
        requests = 6 * rng.random(len(model.links)) ** 2
        info, money = advance(model, state, requests, demands)
        by_name = {
            network.site_names[site]: each for site, each in zip(network.customers, demands[0], strict=True)
        }
        expected, shipped = plain.step(requests, by_name)
        assert money[0] == pytest.approx(expected, abs=1e-9)
        assert [info[f"{name}_shipped"][0] for name in network.link_names] == pytest.approx(shipped)
        for name in model.sites:
            assert info[f"{name}_stock"][0] == pytest.approx(plain.stock[name] - plain.owed[name], abs=1e-9)
        for cost in ("holding_cost", "shortage_cost"):
            assert sum(info[f"{name}_{cost}"] for name in model.sites) == pytest.approx(info[cost])


def test_whole_units_are_rationed_in_proportion_and_none_is_lost():
    model, rng = SupplyNetwork(**one_warehouse({}, 1, [STORE] * 7, [1] * 7)), np.random.default_rng(0)
    state, requests = np.zeros((300, 16)), rng.integers(15, size=(300, 8))  # More envs than one block.
    state[:, 0] = stock = rng.integers(60, size=300)
    info, _ = advance(model, state, requests + rng.uniform(-0.4, 0.4, requests.shape), np.zeros((300, 7)))
    shipped, asked = (
        np.transpose([info[f"warehouse_to_store_{k}_shipped"] for k in range(1, 8)]),
        requests[:, 1:],
    )
    total = np.minimum(stock, asked.sum(axis=1))
    assert (shipped % 1 == 0).all() and (shipped <= asked).all() and (shipped.sum(axis=1) == total).all()
    assert np.abs(shipped - asked * (total / asked.sum(axis=1))[:, None]).max() <= 1


def test_a_float32_action_can_ask_for_every_whole_number_up_to_the_largest_order():
    model = SupplyNetwork(sites={"shop": STORE}, links=[{"target": "shop", "max_order": 10**6}])
    interface, units = Interface(model.dynamics, True), np.arange(10**6 + 1.0)[:, None]
    assert (np.rint(interface.read_actions(interface.write_actions(units), len(units))) == units).all()


@pytest.mark.parametrize("name", ["NetworkManagement", "InvManagement", "gym-invmgmt network"])
def test_the_rewards_are_those_recorded_from_or_gym_and_gym_invmgmt(name):
    rows = [row for row in read_table("or_gym_rewards") if row["env"] == name]
    assert len(rows) >= 60
    for (unmet, _), episode in groupby(rows, lambda row: (row["unmet_demand"], row["episode"])):
        instance = f"or-gym-{'serial' if name == 'InvManagement' else 'network'}-{unmet}"
        model = SupplyNetworkFinite(**instance_parameters("SupplyNetworkFinite-v0", instance))
        if name != "InvManagement":
            model = model.replace(links=[link.replace(max_order=200) for link in model.links])
        state, links = model.start(None, 1), model.network.links
        for row in episode:
            asked = np.array(row["action"].split(), float)
            requests = np.minimum(asked, links["max_order"])
            # One recording leaves OR-Gym's action space, and pays the refusal cost for that too.
            beyond = (asked - requests) @ links["refusal_cost"] * model.discount ** int(row["period"])
            money = advance(model, state, requests, float(row["demand"]))[1][0]
            assert money - beyond == pytest.approx(float(row["reward"]), abs=1e-6), row


@pytest.mark.parametrize("given", [0.6, -0.5, [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]])
def test_normal_demand_has_its_moments_and_correlation(given):
    draws = (
        SupplyNetwork(**NORMAL, demand_correlation=given)
        .draw(np.random.default_rng(0), 200, 200)
        .reshape(-1, 3)
    )
    expected = given if np.ndim(given) else np.where(np.eye(3), 1, given)
    assert np.corrcoef(draws.T) == pytest.approx(np.array(expected), abs=0.02)
    assert draws.mean(axis=0) == pytest.approx([20, 30, 40], abs=0.05)
    assert draws.std(axis=0) == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("demand", ["norm(1, 2)", "Normal(1, 2)", stats.norm(1, 2)])
def test_normal_demand_is_cut_at_zero_unless_it_may_be_negative(demand):
    network = one_warehouse({}, 1, [{"demand": demand}, {"demand": "poisson(4)"}], [1, 1])
    cut, uncut = (
        SupplyNetwork(**network, negative_demand=each).draw(np.random.default_rng(0), 100, 100)
        for each in (False, True)
    )
    assert (uncut[..., 0] < 0).mean() == pytest.approx(stats.norm.cdf(-0.5), abs=0.02)
    assert (cut == np.maximum(uncut, 0)).all() and (cut[..., 1] % 1 == 0).all()


def test_the_order_of_the_sites_and_of_a_labelled_matrix_changes_nothing():
    matrix = [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]
    model = SupplyNetwork(**NORMAL, demand_correlation=matrix)
    backwards = NORMAL | {"sites": dict(reversed(NORMAL["sites"].items()))}
    for other in (
        SupplyNetwork(**backwards, demand_correlation=np.flip(matrix)),
        SupplyNetwork(**backwards, demand_correlation=model.demand_correlation),
        SupplyNetwork(**json.loads(json.dumps(model.parameters(), sort_keys=True))),
    ):
        assert other.dynamics.observed == model.dynamics.observed
        assert np.array_equal(*(each.draw(np.random.default_rng(0), 2, 2) for each in (model, other)))


def two_sites(*links, **shop):
    return {"sites": {"depot": {}, "shop": STORE | shop}, "links": list(links)}


BUY, SEND = {"target": "depot"}, {"source": "depot", "target": "shop"}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (
            two_sites(BUY, SEND | {"target": "shpo"}),
            r"links\[1\].target: Unknown site 'shpo'. Did you mean 'shop'",
        ),
        (two_sites(BUY | {"source": "factory"}, SEND), "Unknown site 'factory'.* leave `source` out"),
        (two_sites(BUY, SEND, {"source": "shop", "target": "depot"}), "cycle, depot -> shop -> depot"),
        (two_sites(BUY, SEND, SEND | {"source": "shop"}), "cycle, shop -> shop"),
        (two_sites(SEND), "Nothing supplies the site 'depot'"),
        (two_sites(), "Nothing supplies the site 'depot'"),
        ({"sites": {}, "links": []}, "No site has a demand"),
        (two_sites(BUY, SEND, demand=None), "'shop' has a shortage_cost or a price, but no demand"),
        (two_sites(BUY, SEND, demand="gamma(2)"), "sites.shop: demand .* continuous but not normal"),
        (two_sites(BUY, SEND, demand="norm(5, -1)"), "one standard deviation, both above 0"),
        (
            two_sites(BUY, SEND, holding=1),
            "sites.shop: Unknown parameter 'holding'. Did you mean 'holding_cost'",
        ),
        (two_sites(BUY, SEND, initial_stock=0.5), "initial_stock of shop is 0.5, but quantities are whole"),
        (
            two_sites(BUY, SEND | {"lead_time": -1}),
            r"links\[1\]: lead_time should be greater than or equal to 0",
        ),
        (two_sites(BUY | {"max_order": 10**7}, SEND), "whole quantities allow at most 1,000,000"),
        ({"demand_correlation": 0.5}, "applies to normal demand"),
        (NORMAL | {"demand_correlation": -0.6}, "impossible.* between -0.5 and 1"),
        (
            NORMAL | {"demand_correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]},
            "impossible.*eigenvalue",
        ),
        (NORMAL | {"demand_correlation": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "impossible.*symmetric"),
        (NORMAL | {"demand_correlation": [[1, 0], [0, 1]]}, r"3 by 3 matrix .*\(store_1, store_2, store_3\)"),
    ],
)
def test_a_bad_network_gets_a_clear_error_at_make(parameters, message):
    with pytest.raises(inv_envs.ParameterError, match=message):
        gym.make("SupplyNetwork-v0", **parameters)


def test_a_good_policys_observations_and_rewards_are_of_unit_size_at_50_stores():
    envs = gym.make_vec("SupplyNetwork-v0", 16, **instance_parameters("SupplyNetwork-v0", "large"))
    agent = make_agent("balance", envs)
    steps = [envs.reset(seed=0)]
    for _ in range(60):
        steps.append(envs.step(agent.predict(steps[-1][0])[0]))
    seen = np.concatenate([step[0] for step in steps[20:]])
    assert np.abs(seen.mean(axis=0)).max() < 2 and seen.std(axis=0).min() > 0.2 and seen.std(axis=0).max() < 2
    assert -2 < np.mean([step[1] for step in steps[20:]]) < -0.1


def test_the_picture_shows_names_as_plain_text_and_the_flows():
    from matplotlib.figure import Figure

    name = r"$\bad{ shop"
    model = SupplyNetwork(sites={name + "$": STORE}, links=[{"target": name + "$", "lead_time": 2}])
    model.sketch(figure := Figure(), np.array([-4.0, 1, 5]), {f"outside_to_{name}$_shipped": 5.0})
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.axes[0].texts] == ["5 (6)", f"{name}$\n-4"]


NETWORK_FILE = """
unmet_demand = "lost"
links = [{ target = "depot", lead_time = 2 }, { source = "depot", target = "shop", lead_time = 1 }]
[sites]
depot = { holding_cost = 0.5 }
shop = { holding_cost = 1, shortage_cost = 9, demand = "poisson(3)" }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_gives_the_network_and_other_assignments_override_it(
    encoding, tmp_path, monkeypatch, capsys
):
    def solve(*assignments):
        sets = [word for each in assignments for word in ("--set", each)]
        monkeypatch.setattr(sys, "argv", ["inv-envs", "solve", "SupplyNetwork-v0", "--json", *sets])
        with pytest.raises(SystemExit):
            main()
        return capsys.readouterr()

    monkeypatch.setattr(sys, "path", list(sys.path))
    (path := tmp_path / "network.toml").write_text(NETWORK_FILE, encoding=encoding, newline="\r\n")
    solution = json.loads(solve("unmet_demand=backorder", str(path)).out)
    assert solution["exact"] and solution["details"]["levels"] == {"depot": 17, "shop": 10}
    assert "Cannot read missing.toml" in solve("missing.toml").err
    path.write_text("sites = {")
    assert f"{path}: " in solve(str(path)).err


def test_the_page_shows_the_file_that_its_command_reads():
    docs = Path(__file__).parents[2] / "docs"
    assert (docs / "data/network.toml").read_text("utf-8") in (docs / "envs/supply-network.md").read_text(
        "utf-8"
    )
