"""Agents as a user would hand them to a benchmark."""

import os
import signal

from inv_envs.agents import make_agent


def steady(env, seed, level=12):
    return make_agent("base-stock", env, level=level + seed)


def broken(env):
    raise RuntimeError("no agent today")


def fatal(env):
    os.kill(os.getpid(), signal.SIGKILL)
