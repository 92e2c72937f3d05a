import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, TooLargeError
from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.core.iteration import value_iteration
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.lost_sales.family import LostSalesFamily


@pytest.fixture
def env():
    return gym.make("LostSales-v0", lead_time=2)


@pytest.fixture
def solves(tmp_path, monkeypatch):
    """An empty cache, and the list of the solves that it did not prevent."""
    monkeypatch.setenv("INV_ENVS_CACHE", str(tmp_path))
    calls, original = [], LostSalesFamily.solve
    monkeypatch.setattr(LostSalesFamily, "solve", lambda *given: calls.append(given) or original(*given))
    return calls


def test_the_cache_is_keyed_by_parameters_criterion_and_version(env, solves, monkeypatch):
    solve(env), solve(gym.make("LostSales-v0", lead_time=2, normalize=False))
    assert len(solves) == 1
    solve(env, 0.9), solve(gym.make("LostSales-v0", lead_time=2, holding_cost=2))
    monkeypatch.setattr(LostSalesFamily, "version", 99)
    solve(env)
    assert len(solves) == 4


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-200], lambda data: data[:2000] + b"junk" + data[2004:]]
)
def test_a_damaged_entry_is_recomputed(env, solves, tmp_path, damage):
    value = solve(env).value
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(damage(stored.read_bytes()))
    assert solve(env).value == solve(env).value == value
    assert len(solves) == 2


def test_a_cache_that_cannot_be_written_only_warns(env, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("INV_ENVS_CACHE", str(tmp_path / "file"))
    with pytest.warns(UserWarning, match="not cached"):
        assert solve(env).exact


def test_the_memory_limit_refuses_and_hides_the_optimal_agent(env, monkeypatch):
    monkeypatch.setenv("INV_ENVS_MEMORY_GB", "1e-6")
    with pytest.raises(TooLargeError, match=r"limit of 1e-06 GB.*myopic"):
        solve(env)
    assert "optimal" not in list_agents(env)
    assert solve(env, memory_gb=1).exact


def test_progress_is_shown_on_request(env, capsys):
    solve(env, cache=False, progress=True)
    assert "sweep 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: solve(env, discount=1), "strictly between 0 and 1"),
        (lambda env: solve(env, all_state=True), "Did you mean 'all_states'"),
        (lambda env: solve(gym.make("CartPole-v1")), "not an env of inv_envs"),
        (lambda env: solve("LostSale-v0"), "Did you mean 'LostSales-v0'"),
        (lambda env: make_agent("miopic", env), "Did you mean 'myopic'"),
        (lambda env: make_agent("base-stock", env, levl=3), "Did you mean 'level'"),
    ],
)
def test_bad_requests_are_named(env, call, message):
    with pytest.raises(ParameterError, match=message):
        call(env)


def test_value_iteration_brackets_the_average_of_a_periodic_chain():
    _, bracket = value_iteration(
        lambda values: np.array([1.0, 3.0]) + values[::-1], np.zeros(2), None, Resources()
    )
    assert bracket.lower <= 2 <= bracket.upper < bracket.lower + 1e-6
