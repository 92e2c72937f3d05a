"""Train one PPO policy on the lost-sales pool, and score it on each instance of the suite zipkin.

The learner is SB3's PPO with its plain Gaussian policy. It knows an instance only by the shown parameters.
They set the units in which it sees stock, places orders and is paid, so that all instances look alike.
"""

import argparse
import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from inv_envs import InstancePool
from inv_envs.arrays import Array
from inv_envs.baselines import evaluate_pool, lost_sales_pool
from inv_envs.baselines.suites.pools import lost_sales_instances
from inv_envs.baselines.training.sb3.adapter import SB3VecEnv
from inv_envs.baselines.training.sb3.learner import one_plain_thread

ENVS, HELD_OUT = 2048, 12
SETTINGS: dict[str, Any] = {
    "n_steps": 16,
    "batch_size": 2048,
    "n_epochs": 1,
    "gamma": 0.95,
    "gae_lambda": 0.6,
}
LEARNING_RATE = 2e-3
EXPLORATION = 0.5, 0.25
"""The standard deviation of the action at the start and at the end, in standard deviations of demand."""
_AGES = np.arange(4, dtype=np.float32)


def features(observation: Array) -> Array:
    """Stock, open orders and their sum, less mean demand, in its standard deviations; then the instance."""
    lead_time, cost, mean, sd = observation[:, 4:].T[..., None]
    excess = (observation[:, :4] - mean) / sd * (lead_time > _AGES)
    position = excess.sum(axis=1, keepdims=True)
    instance = [lead_time == _AGES + 1, np.log(cost / 12), 2 * np.log(sd / mean) + 0.7, (mean - 5) / 2]
    return np.hstack([excess, position - 1, *instance], dtype=np.float32)


def orders(observation: Array, action: Array, largest: int) -> Array:
    """An action is the order's distance from a little under mean demand, in standard deviations."""
    mean, sd = observation[:, 6:].T
    return np.clip(np.rint(0.85 * mean + sd * action[:, 0]), 0, largest).astype(np.int64)


class InDemandUnits(VecEnvWrapper):
    """Applies `features` and `orders`, and divides rewards by a rough size of the instance's cost."""

    def __init__(self, venv: VecEnv, largest: int) -> None:
        box = partial(spaces.Box, dtype=np.float32)
        super().__init__(venv, box(-np.inf, np.inf, (12,)), box(-5, 5, (1,)))
        self._largest = largest
        self._seen: Array = np.empty(0)

    def reset(self) -> Array:
        self._seen = np.asarray(self.venv.reset())
        self._usual_cost = self._seen[:, 7] * self._seen[:, 5] ** 0.4
        return features(self._seen)

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(orders(self._seen, actions, self._largest))

    def step_wait(self) -> Any:
        observation, reward, done, infos = self.venv.step_wait()
        self._seen = np.asarray(observation)
        return features(self._seen), (reward / self._usual_cost + 1.2) / 3, done, infos


class Schedule(BaseCallback):
    """Lowers the learning rate and the exploration with the CPU time, and stops when that is spent."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds, self._began, self._left = seconds, time.process_time(), 1.0

    def _on_rollout_start(self) -> None:
        self._left = left = 1 - (time.process_time() - self._began) / self._seconds
        self.model.lr_schedule = lambda _: LEARNING_RATE * left
        spread: Any = self.model.policy.log_std
        spread.requires_grad_(False).fill_(
            math.log(EXPLORATION[1] + left * (EXPLORATION[0] - EXPLORATION[1]))
        )

    def _on_step(self) -> bool:
        return self._left > 0


def build(pool: InstancePool, seed: int) -> PPO:
    """An untrained PPO. Its episodes never end, since a score is a long-run average."""
    native = pool.make_vec(ENVS, max_episode_steps=-1, autoreset_mode="SameStep")
    envs = InDemandUnits(SB3VecEnv(native, full_info=False), int(pool.shared.interface.largest[0]))
    network = {"activation_fn": torch.nn.ReLU, "optimizer_kwargs": {"fused": True, "eps": 1e-5}}
    model = PPO("MlpPolicy", envs, policy_kwargs=network, seed=seed, device="cpu", **SETTINGS)
    model.set_logger(Logger(None, []))
    return model


def act(model: PPO, largest: int, observation: Array) -> Array:
    """The orders of the policy's mean action."""
    return orders(observation, model.predict(features(observation), deterministic=True)[0], largest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--held-out", action="store_true", help="score further draws, to tune; not zipkin")
    parser.add_argument("--weights", type=Path, help="keep the weights here; if they exist, only score")
    arguments = parser.parse_args()
    pool = lost_sales_pool(normalize=False)
    if arguments.held_out:
        held_out = lost_sales_instances(len(pool.train) + HELD_OUT)[-HELD_OUT:]
        pool = InstancePool(pool.env_id, pool.train, held_out, pool.show, normalize=False)
    with one_plain_thread():
        model = build(pool, arguments.seed)
        if arguments.weights and arguments.weights.exists():
            model.policy.load_state_dict(torch.load(arguments.weights))
        else:
            model.learn(2**62, Schedule(60 * arguments.minutes))
            print(f"{model.num_timesteps:,} steps in {arguments.minutes:g} CPU minutes", flush=True)
            if arguments.weights:
                torch.save(model.policy.state_dict(), arguments.weights)
        agent = partial(act, model, int(pool.shared.interface.largest[0]))
        print(evaluate_pool(agent, pool, batched=True))


if __name__ == "__main__":
    main()
