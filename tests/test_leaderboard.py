"""The leaderboard and the README say what the committed results say, and compare learners at one budget."""

import copy
import json

import gymnasium as gym
import pytest

from inv_envs.agents import list_agents
from inv_envs.agents.catalog import family_of
from inv_envs.baselines import read_sweep, report, suite
from inv_envs.baselines.reports.plots import canvas
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.jobs import Job
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.training.catalog import list_algorithms
from inv_envs.baselines.training.settings import Settings, tuned_settings
from tests.doc_contests import (
    EQUAL_STEPS,
    EQUAL_TIME,
    NOT_SIMPLE,
    ONE_MINUTE,
    RESULTS,
    ROOT,
    SOLVED,
    gap_of,
    instances,
    pictured,
    stored_report,
)
from tests.doc_leaderboard import NO_RESULTS, PAGE, claims, refreshed
from tests.doc_picture import draw
from tests.test_hard import ENVS, member, model_of, stated_gaps

CONTEST_SWEEPS = ("equal-time.toml", "equal-steps.toml")


@pytest.fixture(scope="module")
def found():
    return stored_report()


@pytest.fixture(scope="module")
def results():
    return read_results(RESULTS)


def planned(name):
    return plan_jobs(read_sweep(RESULTS.with_name(name)))


def part(page, name):
    return page.partition(f"<!-- generated: {name} -->")[2].partition("<!-- end generated -->")[0]


def test_the_page_is_made_from_the_results(found):
    page = PAGE.read_text(encoding="utf-8")
    assert not found.unfinished and refreshed(page, found) == page, (
        "Run python -m scripts.publish.leaderboard"
    )


def test_the_page_repeats_no_disclaimer():
    sentences = [
        sentence.strip(" .")
        for line in PAGE.read_text(encoding="utf-8").splitlines()
        if not line.startswith(("|", "<!--", "Source:", "All "))
        for sentence in line.split(". ")
        if len(sentence) > 40
    ]
    assert [each for each in sentences if sentences.count(each) > 1] == []


def test_the_readme_makes_the_claims_of_the_results(found):
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert [claim for claim in claims(found) if claim not in readme] == []


def test_every_simple_rule_has_a_result_on_every_hard_instance_and_its_page_agrees(found):
    rows = instances(found)
    assert {row.env for row in rows} == set(ENVS)
    for row in rows:
        model, stated = model_of(row.env), stated_gaps(row.env)
        rules = set(list_agents(model)) - {*NOT_SIMPLE, family_of(model).solution_name()}
        assert rules <= {each.name for each in row.rules}, row.env
        assert row.rule.results[0]["job"]["parameters"] == member(row.env)["parameters"], row.env
        (gap, rounding), (low, high) = min(stated.values()), row.rule.gap_interval
        assert gap_of(row.rule) == pytest.approx(gap, abs=rounding + high - low + 1e-4), row.env


def test_the_one_minute_runs_are_of_release_0_1(found):
    entries = [each for row in instances(found) for each in ONE_MINUTE.entries(row).values()]
    assert len(entries) == 2 * 15
    assert {result["versions"]["inv-envs"] for each in entries for result in each.results} == {"0.1.0"}


def test_an_instance_that_a_later_run_solved_is_no_open_challenge(found):
    [row] = [each for each in instances(found) if each.env == "CensoredDemand-v0"]
    assert gap_of(ONE_MINUTE.entries(row)["fitted-pi"]) > SOLVED and not row.open_challenge


@pytest.mark.slow
def test_the_equal_time_sweep_gives_every_learner_that_applies_the_same():
    jobs = planned("equal-time.toml")
    learners = [(env, name) for env in ENVS for name in list_algorithms(model_of(env))]
    assert {("SupplyNetwork-v0", "pathwise"), ("LostSales-v0", "fitted-pi")} <= set(learners)
    assert sorted((job.env, job.agent, job.seed) for job in jobs) == sorted(
        (*each, seed) for each in learners for seed in range(EQUAL_TIME.seeds)
    )
    for job in jobs:
        assert job.budget == EQUAL_TIME.budget and job.parameters == member(job.env)["parameters"]
        assert job.options == ({"linear_start": False} if job.agent == "pathwise" else {})
    assert all(tuned_settings("fitted-pi", model_of(env)).start is None for env in ENVS)


def test_the_equal_steps_sweep_gives_ppo_five_seeds_everywhere():
    jobs = planned("equal-steps.toml")
    assert sorted((job.env, job.instance, job.agent, job.seed) for job in jobs) == sorted(
        (row["env"], "hard", "ppo", seed) for row in suite("hard") for seed in range(EQUAL_STEPS.seeds)
    )
    assert all(job.budget == EQUAL_STEPS.budget for job in jobs)


