"""Measure fitted-pi against its targets: from a start, at one minute, and with a belief as its memory.

Each run is stored as soon as it is scored, and stored runs are not repeated, so the same command resumes an
interrupted measurement. After a change to the learner, delete the file. All runs take about 102 CPU minutes.
"""

import argparse
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from inv_envs.agents import make_agent
from inv_envs.baselines import evaluate, instance_parameters, train
from inv_envs.files import atomic_write
from tests.doc_contests import ONE_MINUTE, ROOT, gap_of, instances, stored_report

SEEDS = (31, 32, 33)
"""No setting was tuned on these."""


class Target(NamedTuple):
    """A limit on the gap: of every seed if `statistic` is "max", and else of their mean.

    Without a `limit`, it is the gap of the `start` agent.
    """

    group: str
    env: str
    instance: str
    minutes: float
    limit: float | None
    statistic: str
    start: str | None = None

    @property
    def name(self) -> str:
        start = f" from {self.start}" if self.start else ""
        return f"{self.env} {self.instance}, {self.minutes:g} min{start}"


def targets() -> Iterator[Target]:
    """The limits at one minute are the gaps of the best simple rules of release 0.1."""
    for each in instances(stored_report()):
        if ONE_MINUTE.entries(each) and each.env != "SupplierFailure-v0":
            rules = [rule for rule in each.rules if rule.results[0]["versions"]["inv-envs"] == "0.1.0"]
            yield Target("one-minute", each.env, "hard", 1, gap_of(rules[0]), "max")
    yield Target("belief", "CensoredSubstitution-v0", "hard", 5, 0.003, "mean")
    yield Target("belief", "CensoredDemand-v0", "hard", 5, 0.015, "mean")
    yield Target("start", "SupplierFailure-v0", "hard", 5, 0.04, "mean", "dual-source")
    yield Target("start", "PoissonMultiEchelon-v0", "large", 5, None, "max", "balance")


def measure(target: Target, seed: int) -> dict[str, Any]:
    """Train and score one run."""
    env = gym.make(target.env, **instance_parameters(target.env, target.instance))
    settings = {"start": target.start}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "fitted-pi could not beat")  # The result records it.
        run = train(env, "fitted-pi", minutes=target.minutes, seed=seed, settings=settings, curve_points=0)
    result = {name: run.score[name] for name in ("gap", "gap_interval", "reference", "notes")}
    result |= {"steps": run.steps, "seconds": round(run.seconds, 1), "returned": run.model.name}
    if target.limit is None and run.model.name != target.start:
        result["start_gap"] = evaluate(make_agent(str(target.start), env), env).gap
    return result


def summary(target: Target, runs: dict[str, dict[str, Any]]) -> str:
    """One line: the gaps, the limit and whether it is met."""
    if not runs:
        return f"{target.name}: not measured"
    gaps, first = [run["gap"] for run in runs.values()], next(iter(runs.values()))
    limit = first.get("start_gap", first["gap"]) if target.limit is None else target.limit
    # The rounding keeps a tie with an optimal rule from being decided by floating-point error.
    met = round(float(getattr(np, target.statistic)(gaps)) - limit, 9) <= 0
    figures = ", ".join(f"{gap:.3%}" for gap in gaps)
    verdict = f"{'met' if met else 'MISSED'} on {len(gaps)} of {len(SEEDS)} seeds"
    return f"{target.name}: {figures}; limit {limit:.3%} on the {target.statistic}; {verdict}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of targets' names, or their groups")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="how many seeds to run; 0 only prints")
    parser.add_argument("--file", type=Path, default=ROOT / "scripts" / "reproduce" / "fitted_pi.json")
    options = parser.parse_args()
    chosen = [each for each in targets() if any(part in f"{each.group} {each.name}" for part in options.only)]
    results = json.loads(options.file.read_text(encoding="utf-8")) if options.file.exists() else {}
    for seed in SEEDS[: options.seeds]:
        for target in chosen:
            if str(seed) not in results.get(target.name, {}):
                result = measure(target, seed)
                if options.file.exists():  # Another process may have added runs of other targets.
                    results = json.loads(options.file.read_text(encoding="utf-8"))
                results.setdefault(target.name, {})[str(seed)] = result
                with atomic_write(options.file) as file:
                    file.write(json.dumps(results, indent=1, sort_keys=True).encode() + b"\n")
    for target in chosen:
        print(summary(target, results.get(target.name, {})))


if __name__ == "__main__":
    main()
