"""Agents as a user would hand them to a benchmark."""

import ctypes
import os
import signal
from pathlib import Path

from inv_envs.agents import make_agent
from tests.clocks import HANG_SECONDS


def steady(env, seed, level: int = 12):
    return make_agent("base-stock", env, level=level + seed)


def broken(env):
    raise RuntimeError("no agent today")


def fatal(env):
    os.kill(os.getpid(), signal.SIGKILL)


def flaky(env, seed):
    return broken(env) if seed == 1 else make_agent("random", env, seed=seed)


def stuck(env):
    """Tells its process's number, and then holds the interpreter's lock as a compiled kernel does."""
    Path(f"{os.getpid()}.pid").touch()
    ctypes.PyDLL(None).sleep(3 * HANG_SECONDS)  # Longer than the test waits for it to start and to end.
