"""Steps per CPU second of each env, singly and as 1,024 vector envs, beside CartPole-v1."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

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
    envs = gym.make_vec(env_id, VECTOR_ENVS, vectorization_mode="vector_entry_point")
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
    parser.add_argument("--rounds", type=int, default=7, help="the best round counts")
    arguments = parser.parse_args()
    names = [BASELINE, *arguments.envs]
    rows: list[list[Any]] = [[name] for name in names]
    for mode in (single, vector):
        runs = [mode(name) for name in names]
        # Rounds take turns, so that a busy spell of the machine slows all envs alike.
        rounds = [[speed(run) for run in runs] for _ in range(arguments.rounds + 1)]
        best = [max(speeds) for speeds in zip(*rounds, strict=True)]
        for row, steps in zip(rows, best, strict=True):
            row += [f"{steps:,.0f}", f"{steps / best[0]:.2f}"]
    print(format_table(rows, ["env", "one env", "x CartPole", f"{VECTOR_ENVS:,} envs", "x CartPole"]))


if __name__ == "__main__":
    main()
