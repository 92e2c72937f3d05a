"""The fields of result files, plans and packs, as far as reports read them. Every version must pass."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from inv_envs.baselines.records import CurvePoint
from inv_envs.baselines.scoring.policy_map import VERSION as MAP_VERSION
from inv_envs.baselines.sweeps.jobs import Job
from inv_envs.inputs.parameters import Count, NonNegative
from inv_envs.inputs.stored import Schema

__all__ = ["Pack", "Plan", "Result"]

Figure = float | None
"""JSON has no infinity and no NaN, so they are stored as null."""
Interval = tuple[Figure, Figure]


def _checked_job(job: Job) -> Job:
    if job.seed < 0:
        raise ValueError(f"has the seed {job.seed}, but it should be at least 0.")
    if not set(job.budget) <= {"steps", "minutes"} or not all(
        type(each) in (int, float) for each in job.budget.values()
    ):
        raise ValueError(f"has the budget {job.budget!r:.60}, but it should be a number of steps or minutes.")
    return job


StoredJob = Annotated[Job, AfterValidator(_checked_job)]


class CostlyState(Schema):
    state: dict[str, float]
    action: dict[str, float]
    best_action: dict[str, float]
    visits: float
    regret: float
    share: float


class Beside(Schema):
    value: float
    loss: float
    loss_interval: Interval


class Score(Schema):
    value: float
    value_interval: Interval
    gap: Figure
    gap_interval: Interval | None
    method: str
    criterion: str
    reference: str | None
    reference_value: float | None
    exact: bool
    bound: Figure
    gap_to_bound: Figure
    simulated_value: float
    simulated_interval: Interval
    costs: dict[str, float]
    revenues: dict[str, float]
    service_level: Figure
    costliest_states: list[CostlyState]
    steps: Count
    notes: list[str]
    loss: Figure = None
    loss_interval: Interval | None = None
    relative: bool = True
    bound_kind: Literal["proven", "numerical", "statistical"] | None = None
    confidence: float | None = None
    deterministic: bool = True
    beside: dict[str, Beside] = Field(default_factory=dict)
    optimal: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.reference is None) != (self.reference_value is None):
            raise ValueError("has only one of reference and reference_value.")
        if self.bound_kind == "statistical" and self.confidence is None:
            raise ValueError("has a statistical bound, but no confidence.")
        return self


class Training(Schema):
    algorithm: str
    settings: dict[str, Any]
    steps: Count
    seconds: NonNegative
    curve: list[CurvePoint]
    uses_simulator: bool = False
    overrun: NonNegative = 0.0


class Panel(Schema):
    """See `policy_map.panels`."""

    action: str
    reference: str | None
    axes: Annotated[list[str], Field(min_length=1, max_length=2)]
    edges: list[Annotated[list[float], Field(min_length=2)]]
    cells: dict[Literal["agent", "reference"], list[tuple[Count, Count, float]]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.edges) != len(self.axes) or "agent" not in self.cells:
            raise ValueError("needs edges for each of its axes, and cells for the agent.")
        width, height, *_ = *(len(each) - 1 for each in self.edges), 1
        if any(x >= width or y >= height for side in self.cells.values() for x, y, _ in side):
            raise ValueError("has cells outside its edges.")
        return self


class PolicyMap(Schema):
    version: Annotated[int, Field(ge=2)]
    decisions: list[Panel]


def _kind_of_map(stored: Any) -> str:
    version = stored.get("version", 1) if isinstance(stored, dict) else None
    return "newer" if type(version) is int and version > MAP_VERSION else "panel" if version == 1 else "map"


AnyMap = Annotated[
    Annotated[Panel, Tag("panel")] | Annotated[PolicyMap, Tag("map")] | Annotated[Schema, Tag("newer")],
    Discriminator(_kind_of_map),
]
"""Version 1 is a single panel. A newer map is refused only where it is to be drawn."""


class Result(Schema):
    job: StoredJob
    score: Score
    training: Training | None
    policy: AnyMap | None
    versions: dict[str, str]
    scoring_seed: Count = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.job.budget and self.training is None:
            raise ValueError("has a job with a budget, but its training is null.")
        return self


class KnownOfJob(Schema):
    """An error file without a plan tells only this much, and a seed of "?" if its title is unreadable."""

    env: str
    instance: str
    agent: str
    seed: int | str


class Unfinished(Schema, extra="forbid"):
    job: KnownOfJob
    error: str | None


class Pack(Schema):
    results: list[Result]
    unfinished: dict[str, Unfinished]


class Plan(Schema):
    jobs: list[StoredJob]
