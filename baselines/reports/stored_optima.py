"""Measuring to a suite member's stored optimum, where a job had too little memory to find it again."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from inv_envs.baselines.suites.instances import list_suites, suite

__all__ = ["identity", "to_stored_optima"]

Result = Mapping[str, Any]
_NOTE = "The gap compares the simulated value with our stored optimum; the job did not solve the instance."
_OUTDATED = ("too large to solve", "no exact optimum", "best known")
"""Words of the notes on the weaker reference."""


def identity(env: str, instance: str, parameters: Mapping[str, Any]) -> str:
    """What a result must share with a member of a suite to count as one."""
    return json.dumps([env, instance, parameters], sort_keys=True, default=str)


def to_stored_optima(results: Iterable[Result]) -> list[Result]:
    """The results, with those measured to a weaker reference than a stored exact optimum measured to that."""
    optima = {
        identity(each["env"], each["instance"], each["parameters"]): each["value"]
        for name in list_suites()
        for each in suite(name)
        if each["exact"]
    }
    measured = []
    for result in results:
        job = result["job"]
        optimum = optima.get(identity(job["env"], job["instance"], job["parameters"]))
        if optimum and not result["score"]["exact"] and job.get("code") is None:
            result = {**result, "score": _measured_to(optimum, result["score"])}
        measured.append(result)
    return measured


def _measured_to(optimum: float, score: Mapping[str, Any]) -> dict[str, Any]:
    def gap(value: float) -> float:
        return (optimum - value) / abs(optimum)

    notes = [note for note in score["notes"] if not any(words in note.lower() for words in _OUTDATED)]
    return {
        **score,
        "gap": gap(score["value"]),
        "gap_interval": [gap(each) for each in reversed(score["value_interval"])],
        "method": "simulation",
        "reference": "optimal",
        "reference_value": optimum,
        "exact": True,
        "optimal": True,
        "bound": None,
        "gap_to_bound": None,
        "notes": [*notes, _NOTE],
    }
