"""The instance `hard`: no simple rule comes near its optimum, and no limit is the reason."""

import math

import pytest

from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.core.search import hill_climb
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.random_yield.inflation import LinearInflation
from inv_envs.models.random_yield.tracking import RandomYieldTracking

HARD = RandomYieldTracking(**RandomYieldTracking.named_instances["hard"])
WIDE = HARD.replace(max_order=26, inventory_limit=65)


def test_every_rule_of_the_papers_is_far_from_the_optimum():
    optimum = solve(HARD)
    rules = set(list_agents(HARD)) & {"mult", "opt", "dynamic-threshold", "mcr-mult"}
    assert optimum.exact and len(rules) == 4
    for name in rules:
        policy = make_agent(name, HARD, periods=20_000).policy
        assert simulate(HARD, policy, steps=500).mean() < 1.1 * optimum.value


@pytest.mark.slow
def test_so_is_a_rule_with_all_its_numbers_tuned_and_the_limits_are_not_the_reason():
    def rule(point):
        threshold, tenths, least_shortfall, cut = point
        return LinearInflation(
            WIDE.expected_position,
            threshold,
            tenths / 10,
            WIDE.max_order,
            True,
            least_shortfall,
            (cut, math.inf),
        )

    best = rule(
        hill_climb(
            lambda point: simulate(WIDE, rule(point), envs=512, steps=200, warmup=50).mean(),
            (25, 7, 8, 6),
            [(0, 50), (1, 20), (0, 20), (0, 20)],
            steepest=False,
        )
    )
    optimum = solve(WIDE, tolerance=1e-4, cache=False).value
    gap = simulate(WIDE, best, envs=2048, steps=2000, seed=1).mean() / optimum - 1
    assert optimum == pytest.approx(solve(HARD).value, rel=2e-4)
    assert gap > 0.04
