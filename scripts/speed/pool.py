"""Steps per CPU second of a pool's vector env, 1,024 envs over 16 instances, beside CartPole-v1."""

import numpy as np

from inv_envs import InstancePool
from inv_envs.baselines import lost_sales_pool
from inv_envs.text import format_table
from scripts.speed.envs import BASELINE, VECTOR_ENVS, rounds_of, speed, vector

ROUNDS = 21


def main() -> None:
    yields = [{"lead_time": 1 + n % 4, "yield_rate": 0.8 + n // 4 / 20} for n in range(16)]
    pools = lost_sales_pool(16), InstancePool("RandomYieldTracking-v0", yields, show="yield_rate")
    baseline, rows = vector(BASELINE), []
    for pool in pools:
        run = rounds_of(pool.make_vec(VECTOR_ENVS))
        theirs, ours = np.array([(speed(baseline), speed(run)) for _ in range(ROUNDS + 1)])[1:].T
        low, middle, high = np.percentile(ours / theirs, [25, 50, 75])
        rows.append([pool.env_id, f"{np.median(ours):,.0f}", f"{middle:.2f} ({low:.2f} to {high:.2f})"])
    print(format_table(rows, ["pool of", "steps per second", "x CartPole (quartiles)"]))


if __name__ == "__main__":
    main()
