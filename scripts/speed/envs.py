"""Steps per CPU second of each env, singly and as 1,024 vector envs, beside CartPole-v1."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import inv_envs
from inv_envs.text import format_table

VECTOR_ENVS = 1024
BASELINE = "CartPole-v1"


def single(env_id: str) -> Callable[[], int]:
    """A round of random actions on one env from `gym.make`, resets included. It returns its steps."""
    env = gym.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(4096)]

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def vector(env_id: str) -> Callable[[], int]:
    return rounds_of(gym.make_vec(env_id, VECTOR_ENVS, vectorization_mode="vector_entry_point"))


def rounds_of(envs: gym.vector.VectorEnv[Any, Any, Any]) -> Callable[[], int]:
    """As `single`, for a vector env."""
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(32)] * 9

    def run() -> int:
        for action in actions:
            envs.step(action)
        return len(actions) * VECTOR_ENVS

    return run


def speed(run: Callable[[], int]) -> float:
    began = time.process_time()
    return run() / (time.process_time() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=inv_envs.env_ids(), help="default: all")
    parser.add_argument("--rounds", type=int, default=21, help="the median round counts")
    arguments = parser.parse_args()
    names = [BASELINE, *arguments.envs]
    rows: list[list[Any]] = [[name] for name in names]
    for mode in (single, vector):
        baseline, runs = mode(BASELINE), [mode(name) for name in names]
        # Each run follows one of the baseline, so that a busy spell of the machine slows both alike.
        rounds = [[(speed(baseline), speed(run)) for run in runs] for _ in range(arguments.rounds + 1)]
        for row, (theirs, ours) in zip(rows, np.array(rounds[1:]).transpose(1, 2, 0), strict=True):
            low, middle, high = np.percentile(ours / theirs, [25, 50, 75])
            row += [f"{np.median(ours):,.0f}", f"{middle:.2f} ({low:.2f} to {high:.2f})"]
    ratio = "x CartPole (quartiles)"
    print(format_table(rows, ["env", "one env", ratio, f"{VECTOR_ENVS:,} envs", ratio]))


if __name__ == "__main__":
    main()
