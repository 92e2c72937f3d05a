"""The leaderboard in the manual is what the committed results say, and they cover its sweeps."""

import gymnasium as gym
import pytest

from inv_envs.baselines import read_sweep
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.jobs import Job
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.training.settings import Settings, tuned_settings
from tests.doc_leaderboard import PAGE, RESULTS, contests, refreshed, stored_report
from tests.test_hard import stated_gaps


@pytest.fixture(scope="module")
def found():
    return stored_report()


def test_the_page_is_made_from_the_results(found):
    page = PAGE.read_text(encoding="utf-8")
    assert not found.unfinished and refreshed(page, found) == page, (
        "Run python -m scripts.publish.leaderboard"
    )


def test_the_envs_pages_agree_on_the_best_simple_rule(found):
    for each in contests(found, "hard"):
        (gap, rounding), (low, high) = min(stated_gaps(each.board.env).values()), each.rule.gap_interval
        assert each.rule.mean("gap") == pytest.approx(gap, abs=rounding + high - low + 1e-4), each.board.env


@pytest.mark.slow
def test_the_results_are_those_of_the_sweeps():
    planned = {job.stem for path in RESULTS.parent.glob("*.toml") for job in plan_jobs(read_sweep(path))}
    assert {Job(**result["job"]).stem for result in read_results(RESULTS)} == planned


def test_ppo_was_trained_with_the_tuned_settings():
    trained = [result for result in read_results(RESULTS) if result["job"]["agent"] == "ppo"]
    assert trained
    for result in trained:
        model = gym.make(result["job"]["env"], **result["job"]["parameters"]).unwrapped.model
        assert Settings(**result["training"]["settings"]) == tuned_settings("ppo", model), result["job"]
