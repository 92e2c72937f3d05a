"""One unit of a sweep's work, and what comes of it."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from inv_envs.baselines.agent_sources import HELD_OUT, Kind
from inv_envs.moved import forward

__all__ = ["UNREAD", "Job", "Outcome"]
__getattr__ = forward(__name__)

UNREAD = "?"
"""Begins the `code` of a job whose model's code cannot be read. The rest is new in every sweep."""


@dataclass(frozen=True)
class Job:
    """One agent on one instance with one seed. Two jobs with equal fields are the same job.

    Attributes:
        weights: A digest of a saved model's files.
        code: A digest of the code of a model that is not shipped. Shipped ones are known by their ids.
        learner_code: A digest of the code of a user's learner.
        held_out: The agent is a factory that is given `seed`, so the score draws from another.
    """

    env: str
    instance: str
    parameters: dict[str, Any]
    agent: str
    kind: Kind
    source: str
    options: dict[str, Any]
    budget: dict[str, Any]
    weights: str | None
    episodes: int | None
    seed: int
    code: str | None = None
    vec_normalize: str | None = None
    deterministic: bool = True
    learner_code: str | None = None
    held_out: bool = False

    @property
    def scoring_seed(self) -> int:
        """The seed of the score's random draws."""
        return self.seed + HELD_OUT * self.held_out

    def to_dict(self) -> dict[str, Any]:
        """The job as it is stored. Unused optional fields are left out, which keeps stored stems valid."""
        unused = {each.name for each in fields(self) if getattr(self, each.name) == each.default}
        return {name: value for name, value in asdict(self).items() if name not in unused}

    @property
    def stem(self) -> Path:
        """Where the job's files go, below a results folder."""
        digest = hashlib.sha256(json.dumps(self.to_dict(), sort_keys=True).encode()).hexdigest()[:10]
        return Path(_slug(self.env), f"{_slug(self.instance)}-{_slug(self.agent)}-{self.seed}-{digest}")

    def __str__(self) -> str:
        return f"{self.env} {self.instance} {self.agent} seed {self.seed}"


@dataclass(frozen=True)
class Outcome:
    """A job's result and the files of its trained run, or why it failed."""

    job: Job
    result: dict[str, Any] | None = None
    run_files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]+", "_", text)[:40]
