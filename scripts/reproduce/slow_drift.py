"""How often scoring's drift check misses an unsettled run, and how often it doubts a settled one.

Each row scores one rule with `method="simulation"` and the default run length, once for each seed. The truth
is from `method="exact"`. A miss is a score with no note whose 95% interval does not hold the truth, so 5 in
100 are expected of a settled run. To save time the seeds' envs run side by side, each on the draws that
`evaluate` gives it and through scoring's own `settle`; `--verify` compares the first seeds with `evaluate`.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Floats
from inv_envs.baselines import evaluate
from inv_envs.baselines.scoring import drift
from inv_envs.baselines.scoring.evaluate import _EXTENSIONS, STEPS, WARMUP
from inv_envs.baselines.scoring.rollout import RolloutStatistics
from inv_envs.baselines.scoring.settling import settle
from inv_envs.core.batch import BLOCK
from inv_envs.core.model import Model
from inv_envs.text import format_table

HEADER = (
    "demand",
    "limit",
    "rule",
    "truth",
    "episodes",
    "extended",
    "noted",
    "missed",
    "worst unnoted error",
)


class Case(NamedTuple):
    """A rule on `LostSales-v0` with a lead time of 1."""

    mean_demand: float
    inventory_limit: int
    name: str
    rule: Callable[[Floats], Any]


def _three(stock: Floats) -> Any:
    return np.full(len(stock), 3)


CASES = (
    Case(3, 500, "order 3", _three),
    Case(3.05, 500, "order 3", _three),
    Case(3.3, 500, "order 3", _three),
    Case(4, 500, "order 3", _three),
    Case(3, 500, "base stock 8", lambda stock: np.maximum(8 - stock[:, 0], 0).astype(np.int64)),
)


class SideBySide:
    """The runs of many seeds in one batch. Each stretch is simulated once, when a seed first asks for it."""

    def __init__(self, model: Model, case: Case, seeds: range, episodes: int) -> None:
        self.model, self.episodes, self._rule = model, episodes, case.rule
        self._rngs = [np.random.default_rng(seed) for seed in seeds]
        self._state = np.concatenate([model.start(rng, episodes) for rng in self._rngs])
        self._infos = self._steps()
        self._stretches: list[Floats] = []

    def _steps(self) -> Iterator[Floats]:
        dynamics, ahead = self.model.dynamics, max(1, min(256, BLOCK // self.episodes))
        info = np.empty((len(dynamics.info_names), len(self._state)))
        while True:
            draws = [self.model.draw(rng, ahead, self.episodes) for rng in self._rngs]
            for noise in np.concatenate(draws, axis=1):
                dynamics.advance(self._state, self._rule(self._state).reshape(-1, 1), noise, info)
                yield info

    def stretch(self, number: int, skipped: int, steps: int) -> Floats:
        """The mean `[row, block, env]` of the scored stretch of this number."""
        if number == len(self._stretches):
            for _ in range(skipped):
                next(self._infos)
            length = steps // drift.BLOCKS
            sums = [sum(next(self._infos).copy() for _ in range(length)) for _ in range(drift.BLOCKS)]
            self._stretches.append(np.stack(sums, axis=1) / length)
        return self._stretches[number]


class OneSeed:
    """One seed's part of a `SideBySide`, in the place of a `Rollout`."""

    def __init__(self, runs: SideBySide, index: int) -> None:
        self._runs, self._envs = runs, slice(index * runs.episodes, (index + 1) * runs.episodes)
        self._number = self._skipped = 0

    def skip(self, steps: int) -> None:
        """See `Rollout`."""
        self._skipped = steps

    def measure(self, steps: int, regret: None) -> RolloutStatistics:
        """See `Rollout`."""
        dynamics = self._runs.model.dynamics
        blocks = self._runs.stretch(self._number, self._skipped, steps)[..., self._envs]
        self._number += 1
        return RolloutStatistics(dynamics, blocks.mean(axis=1), None, blocks[: len(dynamics.costs)], steps, 0)


def rows(case: Case, seeds: range, sizes: list[int], verify: int) -> Iterator[tuple[Any, ...]]:
    """One row of the table for each number of episodes."""
    given: dict[str, Any] = {
        "demand": f"poisson({case.mean_demand})",
        "inventory_limit": case.inventory_limit,
    }
    env: Any = gym.make("LostSales-v0", lead_time=1, normalize=False, **given)
    truth = evaluate(case.rule, env, batched=True, method="exact").value
    for episodes in sizes:
        runs, extended, noted, missed, worst = (
            SideBySide(env.unwrapped.model, case, seeds, episodes),
            0,
            0,
            0,
            0.0,
        )
        for index, seed in enumerate(seeds):
            rollout: Any = OneSeed(runs, index)
            results, warmup, doubt = settle(rollout, WARMUP, STEPS, None, _EXTENSIONS)
            value = Estimate.of(results.values)
            if index < verify:
                score = evaluate(case.rule, env, seed, batched=True, method="simulation", episodes=episodes)
                assert math.isclose(score.simulated_value, value.mean), (score, value)
                assert ("may miss" in str(score)) == bool(doubt)
            extended, noted = extended + (warmup > WARMUP), noted + bool(doubt)
            if not doubt:
                missed, worst = (
                    missed + (abs(value.mean - truth) > value.error),
                    max(worst, abs(value.mean / truth - 1)),
                )
        error = f"{worst:.1%}" if noted < len(seeds) else ""
        yield (
            given["demand"],
            case.inventory_limit,
            case.name,
            f"{truth:.4g}",
            episodes,
            extended,
            noted,
            missed,
            error,
        )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--episodes", type=int, nargs="+", default=[8, 32, 256])
    parser.add_argument("--verify", type=int, default=0, metavar="SEEDS")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print(
        format_table(
            [row for case in CASES for row in rows(case, seeds, given.episodes, given.verify)], HEADER
        )
    )


if __name__ == "__main__":
    main()
