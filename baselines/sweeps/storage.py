"""Results on disk: a benchmark's folder, and the pack, which holds the same in one file."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from inv_envs.baselines.records import NewerFormatError, read_record, write_record
from inv_envs.baselines.sweeps.jobs import Job, Outcome
from inv_envs.baselines.sweeps.schemas import Pack, Plan, Result
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write
from inv_envs.inputs.stored import damaged

__all__ = ["Stored", "Unfinished", "is_stored", "read_stored", "store", "store_plan", "write_pack"]

Place = str | os.PathLike[str]
_RESULT, _PLAN, _PACK = "inv-envs-result", "inv-envs-plan", "inv-envs-pack"
_ERROR = ".error.txt"


@dataclass(frozen=True)
class Unfinished:
    """A job with no result.

    Attributes:
        job: As a result holds it. In a folder without a plan, only env, instance, agent and seed are known.
        error: The first line of its error; None if it has not run.
    """

    job: Mapping[str, Any]
    error: str | None


@dataclass
class Stored:
    """What folders and packs hold, by the stem of each job.

    Attributes:
        latest_code: For each env and learner of a user's own, the digests of its code in the latest sweeps.
    """

    results: dict[str, dict[str, Any]] = field(default_factory=dict)
    unfinished: dict[str, Unfinished] = field(default_factory=dict)
    latest_code: dict[str, set[str]] = field(default_factory=dict)

    def valid_results(self) -> list[dict[str, Any]]:
        """The results, but for those of release 0.1 that have since been scored on a held-out seed."""
        jobs = (Job(**each["job"]) for each in self.results.values() if each["job"].get("held_out"))
        redone = {replace(job, held_out=False).stem.as_posix() for job in jobs}
        return [each for stem, each in self.results.items() if stem not in redone or "scoring_seed" in each]

    def since_edited(self, job: Mapping[str, Any]) -> bool:
        """Whether the latest sweeps ran other code for the job's learner."""
        latest = self.latest_code.get(f"learner {job['source']}")
        return latest is not None and job.get("learner_code") not in latest


def is_stored(job: Job, folder: Path) -> bool:
    """Whether the folder holds a readable result of this job."""
    try:
        read_record(folder / job.stem.with_suffix(".json"), _RESULT, schema=Result)
    except NewerFormatError:
        raise
    except ParameterError:
        return False
    return True


def store(outcome: Outcome, folder: Path) -> None:
    """The result is written last, so a job counts as done only once all of its files are there."""
    stem = folder / outcome.job.stem
    if outcome.result is None:
        with atomic_write(stem.with_suffix(_ERROR)) as file:
            file.write(f"{outcome.job}\n{outcome.error}".encode(errors="backslashreplace"))
        return
    for name, content in outcome.run_files.items():
        with atomic_write(stem / name) as file:
            file.write(content)
    write_record(stem.with_suffix(".json"), _RESULT, outcome.result)
    stem.with_suffix(_ERROR).unlink(missing_ok=True)


def store_plan(jobs: Sequence[Job], folder: Path) -> None:
    """Note which jobs the folder is to hold, so that a report can tell what is missing.

    The same sweep on edited code or retrained weights replaces its plan, and the failures under it.
    """
    alike = (replace(job, code=None, weights=None, learner_code=None, held_out=False) for job in jobs)
    stems = sorted(job.stem.as_posix() for job in alike)
    path = folder / f"plan-{hashlib.sha256(' '.join(stems).encode()).hexdigest()[:10]}.json"
    try:
        earlier = {job.stem for job in _read_plan(path)}
    except NewerFormatError:
        raise
    except ParameterError:
        earlier = set()
    for stem in earlier - {job.stem for job in jobs}:
        (folder / stem.with_suffix(_ERROR)).unlink(missing_ok=True)
    write_record(path, _PLAN, {"jobs": [job.to_dict() for job in jobs]})


def read_stored(places: Iterable[Place]) -> Stored:
    """Merge folders and packs. Of two results of one job the later stands, and any result beats a failure."""
    stored = Stored()
    for place in map(Path, places):
        found = _read_pack(place, stored) if place.is_file() else _read_folder(place, stored)
        if not found:
            raise ParameterError(f"{place} holds no results; `inv-envs benchmark --out {place}` makes some.")
    stored.unfinished = {stem: each for stem, each in stored.unfinished.items() if stem not in stored.results}
    return stored


def write_pack(path: Path, places: Sequence[Place]) -> None:
    """Add what `places` hold to the pack at `path`. A file that is no pack is never replaced."""
    stored = read_stored([path, *places] if path.is_file() else places)
    content = {
        "results": [result for _, result in sorted(stored.results.items())],
        "unfinished": {stem: vars(each) for stem, each in sorted(stored.unfinished.items())},
    }
    write_record(path, _PACK, content)


def _read_pack(path: Path, stored: Stored) -> int:
    pack = read_record(path, _PACK, schema=Pack)
    stored.results |= {_job(each["job"], path).stem.as_posix(): each for each in pack["results"]}
    stored.unfinished |= {stem: Unfinished(**each) for stem, each in pack["unfinished"].items()}
    return len(pack["results"]) + len(pack["unfinished"])


def _read_folder(folder: Path, stored: Stored) -> int:
    def files(pattern: str) -> list[Path]:
        return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))

    packed = sum(_read_pack(path, stored) for path in files("*.json.gz"))
    results, errors = files("*/*.json"), files(f"*/*{_ERROR}")
    for path in results:
        result = read_record(path, _RESULT, schema=Result)
        stored.results[_job(result["job"], path).stem.as_posix()] = result
    planned = {job.stem.as_posix(): job for path in files("plan-*.json") for job in _read_plan(path)}
    for stem, job in planned.items():
        stored.unfinished.setdefault(stem, Unfinished(job.to_dict(), None))
        if job.code is not None:
            stored.latest_code.setdefault(job.env, set()).add(job.code)
        if job.learner_code is not None:
            stored.latest_code.setdefault(f"learner {job.source}", set()).add(job.learner_code)
    for path in errors:
        stem = path.relative_to(folder).as_posix().removesuffix(_ERROR)
        title, _, error = path.read_text("utf-8", errors="replace").partition("\n")
        described = planned[stem].to_dict() if stem in planned else _from_title(title, path)
        stored.unfinished[stem] = Unfinished(described, error.partition("\n")[0])
    return packed + len(results) + len(errors) + len(planned)


def _read_plan(path: Path) -> list[Job]:
    return [_job(each, path) for each in read_record(path, _PLAN, schema=Plan)["jobs"]]


def _job(fields: Any, path: Path) -> Job:
    try:
        return Job(**fields)
    except TypeError as error:  # A field that no release has.
        raise damaged(path, error) from None


def _from_title(title: str, path: Path) -> dict[str, Any]:
    """What the first line of an error file tells of its job."""
    if found := re.fullmatch(r"(?P<env>\S+) (?P<instance>\S+) (?P<agent>.+) seed (\d+)", title):
        return found.groupdict() | {"seed": int(found[4])}
    return {"env": path.parent.name, "instance": "?", "agent": path.name, "seed": "?"}
