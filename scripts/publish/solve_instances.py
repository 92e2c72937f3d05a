"""Solve named instances, and store the figures that `inv-envs list` shows.

Each is stored as soon as it is solved, and no other entry changes. So several of these may run at once.
"""

import argparse
import fcntl
import json
import os
import time
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import inv_envs
from inv_envs.agents import Solution, best_known, solve
from inv_envs.baselines.suites.definitions import definitions
from inv_envs.baselines.suites.instances import (
    FIGURES,
    list_instances,
    list_suites,
    optima_file,
    suite,
    suites_of,
)
from inv_envs.files import atomic_write
from inv_envs.registry import entry


def store(env_id: str, instance: str, solution: Solution) -> None:
    """Put one instance's figures into the file that it belongs to, and drop the env's outdated names."""
    homes: dict[str | None, Any] = {None: entry(env_id).model_class.named_instances}
    homes.update(suites_of(env_id).items())
    home = next((each for each, names in homes.items() if instance in names), "")
    if home == "":
        raise inv_envs.ParameterError(f"{env_id} has no instance {instance!r}.")
    path, figures = Path(str(optima_file(home))).resolve(), solution.to_dict()
    folder = os.open(path.parent, os.O_RDONLY)  # The file itself is replaced, so it cannot hold the lock.
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        stored = json.loads(path.read_bytes()) if path.exists() else {}
        known = stored.get(env_id, {}) | {instance: {key: figures[key] for key in FIGURES}}
        stored[env_id] = {name: known[name] for name in homes[home] if name in known}
        with atomic_write(path) as file:
            file.write((json.dumps(dict(sorted(stored.items())), indent=1) + "\n").encode())
    finally:
        os.close(folder)


def main() -> None:
    """Solve and store what the command line picks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", help="default: all")
    parser.add_argument("--suite", choices=list_suites(), help="its members, not the envs' own instances")
    parser.add_argument("--instance", action="append", metavar="GLOB", help="only these; repeatable")
    parser.add_argument("--missing", action="store_true", help="only those with no stored figures")
    parser.add_argument("--memory-gb", type=float)
    given = parser.parse_args()
    envs = [entry(each).id for each in given.envs or inv_envs.env_ids()]
    rows = suite(given.suite) if given.suite else [row for each in envs for row in list_instances(each)]
    rows = [
        row
        for row in rows
        if row["env"] in envs and any(fnmatchcase(row["instance"], each) for each in given.instance or "*")
    ]
    if not rows:
        parser.error("no instance matches")
    options = dict(definitions()[given.suite].solver) if given.suite in definitions() else {}
    if given.memory_gb:
        options["memory_gb"] = given.memory_gb
    for row in rows:
        if given.missing and row["value"] is not None:
            continue
        env_id, name, began = row["env"], row["instance"], time.process_time()
        try:
            model = entry(env_id).model_class(**row["parameters"])
            solution = (solve if model.dynamics.recording is None else best_known)(model, **options)
        except inv_envs.TooLargeError as error:
            print(env_id, name, error, flush=True)
            continue
        store(env_id, name, solution)
        print(env_id, name, solution.value, f"{time.process_time() - began:.1f} CPU s", flush=True)


if __name__ == "__main__":
    main()
