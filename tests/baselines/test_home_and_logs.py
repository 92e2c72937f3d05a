"""Paths that begin with ~, and training that runs with no terminal."""

import pytest

from inv_envs.agents.core import progress
from inv_envs.baselines import Sweep, benchmark, load_run, report, train
from inv_envs.baselines.training.fitted_pi.learner import Learner
from inv_envs.models.lost_sales import LostSales

MODEL = LostSales(lead_time=1)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    yield tmp_path / "home"
    assert not (tmp_path / "~").exists()


def test_a_run_is_saved_and_found_in_the_home_folder(home):
    run = train(MODEL, "fitted-pi", steps=1, curve_points=0, out="~/run")
    assert (home / "run" / "run.json").is_file()
    assert load_run("~/run").score["gap"] == run.score["gap"]
    sweep = Sweep(envs="LostSales-v0", custom={"LostSales-v0": {"short": {"lead_time": 1}}}, agents="~/run")
    assert benchmark(sweep.replace(episodes=2), "~/results", workers=1).finished == 1
    report("~/results", pack="~/all.json.gz", markdown="~/report.md")
    assert (home / "all.json.gz").is_file() and (home / "report.md").is_file()


def test_the_command_lines_paths_may_begin_at_home(command, home):
    short = ["LostSales-v0", "--set", "lead_time=1"]
    command("solve", *short, "--policy=~/table.csv")
    (home / "sweep.toml").write_text('envs = "LostSales-v0"\ninstances = "small"\nagents = "optimal"')
    command("benchmark", "~/sweep.toml", "--out=~/results", "--workers=1", "--episodes=2")
    command("report", "~/results", "--csv=~/report.csv")
    assert {each.name for each in home.iterdir()} == {"table.csv", "sweep.toml", "results", "report.csv"}


@pytest.mark.parametrize("show", [None, False])
def test_training_shows_progress_in_a_log_unless_told_not_to(show, clock, monkeypatch, capsys):
    def slowly(self, share, improve=Learner.improve):
        clock.advance(progress.LOG_SECONDS * (share > 0.5))
        return improve(self, share)

    monkeypatch.setattr(Learner, "improve", slowly)
    settings = {"envs": 30, "n_steps": 2}
    train(MODEL, "fitted-pi", steps=100, settings=settings, curve_points=0, progress=show)
    printed = capsys.readouterr().err
    assert "Training fitted-pi on LostSales-v0: 60% of the budget" in printed if show is None else not printed
