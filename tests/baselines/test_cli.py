import io
import json
import sys
from pathlib import Path

import pytest

import inv_envs
from inv_envs.agents import solve
from inv_envs.baselines import list_instances
from inv_envs.baselines.cli import main
from inv_envs.registry import entry

SHORT = ["LostSales-v0", "--set", "lead_time=1"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `inv-envs` in an empty folder; gives its output, or with an exit code its errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["inv-envs", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return printed.err if code else json.loads(printed.out) if "--json" in arguments else printed.out

    return run


def test_list_shows_every_env_with_its_optima(command):
    assert [each["env"] for each in command("list", "--json")] == inv_envs.env_ids()
    text = command("list", "LostSales-v0")
    assert "-4.72853 per period" in text and "lost_sale_cost" in text and "myopic" in text


@pytest.mark.parametrize("env_id", inv_envs.env_ids())
@pytest.mark.parametrize("small", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_listed_optima_are_the_solvers(env_id, small):
    for each in list_instances(env_id):
        assert each["value"] is not None
        if (each["instance"] == "small") == small:
            solution = solve(entry(env_id).model_class(**each["parameters"]))
            assert each["value"] == pytest.approx(solution.value, rel=1e-3)


def test_solve_reads_values_of_every_kind(command):
    settings = ["--set", "demand=poisson(5)", "--set", "lead_time=2", "--set", "normalize=false"]
    assert command("solve", "LostSales-v0", *settings, "--json")["value"] == pytest.approx(-4.3953, abs=1e-4)
    assert "stationary value" in command("solve", *SHORT, "--set", "demand=[0.5, 0.5]", "--discount", "0.9")


def test_a_trained_run_is_scored_from_its_folder(command):
    trained = command("train", *SHORT, "--steps", "1", "--option", "envs=32", "--json")
    assert command("evaluate", trained["folder"], "--json") == trained["score"]


def test_a_run_is_scored_on_its_own_instance_unless_another_is_named(command):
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


def test_the_demo_compares_all_agents_and_saves_a_picture(command, tmp_path):
    text = command("demo", *SHORT, "--minutes", "0.002")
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
