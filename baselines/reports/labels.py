"""What reports call an agent or an instance: its name, and whatever tells it from its namesakes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from inv_envs.baselines.training.catalog import needs_simulator

__all__ = ["SIMULATOR", "agent_labels", "differences", "overrun", "uses_simulator"]

Result = Mapping[str, Any]
SIMULATOR = "uses the simulator"
_LONGEST = 32


def uses_simulator(result: Result) -> bool:
    """Whether the agent was trained with the model's transition, and not by stepping an env alone."""
    training = result["training"]
    return bool(training) and (training.get("uses_simulator") or needs_simulator(training["algorithm"]))


def overrun(results: Sequence[Result]) -> float:
    """The largest fraction by which a seed's training passed its budget, as `Run.overrun` gives it."""
    return max((each["training"] or {}).get("overrun", 0.0) for each in results)


def agent_labels(agents: Sequence[Sequence[Result]]) -> list[str]:
    """A distinct label for each agent, given its results: "ppo (24,576 steps, gamma=0.9)"."""
    plain = [(results[0]["job"]["agent"], *_training(results)) for results in agents]
    extras = differences(plain, [_traits(results[0]["job"]) for results in agents])
    details = [", ".join([*rest, *extra]) for (_, *rest), extra in zip(plain, extras, strict=True)]
    labels: list[str] = []
    for (name, *_), detail in zip(plain, details, strict=True):
        label = f"{name} ({detail})" if detail else name
        while label in labels:  # A user's own name may read like another's label.
            label += "'"
        labels.append(label)
    return labels


def differences(names: Sequence[Any], traits: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """For each item, "trait=value" for the traits in which the items of its name differ."""
    found = []
    for name, own in zip(names, traits, strict=True):
        alike = [each for other, each in zip(names, traits, strict=True) if other == name]
        keys = dict.fromkeys(key for each in alike for key in each)
        differing = [key for key in keys if len({_shown(each, key) for each in alike}) > 1]
        if "use" in differing:  # Other files have other weights, of course.
            differing = [key for key in differing if key not in ("weights", "code")]
        found.append([f"{key}={_shown(own, key)}" for key in differing])
    return found


def _training(results: Sequence[Result]) -> list[str]:
    """The budget, in the steps that were trained and not those asked for, and any marks."""
    budget, words = results[0]["job"]["budget"], []
    if "steps" in budget:
        steps = sorted({each["training"]["steps"] for each in results})
        words.append(f"{steps[0]:,} steps" if len(steps) == 1 else f"{steps[0]:,} to {steps[-1]:,} steps")
    elif budget:
        words.append(f"{budget['minutes']:g} min")
    if excess := overrun(results):
        words.append(f"{excess:.0%} over budget")
    if any(each.get("since_edited") for each in results):
        words.append("since edited")
    if not results[0]["job"].get("deterministic", True):
        words.append("sampled")
    return words + [SIMULATOR] * any(map(uses_simulator, results))


def _traits(job: Mapping[str, Any]) -> dict[str, Any]:
    rest = {
        "use": job["source"],
        "steps asked": job["budget"].get("steps"),
        "episodes": job["episodes"],
        "weights": job["weights"] and job["weights"][:8],
        "vec_normalize": job.get("vec_normalize"),
        "code": job.get("learner_code", "")[:6] or None,
        "held-out seed": job.get("held_out"),
    }
    options = {f"option {key}" if key in rest else key: value for key, value in job["options"].items()}
    return options | {key: value for key, value in rest.items() if value is not None}


def _shown(traits: Mapping[str, Any], key: str) -> str:
    """A value as short text. Long ones are cut, and end in a digest that keeps them apart."""
    value = traits.get(key, "default")
    text = value if isinstance(value, str) else json.dumps(value, sort_keys=True, ensure_ascii=False)
    if len(text) <= _LONGEST or key == "use":
        return text
    return f"{text[: _LONGEST - 9]}...{hashlib.sha256(text.encode()).hexdigest()[:6]}"
