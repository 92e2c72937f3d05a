"""Tuning a family's rule ends on an instance of any size. Work is counted, and never timed."""

import gymnasium as gym
import pytest

from inv_envs import TooLargeError
from inv_envs.agents import make_agent
from inv_envs.agents.core import effort, multistart, tuning
from inv_envs.agents.core.effort import Effort
from inv_envs.agents.core.search import hill_climb
from inv_envs.baselines import evaluate
from inv_envs.models.lost_sales.model import LostSales

ANYWHERE = [(-1e9, 1e9)] * 2


def climb(periods, start, peak, bounds=ANYWHERE):
    """The point found on a ridge, and the work spent."""
    spent, limit = [], Effort(LostSales(), periods)

    def value(point, envs):
        spent.append(limit.work(envs))
        x, y = point[0] - peak[0], point[1] - peak[1]
        return -abs(x - y) - 0.1 * abs(x + y)

    return limit.climb(value, start, bounds, 512, True), sum(spent)


def test_a_small_search_is_the_plain_climb():
    def bumpy(point, envs=512):
        assert envs == 512
        return -((point[0] - 300) ** 2) - (point[1] - 500) ** 2 - 40 * (point[0] % 3)

    found = Effort(LostSales(), 300).climb(bumpy, (290, 490), ANYWHERE, 512, True)
    assert found == hill_climb(bumpy, (290, 490))


@pytest.mark.parametrize("periods", [100, 600])
def test_a_peak_thousands_of_steps_away_is_found_within_the_limit(periods):
    found, work = climb(periods, (20_000, 20_000), (24_321, 24_321))
    assert found == (24_321, 24_321) and work <= effort.CLIMB_WORK + effort.COARSE_WORK


@pytest.mark.filterwarnings("ignore:Tuning a rule")
def test_long_steps_respect_the_bounds():
    found, _ = climb(3000, (2000, 2000), (3000, 3000), [(0, 2101), (2000, 2000)])
    assert 2000 <= found[0] <= 2101 and found[1] == 2000


def test_a_search_that_is_cut_short_says_so_and_keeps_its_best():
    with pytest.warns(UserWarning, match="stopped at its limit of work"):
        found, work = climb(3000, (5, 5), (10**6, 10**6))
    assert min(found) > 5 and work <= effort.CLIMB_WORK


def test_a_hopeless_search_is_refused_at_once_but_given_parameters_work():
    env = gym.make("Perishable-v0", lead_time=1000)
    with pytest.raises(TooLargeError, match=r"Too large to tune.*Give all of the agent's parameters"):
        make_agent("bsp-low-ew", env)
    assert make_agent("bsp-low-ew", env, low_level=9, level=9, breakpoint=1).level == 9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Tuning a rule")
@pytest.mark.parametrize(
    ("env_id", "parameters", "searches"),
    [
        ("Perishable-v0", {"lead_time": 1000}, 1),
        ("DualSourcing-v0", {"regular_lead_time": 100}, 4),
    ],
)
def test_evaluate_ends_on_a_huge_instance(monkeypatch, env_id, parameters, searches):
    spent, simulate = [], tuning.simulate

    def counted(model, policy, *, envs, steps, warmup, seed):
        spent.append(Effort(model, 1).work(envs) * (steps + warmup))
        assert sum(spent) <= searches * effort.CLIMB_WORK
        return simulate(model, policy, envs=envs, steps=steps, warmup=warmup, seed=seed)

    monkeypatch.setattr(tuning, "simulate", counted)
    monkeypatch.setattr(multistart, "simulate", counted)
    score = evaluate(make_agent("random", env := gym.make(env_id, **parameters)), env, episodes=8, steps=100)
    assert spent and score.reference not in (None, "random") and score.loss > 0
