"""The native vector env as an SB3 `VecEnv`."""

import pickle
import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from inv_envs.arrays import Array
from inv_envs.baselines.training.counted import CountedVectorEnv
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.errors import ParameterError

__all__ = ["CenteredRewards", "SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """Hands `gym.make_vec(..., autoreset_mode="SameStep")` to SB3.

    Args:
        envs: The native vector env without wrappers, or that of `task.make_vec`.
        full_info: Whether each env's info holds the costs, and at an episode's end its reward and length
            as SB3's `Monitor` gives them. Leaving them out speeds up training.
        stagger: Whether `reset` spreads the envs over a finite horizon by random steps, so that a short
            rollout covers every part of an episode.
    """

    def __init__(self, envs: gym.vector.VectorEnv, *, full_info: bool = True, stagger: bool = False) -> None:
        if (
            not isinstance(envs, InventoryVectorEnv | CountedVectorEnv)
            or envs.metadata["autoreset_mode"] != AutoresetMode.SAME_STEP
        ):
            raise ParameterError(
                'SB3VecEnv takes an unwrapped env from gym.make_vec(..., autoreset_mode="SameStep").'
            )
        self.native: Any = envs
        self.model, self.normalize = envs.model, envs.normalize
        self._names = envs.model.dynamics.info_names if full_info else ()
        self._monitored, self._stagger = full_info, stagger
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, dtype=int)
        self._created = time.time()
        self._actions: Any = None
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        # SB3 numbers the envs' seeds consecutively. The first alone goes through a SeedSequence to the one
        # generator of the batch, so runs with neighbouring seeds share no stream.
        envs = self.native
        observation = self._reset_with_options(self._seeds[0])
        self._returns[:], self._lengths[:] = 0, 0
        self._reset_seeds()
        self._reset_options()
        horizon = self.model.dynamics.horizon
        if self._stagger and horizon is not None:
            envs.action_space.seed(int(envs.np_random.integers(2**31)))
            restart_at = np.arange(self.num_envs) * horizon // self.num_envs
            for step in range(1, horizon):
                envs.step(envs.action_space.sample())
                observation, _ = envs.reset(options={"reset_mask": restart_at == step})
        return observation

    def _reset_with_options(self, seed: int | None) -> Array:
        """The native env takes one set of options at a time, so the envs that share theirs go together."""
        if len(self._options) != self.num_envs:
            raise ParameterError(
                f"set_options takes one dict, or {self.num_envs} (one per env); got {len(self._options)}."
            )
        groups: dict[bytes, list[int]] = {}
        for env, options in enumerate(self._options):
            groups.setdefault(pickle.dumps(options or None), []).append(env)
        observation, _ = self.native.reset(seed=seed, options=self._options[0] or None)
        for members in list(groups.values())[1:]:
            mask = {"reset_mask": np.isin(np.arange(self.num_envs), members)}
            observation, _ = self.native.reset(options=(self._options[members[0]] or {}) | mask)
        return observation

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.native.step(self._actions)
        if self._names:
            rows = np.array([info[name] for name in self._names]).T.tolist()
            infos: list[dict[str, Any]] = [dict(zip(self._names, row, strict=True)) for row in rows]
        else:
            infos = [{} for _ in range(self.num_envs)]
        done = terminated | truncated
        for env in np.flatnonzero(done):
            infos[env]["terminal_observation"] = info["final_obs"][env]
            infos[env]["TimeLimit.truncated"] = not terminated[env]
        if self._monitored:
            self._monitor(reward, done, infos)
        return observation, reward.astype(np.float32), done, infos

    def _monitor(self, reward: Array, done: Array, infos: list[dict[str, Any]]) -> None:
        self._returns += reward
        self._lengths += 1
        for env in np.flatnonzero(done):
            seconds = round(time.time() - self._created, 6)
            total, length = float(self._returns[env]), int(self._lengths[env])
            infos[env]["episode"] = {"r": total, "l": length, "t": seconds}
            self._returns[env] = self._lengths[env] = 0

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """One tiled picture, or with "ansi" the envs' texts one below another."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n\n".join(self.native.render())
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        single = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self.native, single) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"Cannot set {attr_name}: all sub-envs share one immutable model.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any
    ) -> Any:
        if method_name == "render":
            frames = self.native.render() or [None] * self.num_envs
            return [frames[env] for env in self._get_indices(indices)]
        if method_name != "action_masks":
            raise AttributeError(f"env_method supports only action_masks and render, not {method_name}.")
        masks = self.native.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [self._monitored and wrapper_class is Monitor for _ in self._get_indices(indices)]


class CenteredRewards(VecEnvWrapper):
    """Rewards less their moving mean, scaled so that discounted returns vary by about 1.

    No action changes an episode's length, so a shift changes no policy's rank. It spares the critic a
    large constant, and the scale follows the rewards down as the policy improves. Only training sees it.
    """

    def __init__(self, venv: VecEnv, gamma: float, memory_steps: int = 500) -> None:
        super().__init__(venv)
        self._gamma, self._memory_steps = gamma, memory_steps
        self._returns = np.zeros(venv.num_envs)
        self._steps, self._mean, self._square = 0, 0.0, 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, done, infos = self.venv.step_wait()
        self._steps += 1
        weight = 1 / min(self._steps, self._memory_steps)
        self._mean += weight * (float(reward.mean()) - self._mean)
        centered = reward - self._mean
        self._returns = self._gamma * self._returns + centered
        self._square += weight * (float(self._returns @ self._returns) / self.num_envs - self._square)
        self._returns[done] = 0
        return observation, centered / max(self._square**0.5, 1e-4), done, infos
