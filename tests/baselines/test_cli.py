import io
import sys
from pathlib import Path

import pytest

import inv_envs
from inv_envs.agents import solve
from inv_envs.baselines import list_instances
from inv_envs.registry import entry
from tests.envs import SOLVABLE

SHORT = ["LostSales-v0", "--set", "lead_time=1"]


def test_list_shows_every_env_with_its_optima(command):
    assert [each["env"] for each in command("list", "--json")] == inv_envs.env_ids()
    text = command("list", "LostSales-v0")
    assert "-4.72853 per period" in text and "lost_sale_cost" in text and "myopic" in text


@pytest.mark.parametrize("env_id", SOLVABLE)
@pytest.mark.parametrize("small", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_listed_optima_are_the_solvers(env_id, small):
    for each in list_instances(env_id):
        if each["instance"].startswith("lead-time-"):  # Too large for `solve` with its default memory.
            continue
        assert each["value"] is not None
        if (each["instance"] == "small") == small:
            solution = solve(entry(env_id).model_class(**each["parameters"]))
            assert each["value"] == pytest.approx(solution.value, rel=1e-3)


def test_solve_reads_values_of_every_kind(command):
    settings = ["--set", "demand=poisson(5)", "--set", "lead_time=2", "--set", "normalize=false"]
    assert command("solve", "LostSales-v0", *settings, "--json")["value"] == pytest.approx(-4.3953, abs=1e-4)
    assert "stationary value" in command("solve", *SHORT, "--set", "demand=[0.5, 0.5]", "--discount", "0.9")


def test_a_trained_run_is_scored_from_its_folder(command, brief_scores):
    trained = command("train", *SHORT, "--steps", "1", "--option", "envs=32", "--json")
    assert command("evaluate", trained["folder"], "--json") == trained["score"]


def test_a_run_is_scored_on_its_own_instance_unless_another_is_named(command, brief_scores):
    run = str(Path(__file__).parent.parent / "data" / "run_format_1")
    brief = "--episodes", "2", "--json"
    assert command("evaluate", run, "LostSales-v0", *brief) == command("evaluate", run, *brief)
    assert "observation_space" in command("evaluate", run, "--instance", "default", code=2)


def test_trainings_that_start_together_get_their_own_folders(command, monkeypatch, tmp_path):
    def start_another(env, algorithm, *, out, **more):
        folders.append(out)
        if len(folders) == 1:
            command("train", *SHORT, code=2)
        raise inv_envs.ParameterError("far enough")

    folders = []
    monkeypatch.setattr("inv_envs.baselines.train", start_another)
    command("train", *SHORT, code=2)
    assert len(set(folders)) == 2 and not list((tmp_path / "runs").iterdir())


def test_evaluate_shows_where_the_money_goes(command):
    assert "best action" in command("evaluate", "base-stock", *SHORT, "--option", "level=9")


def test_the_demo_compares_all_agents_and_saves_a_picture(
    command, tmp_path, one_second_per_update, brief_scores
):
    text = command("demo", *SHORT, "--minutes", "0.03")
    assert all(name in text for name in ("ppo", "optimal", "myopic", "random"))
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_flags_override_the_file_and_report_reads_the_results(command, tmp_path):
    (tmp_path / "sweep.toml").write_text(
        'envs = "LostSales-v0"\ninstances = "small"\nseeds = [0, 1]\nepisodes = 4'
    )
    arguments = "benchmark", "sweep.toml", "--agent", "mine=random", "--seed", "5", "--workers", "1", "--json"
    assert [command(*arguments)["finished"] for _ in range(2)] == [1, 0]
    assert [(row["agent"], row["seeds"]) for row in command("report", "--json")] == [("mine", 1)]


def test_a_name_that_the_locale_lacks_is_escaped(command, monkeypatch):
    jobs = "--env", "LostSales-v0", "--instance", "small", "--episodes", "2", "--workers", "1"
    command("benchmark", *jobs, "--agent", "größer=optimal")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", narrow := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
        command("report")
    assert rb"gr\xf6\xdfer" in narrow.buffer.getvalue()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "LostSale"], "Did you mean 'LostSales-v0'"),
        (["solve", "--set", "lead_time"], "NAME=VALUE"),
        (["solve", "--set", "yield_rate=1.5"], "yield_rate"),
        (["solve", "--set", "lead_time=30"], "Too large to solve"),
        (["solve", "--instance", "smal"], "Did you mean 'small'"),
        (["solve", "--set", "model=3"], "Unknown parameter 'model'"),
        (["evaluate", "random", *SHORT, "--option", "seed=-1"], "seed should be"),
        (["solve", "--option", "env=1"], "env is not an option"),
        (["evaluate", "ppo"], "has to be trained first"),
        (["evaluate", "LostSales-v0", "myopic"], "The agent comes first"),
        (["benchmark", "none.toml"], "Cannot read none.toml"),
        (["report"], "holds no results"),
    ],
)
def test_mistakes_get_one_line_and_exit_code_2(command, arguments, message):
    error = command(*arguments, code=2)
    assert message in error and error.count("\n") == 1


def test_the_version_and_the_help(command):
    assert command("--version") == f"inv-envs {inv_envs.__version__}\n"
    for name in ([], ["list"], ["solve"], ["train"], ["evaluate"], ["demand"], ["benchmark"], ["report"]):
        text = command(*name, "--help")
        assert "--help" in text and "bool" not in text


def test_names_may_be_in_capitals(command):
    score = command("evaluate", "OPTIMAL", "lostsales-v0", "--instance", "Small", "--episodes", "2", "--json")
    assert score["value"] == pytest.approx(-4.3953, abs=1e-4)


def test_a_sales_history_is_shown_and_solved(command, tmp_path):
    (tmp_path / "sales.csv").write_text("day,fish\n1,0\n2,2\n3,2\n4,1\n")
    shown = command("demand", "sales.csv", "--column", "fish", "--json")
    assert (shown["probabilities"], shown["mean"]) == ([0.25, 0.25, 0.5], 1.25)
    setting = command("demand", "sales.csv", "--column", "fish").split()[-1]
    solved = [command("solve", *SHORT, "--set", each, "--json") for each in (setting, "demand=[.25,.25,.5]")]
    assert solved[0] == solved[1]
    assert "none.csv" in command("demand", "none.csv", code=2)


def test_solve_offers_the_best_known_policy_where_it_refuses(command):
    large = (
        "solve",
        "LostSales-v0",
        "--set",
        "lead_time=2",
        "--set",
        "demand=[0.5,0.5]",
        "--memory-gb",
        "1e-9",
    )
    assert "--best-known gives" in command(*large, code=2)
    assert "no --discount" in command(*large, "--best-known", "--discount", "0.9", code=2)
    found = command(*large, "--best-known", "--json")
    assert not found["exact"] and found["value_interval"][0] <= found["value"] <= found["upper"]
