"""SIGTERM and Ctrl-C keep a learner's work. Each process here signals only itself."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from inv_envs.baselines import load_run
from inv_envs.baselines.training.signals import saved_on_exit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")

TERMINATED_AT_THE_THIRD_UPDATE = """
import signal, sys
from stable_baselines3 import PPO

def update(self, train=PPO.train):
    if self.num_timesteps == 3 * 128:
        signal.raise_signal(signal.SIGTERM)
    train(self)

PPO.train = update
"""
FROM_PYTHON = """
from inv_envs.baselines import train
import gymnasium as gym
try:
    settings = {"envs": 16, "n_steps": 8, "batch_size": 64}
    train(gym.make("LostSales-v0", lead_time=1), steps=10**6, settings=settings, out="run")
except BaseException:
    print("went on")
"""
FROM_THE_COMMAND_LINE = """
from inv_envs.baselines.cli.commands import main
sys.argv = "inv-envs train LostSales-v0 --set lead_time=1 --algorithm PPO --steps 1000000 --out run".split()
sys.argv += "--option envs=16 --option n_steps=8 --option batch_size=64".split()
main()
"""


@pytest.mark.parametrize(
    "start", [FROM_PYTHON, pytest.param(FROM_THE_COMMAND_LINE, marks=pytest.mark.slow)], ids=["python", "cli"]
)
def test_sigterm_saves_the_run_and_ends_the_process(start, tmp_path):
    command = [sys.executable, "-c", TERMINATED_AT_THE_THIRD_UPDATE + start]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == -signal.SIGTERM, done.stderr
    assert "went on" not in done.stdout and "Traceback" not in done.stderr
    run = load_run(tmp_path / "run")
    assert (run.steps, run.budget, run.score) == (256, {"steps": 10**6}, {})


@pytest.fixture
def own_handler():
    def leave(*_):
        raise SystemExit(7)

    previous = signal.signal(signal.SIGTERM, leave)
    yield leave
    signal.signal(signal.SIGTERM, previous)


def test_a_programs_own_handler_stays_in_charge(own_handler):
    saved = []
    with pytest.raises(SystemExit, match="7"), saved_on_exit(lambda: saved.append(1)):
        signal.raise_signal(signal.SIGTERM)
    assert saved == [1] and signal.getsignal(signal.SIGTERM) is own_handler


def test_a_signal_waits_for_the_save(own_handler):
    saved = []

    def save():
        signal.raise_signal(signal.SIGTERM)
        saved.append(1)

    with pytest.raises(SystemExit), saved_on_exit(save):
        pass
    assert saved == [1]


def test_saving_works_on_any_thread_and_leaves_the_handlers_as_they_were():
    saved, before = [], [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]

    def work():
        with pytest.raises(KeyboardInterrupt), saved_on_exit(lambda: saved.append(1)):
            raise KeyboardInterrupt

    work()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(work).result()
    assert saved == [1, 1] and [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)] == before
