import json
import sys

import pytest

from inv_envs.baselines.cli.commands import main
from tests.clocks import ManualClock


@pytest.fixture
def cpu_clock(monkeypatch):
    """The clock of training budgets, on which time passes only in `advance`."""
    clock = ManualClock()
    monkeypatch.setattr("inv_envs.baselines.training.budget.Meter._now", lambda _: clock.monotonic())
    return clock


@pytest.fixture
def one_second_per_update(monkeypatch, cpu_clock):
    """Each of PPO's updates takes one CPU second, and nothing else takes any."""
    from stable_baselines3 import PPO

    update = PPO.train
    monkeypatch.setattr(PPO, "train", lambda model: (update(model), cpu_clock.advance(1)))


def shorten_scores(monkeypatch):
    for name, value in {"EPISODES": 8, "STEPS": 20, "WARMUP": 10, "_EXTENSIONS": 0}.items():
        monkeypatch.setattr(f"inv_envs.baselines.scoring.evaluate.{name}", value)


@pytest.fixture
def brief_scores(monkeypatch):
    shorten_scores(monkeypatch)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `inv-envs` in an empty folder; gives its output, or with an exit code its errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["inv-envs", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return printed.err if code else json.loads(printed.out) if "--json" in arguments else printed.out

    return run