class TestAMadeUpPack:
    """Two instances with their stored results, and invented ones of the two contests."""

    ENVS = ("SupplierFailure-v0", "LostSales-v0")

    @pytest.fixture
    def packed(self, results, tmp_path):
        kept = [
            each
            for each in results
            if each["job"]["env"] in self.ENVS
            and each["job"]["instance"] == "hard"
            and each["job"]["budget"] not in (EQUAL_TIME.budget, EQUAL_STEPS.budget)
        ]

        def invent(env, agent, budget, gaps, training=None):
            like = next(each for each in kept if each["job"]["env"] == env and each["job"]["agent"] == "ppo")
            for seed, gap in enumerate(gaps):
                result = copy.deepcopy(like)
                result["job"] |= {"agent": agent, "source": agent, "budget": budget, "seed": seed}
                result["training"] |= {"algorithm": agent, **(training or {})}
                result["score"]["gap"] = gap
                yield result

        def pack(*runs):
            invented = [result for run in runs for result in invent(*run)]
            content = {"format": "inv-envs-pack", "version": 1, "results": kept + invented, "unfinished": {}}
            (tmp_path / "pack.json").write_text(json.dumps(content), encoding="utf-8")
            found = report(tmp_path / "pack.json")
            return found, refreshed(PAGE.read_text(encoding="utf-8"), found)

        return pack

    def equal_time(self, env):
        return [
            (env, "ppo", EQUAL_TIME.budget, [0.02, 0.03, 0.07]),
            (env, "fitted-pi", EQUAL_TIME.budget, [0.001, 0.002, 0.006]),
        ]

    def test_tables_without_results_say_so(self, packed):
        found, page = packed()
        assert part(page, "equal-time").strip() == part(page, "equal-steps").strip() == NO_RESULTS
        assert pictured(instances(found)) == ONE_MINUTE
        assert "SupplierFailure-v0" in part(page, "challenges") and "LostSales" not in part(
            page, "challenges"
        )
        assert claims(found)[1].endswith(
            "`ppo` is within 1% on 1 of 2 and leads on 0; `fitted-pi` is within 1% on 1 of 2 and leads on 2."
        )

    def test_a_part_of_the_equal_time_results_is_shown_but_not_pictured(self, packed):
        found, page = packed(*self.equal_time("LostSales-v0"))
        assert "| 4.00% (2.00% to 7.00%) | 0.30% (0.10% to 0.60%) | 3 |" in part(page, "equal-time")
        assert pictured(instances(found)) == ONE_MINUTE

    def test_all_of_them_become_the_picture(self, packed):
        steps = ("LostSales-v0", "ppo", EQUAL_STEPS.budget, [0.01, 0.02, 0.03, 0.04, 0.05])
        found, page = packed(*(run for env in self.ENVS for run in self.equal_time(env)), steps)
        rows = instances(found)
        assert pictured(rows) == EQUAL_TIME and NO_RESULTS not in page
        assert "| 3.00% (1.00% to 5.00%) | 5 |" in part(page, "equal-steps")
        assert "At 2 CPU minutes per run, `ppo` is within 1% on 0 of 2" in part(page, "claims")
        assert "SupplierFailure-v0" not in part(page, "challenges")
        with canvas(7, 4) as figure:
            draw(figure, pictured(rows), rows)
            axes = figure.axes[0]
            assert axes.get_title() == "2 CPU minutes per run, 3 seeds"
            ranges = [line[:, 0].tolist() for each in axes.collections[1::2] for line in each.get_segments()]
            assert ranges == [[0.02, 0.07]] * 2 + [[0.001, 0.006]] * 2

    @pytest.mark.parametrize(
        ("budget", "seeds", "training"),
        [
            ({"minutes": 2.5}, 3, {}),
            (EQUAL_TIME.budget, 2, {}),
            (EQUAL_TIME.budget, 3, {"overrun": 0.5}),
            (EQUAL_TIME.budget, 3, {"settings": {"start": "myopic"}}),
            (EQUAL_TIME.budget, 3, {"settings": {"linear_start": True}}),
        ],
    )
    def test_an_unequal_run_stays_out_of_the_comparison(self, packed, budget, seeds, training):
        _, page = packed(("LostSales-v0", "a2c", budget, [0.1234] * seeds, training))
        assert part(page, "equal-time").strip() == NO_RESULTS and "12.34%" in part(page, "other-runs")


@pytest.mark.slow
def test_the_results_are_those_of_the_sweeps(results):
    """The two contests may have results for only some of their jobs, or for none."""
    stems = {path.name: {job.stem for job in planned(path.name)} for path in RESULTS.parent.glob("*.toml")}
    stored = {Job(**result["job"]).stem for result in results}
    assert stored <= set().union(*stems.values())
    assert [name for name, each in stems.items() if name not in CONTEST_SWEEPS and not each <= stored] == []


def test_ppo_was_trained_with_the_tuned_settings(results):
    trained = [result for result in results if result["job"]["agent"] == "ppo"]
    assert trained
    for result in trained:
        model = gym.make(result["job"]["env"], **result["job"]["parameters"]).unwrapped.model
        assert Settings(**result["training"]["settings"]) == tuned_settings("ppo", model), result["job"]
