"""Results gathered across seeds, and ranked on each instance."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inv_envs.agents.best.store import PRETRAINED
from inv_envs.baselines.reports.labels import agent_labels, differences, uses_simulator
from inv_envs.baselines.scoring.gaps import Interval, across_seeds
from inv_envs.baselines.sweeps.storage import Unfinished
from inv_envs.registry import env_ids

__all__ = ["Leaderboard", "Standing", "gather", "interval_text", "percent"]

Result = Mapping[str, Any]
COLUMNS = (
    "agent",
    "seeds",
    "value",
    "value's 95% interval",
    "loss in money",
    "gap",
    "95% interval",
    "gap to bound",
    "service level",
    "method",
)
OVERVIEW = (
    "env",
    "instance",
    "measured against",
    "best trained or own agent",
    "gap",
    "best other reference agent",
    "gap",
)


def percent(share: float) -> str:
    """A share as a cell of a table, which is empty if there is no figure."""
    return f"{share:z.2%}" if math.isfinite(share) else ""


def interval_text(interval: Interval) -> str:
    """The same for an interval."""
    return " to ".join(map(percent, interval)) if all(map(math.isfinite, interval)) else ""


@dataclass(frozen=True)
class Standing:
    """One agent on one instance: the results of its seeds, and the seeds that have none."""

    name: str
    results: Sequence[Result]
    unfinished: Sequence[Unfinished] = ()

    def figures(self, key: str) -> np.ndarray:
        """One field of the score, for each seed; NaN where a score has none."""
        return np.array([result["score"][key] for result in self.results], dtype=float)

    def mean(self, key: str) -> float:
        """One field of the score, averaged over the seeds."""
        mean = float(self.figures(key).mean())
        return float(np.maximum(mean, self.least_gap)) if key == "gap" else mean

    @property
    def least_gap(self) -> float:
        """The gap that no policy can be below, whatever sampling suggests."""
        score, reference = self.results[0]["score"], float(self.figures("reference_value").mean())
        if score.get("optimal", score["exact"]):
            return 0.0
        best = score["bound"] if score["bound"] is not None else math.inf if score["revenues"] else 0.0
        return min((reference - best) / abs(reference), 0.0) if abs(reference) > 0 else -math.inf

    @property
    def gap_interval(self) -> Interval:
        """Student's interval across the seeds, or a single seed's own; cut at `least_gap`."""
        low, high = np.maximum(self._interval("gap"), self.least_gap).tolist()
        return low, high

    @property
    def value_interval(self) -> Interval:
        """The same for the value, which a proven optimum caps."""
        score = self.results[0]["score"]
        cap = self.mean("reference_value") if score.get("optimal", score["exact"]) else math.inf
        low, high = np.minimum(self._interval("value"), cap).tolist()
        return low, high

    def _interval(self, key: str) -> Interval:
        if not np.isfinite(self.figures(key)).all():
            return math.nan, math.nan
        if len(self.results) == 1:
            return tuple(self.figures(f"{key}_interval")[0].tolist())
        return across_seeds(self.figures(key), never_negative=False)

    @property
    def loss(self) -> float:
        """The money lost against the reference."""
        return self.mean("reference_value") - self.mean("value")

    @property
    def uses_simulator(self) -> bool:
        """Whether training used the model's transition, which a learner on the env alone cannot."""
        return any(map(uses_simulator, self.results))

    @property
    def typical(self) -> Result:
        """The result of the median seed."""
        return self.results[np.argsort(self.figures("value"))[len(self.results) // 2]]

    def breakdown(self, kind: str) -> dict[str, float]:
        """The mean of each part of the "costs" or the "revenues"."""
        parts = [result["score"][kind] for result in self.results]
        return {name: float(np.mean([each[name] for each in parts if name in each])) for name in parts[0]}

    @property
    def method(self) -> str:
        """The scoring methods that the seeds used."""
        return "/".join(sorted({result["score"]["method"] for result in self.results}))

    def cells(self) -> list[str]:
        """The text of `COLUMNS`. Money stands in for the gap where there is none."""
        done, gap = len(self.results), percent(self.mean("gap"))
        return [
            self.name,
            f"{done} of {done + len(self.unfinished)}" if self.unfinished else str(done),
            f"{self.mean('value'):z.6g}",
            "" if gap else "{:z.6g} to {:z.6g}".format(*self.value_interval),
            "" if gap or math.isnan(self.loss) else f"{self.loss:z.4g}",
            gap,
            interval_text(self.gap_interval),
            percent(self.mean("gap_to_bound")),
            percent(self.mean("service_level")),
            self.method,
        ]


@dataclass(frozen=True)
class Leaderboard:
    """The standings on one instance, best first. `variant` tells it from others of the same name."""

    env: str
    instance: str
    parameters: Mapping[str, Any]
    standings: Sequence[Standing]
    variant: str = ""

    @property
    def title(self) -> str:
        """The instance's name, with its variant."""
        return f"{self.instance} ({self.variant})" if self.variant else self.instance

    @property
    def score(self) -> Mapping[str, Any]:
        """Any one score, for what all of them share."""
        return self.standings[0].results[0]["score"]

    @property
    def reference_value(self) -> float:
        """The value that gaps are measured to; NaN if there is none."""
        return self.standings[0].mean("reference_value")

    @property
    def measured_against(self) -> str:
        """What kind of value that is."""
        if math.isnan(self.reference_value):
            return "nothing"
        return "optimum" if self.score["exact"] else "best known"

    @property
    def own(self) -> list[Standing]:
        """The trained agents and the user's."""
        return [each for each in self.standings if each.results[0]["job"]["kind"] != "reference"]

    @property
    def rivals(self) -> list[Standing]:
        """The reference agents, but for the one that gaps are measured to."""
        own = self.own
        return [each for each in self.standings if each not in own and each.name != self.score["reference"]]

    @property
    def notes(self) -> list[str]:
        """What the scores warn of: once if all agents share it, and otherwise with the agent's name."""
        by_note: dict[str, dict[str, None]] = {}
        for each in self.standings:
            for note in (note for result in each.results for note in result["score"]["notes"]):
                by_note.setdefault(note, {})[each.name] = None
        return [
            note if len(names) == len(self.standings) else f"{', '.join(names)}: {note}"
            for note, names in by_note.items()
        ]

    def overview(self) -> list[str]:
        """The text of `OVERVIEW`."""
        cells = [self.env, self.title, self.measured_against]
        for ranked in (self.own, self.rivals):
            if not ranked:
                cells += ["", ""]
                continue
            best = dict(zip(COLUMNS, ranked[0].cells(), strict=True))
            seeds = f", {best['seeds']} seeds" if ranked[0].unfinished else ""
            cells += [best["agent"] + seeds, best["gap"]]
        return cells

    @property
    def caption(self) -> str:
        """A sentence on what the gaps are measured to."""
        score = self.score
        if math.isnan(self.reference_value):
            return f"There is no reference, and so no gap. Values are {score['criterion']}."
        target = "the optimum" if score["exact"] else f"the best known policy ({score['reference']})"
        bound = "" if score["bound"] is None else f"; no policy's value exceeds {score['bound']:.6g}"
        return f"Gaps are to {target}: {self.reference_value:z.6g} {score['criterion']}{bound}."


def gather(
    results: Iterable[Result],
    unfinished: Iterable[Unfinished] = (),
    latest_code: Mapping[str, set[str]] | None = None,
) -> list[Leaderboard]:
    """Group results by instance and agent.

    Jobs that differ in more than the seed are never pooled, nor are gaps to different references.
    """
    grouped: dict[str, dict[str, dict[int, Result]]] = {}
    for result in results:
        job = result["job"]
        where = [
            job["env"],
            job["instance"],
            job["parameters"],
            job.get("code"),
            _reference(result["score"]),
        ]
        by_agent = grouped.setdefault(json.dumps(where, sort_keys=True), {})
        by_agent.setdefault(_but_for_the_seed(job), {})[job["seed"]] = result
    waiting: dict[tuple[str, ...], list[Unfinished]] = {}
    for each in unfinished:
        waiting.setdefault((each.job["env"], each.job["instance"], each.job["agent"]), []).append(each)
    places = [json.loads(where) for where in grouped]
    traits = [
        {**parameters, "reference": reference, "model code": _code_text(code, (latest_code or {}).get(env))}
        for env, _, parameters, code, reference in places
    ]
    variants = differences([place[:2] for place in places], traits)
    leaderboards = []
    for (env, instance, parameters, *_), variant, by_agent in zip(
        places, variants, grouped.values(), strict=True
    ):
        agents = [[by_seed[seed] for seed in sorted(by_seed)] for _, by_seed in sorted(by_agent.items())]
        standings = [
            Standing(name, seeds, _lacking(seeds, waiting.get((env, instance, seeds[0]["job"]["agent"]), [])))
            for name, seeds in zip(agent_labels(agents), agents, strict=True)
        ]
        standings.sort(key=lambda each: (-each.mean("value"), each.name != "optimal"))
        leaderboards.append(Leaderboard(env, instance, parameters, standings, ", ".join(variant)))
    order = {env: index for index, env in enumerate(env_ids())}
    return sorted(leaderboards, key=lambda each: (order.get(each.env, len(order)), each.env, each.title))


def _reference(score: Mapping[str, Any]) -> str | None:
    """A later release may ship another pretrained policy, which its stored value tells apart."""
    name: str | None = score["reference"]
    return f"{name} at {score['reference_value']:.9g}" if name == PRETRAINED else name


def _but_for_the_seed(job: Mapping[str, Any]) -> str:
    return json.dumps({**job, "seed": None}, sort_keys=True)


def _lacking(results: Sequence[Result], namesakes: Sequence[Unfinished]) -> list[Unfinished]:
    """The unfinished jobs that differ from these results' in the seed alone, as far as they are known."""
    job = results[0]["job"]
    if any("source" not in each.job for each in namesakes):
        done = {result["job"]["seed"] for result in results}
        namesakes = [each for each in namesakes if each.job["seed"] not in done]
    same = _but_for_the_seed(job)
    return [each for each in namesakes if "source" not in each.job or _but_for_the_seed(each.job) == same]


def _code_text(code: str | None, latest: set[str] | None) -> str:
    if code is None:
        return "unknown"
    return code[:6] if not latest else f"{code[:6]}, {'current' if code in latest else 'since edited'}"
