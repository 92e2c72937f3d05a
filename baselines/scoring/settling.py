"""Running a continuing model until its average is that of the long run."""

from inv_envs.agents.core.family import Regret
from inv_envs.baselines.scoring import drift
from inv_envs.baselines.scoring.rollout import Rollout, RolloutStatistics


def settle(
    rollout: Rollout, warmup: int, steps: int, regret: Regret | None, extensions: int, lengthen: bool = True
) -> tuple[RolloutStatistics, int, str | None]:
    """The statistics of a settled run, the steps before it, and any doubt, as the end of a sentence.

    Args:
        extensions: How often the warm-up may grow while the value drifts.
        lengthen: Whether the run may take more than `steps`, to cover whole cycles.
    """
    rollout.skip(warmup)
    results = rollout.measure(steps, regret)
    if results.dynamics.horizon is not None:
        return results, warmup, None
    earlier = 0.0
    while True:
        cycle = drift.BLOCKS * (results.period or 1)  # Each block has whole cycles, lest they seem a trend.
        if lengthen and cycle > drift.BLOCKS and results.steps % cycle:
            warmup += results.steps
            results = rollout.measure(-(-steps // cycle) * cycle, regret)
        # One low estimate is often luck, and each look would be a new chance of it. So it takes two in a row.
        memory = results.relaxation_time()
        if warmup >= drift.MEMORIES * max(memory, earlier) and not results.trends():
            break
        earlier = memory
        if not extensions:
            doubt = f"still drifts after {warmup:,} steps, so the interval may miss the long-run average"
            return results, warmup, f"{doubt}; raise warmup."
        rollout.skip(warmup)
        warmup, extensions = 2 * warmup + results.steps, extensions - 1
        results = rollout.measure(results.steps, regret)
    if not results.shares_an_error():
        return results, warmup, None
    doubt = "rises and falls in all episodes together, so the interval may miss the long-run average"
    return results, warmup, f"{doubt}; raise steps."
