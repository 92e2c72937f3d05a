"""How much memory this process can get: the machine's, or less in a container or a cluster job."""

import contextlib
import math
import os
from functools import cache
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_bytes() -> float:
    """The lesser of the machine's memory and the container's limit; infinite if neither is known."""
    return min(_physical_bytes(), container_bytes())


def _physical_bytes() -> float:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows
        return math.inf
    return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else math.inf


@cache
def container_bytes() -> float:
    """The memory limit of this process's control group (version 1 or 2), or of any group above it.

    Docker, Kubernetes and Slurm set it. A process that passes it is killed, and sees no `MemoryError`.
    """
    try:
        groups = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return math.inf
    limits = [math.inf]
    for _, controllers, name in groups:
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):  # A container may see its own group as the root.
            with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
                limits.append(int((_CGROUPS / controllers / folder / file).read_text()))
    return min(limits)
