import json
import sys

import pytest

from inv_envs.baselines.cli.commands import main
from tests.clocks import TickingClock


@pytest.fixture
def one_second_per_update(monkeypatch):
    """By the clock of the SB3 learners, the set-up and each update take one CPU second."""
    monkeypatch.setattr("inv_envs.baselines.training.sb3.learner.time", TickingClock())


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
