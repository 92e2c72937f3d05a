"""The network suites against their published figures, and against check values from separate code."""

import numpy as np
import pytest

from inv_envs.agents import make_agent, solve
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.network.echelons import Echelons
from inv_envs.baselines import suite
from tests.published import assert_reproduces
from tests.testbeds import members, stored_beside

SUITES = ("serial", "one-warehouse", "lost-sales-networks", "or-gym")


def stored(name):
    return {row["instance"]: row for row in suite(name)}


@pytest.mark.parametrize("name", SUITES)
def test_every_member_has_a_stored_answer_and_no_published_policy_beats_its_bound(name):
    for row in suite(name):
        assert row["value"] <= row["upper"] and row["exact"] == (name == "serial"), row["instance"]
        for column, figure in row["published"].items():
            if column not in ("oracle_profit", "published_cost"):
                # Published figures are rounded and simulated.
                assert (figure if name == "or-gym" else -figure) < row["upper"] + 0.001 * figure, row[
                    "instance"
                ]


def test_the_serial_optima_are_the_published_ones_and_those_of_separate_code():
    solved = {name: -solve(each.model()).value for name, each in members("serial").items()}
    checks = stored_beside("serial", "own_cost")
    assert_reproduces("network-check", {name: (checks[name][0], cost) for name, cost in solved.items()})
    assert_reproduces("network-check", checks)
    totals = {
        name: (total, total - each.figure("optimal_cost") + solved[name])
        for name, each in members("serial").items()
        if (total := each.figure("published_cost"))
    }
    assert_reproduces("serial-textbook", totals)


def test_the_beer_games_levels_are_the_published_ones():
    levels = solve(members("serial")["beer-game"].model()).agent.levels
    assert np.diff([0, *reversed(levels.values())]).tolist() == [48, 43, 41, 30]


def test_the_stored_balance_bounds_are_the_checked_ones_and_the_policy_is_close():
    rows = stored("one-warehouse")
    for column in ("own_bound", "logged_bound"):
        figures = {
            name: each.figure(column)
            for name, each in members("one-warehouse").items()
            if each.figure(column)
        }
        assert_reproduces(
            "network-check", {name: (each, -rows[name]["upper"]) for name, each in figures.items()}
        )
    for name, row in rows.items():
        if "unmet_demand" not in row["parameters"]:
            assert row["value"] / row["upper"] - 1 < (0.02 if name.startswith("kaynov") else 0.003), name


QUICK = ("kaynov-3", "transshipment-3-l2-b4", "transshipment-5-l6-b9-independent")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
        for name, each in members("one-warehouse").items()
        if each.figure("own_bound")
    ],
)
def test_the_balance_bound_is_that_of_separate_code(name):
    member = members("one-warehouse")[name]
    assert_reproduces("network-check", {name: (member.figure("own_bound"), Echelons(member.model()).cost)})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kaynov-3", "kaynov-5", "transshipment-3-l6-b9-independent"])
def test_a_plain_simulation_of_balance_gives_its_stored_value(name):
    member = members("one-warehouse")[name]
    earned = Estimate.of(simulate(member.model(), make_agent("balance", member.model()).policy, envs=4096))
    assert -earned.mean == pytest.approx(member.cost, abs=2 * earned.error)


@pytest.mark.parametrize("name", ["or-gym-network-backorder", "or-gym-network-lost"])
def test_the_stored_or_gym_figures_are_within_the_published_means_sampling_error(name):
    row = stored("or-gym")[name]
    # The published means are over 100 paths, with standard deviations of up to 57.
    assert row["upper"] == pytest.approx(row["published"]["oracle_profit"], abs=3 * 5.7)
    assert row["value"] > row["published"]["shrinking_lp_profit"] - 3 * 3.7
