"""Users' learners in a sweep: their names, the code that their jobs are known by, and how they travel."""

from typing import Any

from inv_envs.baselines.sweeps.jobs import Job
from inv_envs.baselines.training.finding import import_named, is_learner
from inv_envs.baselines.training.own.code import SCRIPT, loaded_code, reload_edited
from inv_envs.errors import ParameterError

__all__ = ["current_code", "import_path", "learner_of", "portable_learner"]


def import_path(learner: Any) -> str:
    """The "module:name" under which a sweep knows a learner or an SB3 class."""
    path = f"{learner.__module__}:{getattr(learner, '__qualname__', '<unnamed>')}"
    found = None if "<" in path else import_named(path)
    # After an edit its module is reloaded, and the caller may still hold the learner from before.
    if found is not learner and (learner.__module__ == SCRIPT or not is_learner(found)):
        raise ParameterError(
            f"A sweep finds its learners by name, and {path} does not name this one. Define it at the top "
            "level of a module or a script."
        )
    return path


def current_code(source: str, folder: str = ".") -> str:
    """The digest of a learner's code as it is on disk. If it was edited since its import, it is reloaded."""
    module = source.partition(":")[0]
    try:
        reload_edited(module, import_named(source, folder))
    except ParameterError:
        raise
    except Exception as error:
        raise ParameterError(f"Cannot import the agent {source}: {error!r}.") from error
    return loaded_code(module, import_named(source, folder))


def portable_learner(job: Job) -> Any:
    """A learner that a worker cannot import, since it lies in the script or notebook; else None."""
    return import_named(job.source) if job.kind == "learner" and job.source.startswith(f"{SCRIPT}:") else None


def learner_of(job: Job, folder: str) -> Any:
    """A job's learner in a worker, which may have outlasted an edit. Never that of other code."""
    loaded = loaded_code(job.source.partition(":")[0], import_named(job.source, folder))
    if job.learner_code != loaded and job.learner_code != current_code(job.source, folder):
        raise ParameterError(
            f"This worker has different code for {job.source} than the sweep started with. "
            "Give all machines the same files, and run the sweep again."
        )
    return import_named(job.source, folder)
