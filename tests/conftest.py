"""The tests' own settings, cache and clock, and their division among processes."""

import os
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from inv_envs import registry
from inv_envs.agents.core import progress, threads
from inv_envs.agents.supplier_failure import search
from tests.clocks import ManualClock

TESTS = Path(__file__).resolve().parent

SHARED_KERNELS = {
    "best": "baselines",
    "censored": "pomdp",
    "inaccurate_counts": "pomdp",
    "lost_sales": "baselines",
}
"""Folders that run with another, since both compile the same kernels."""

LONGEST_FIRST = ["random_yield", "pomdp", "poisson", "baselines", "supplier_failure"]
"""Groups that start before the rest, so that the processes finish together."""


def pytest_configure():
    """Drop the developer's own settings, before collection and for every process that a test starts."""
    for name in [name for name in os.environ if name.startswith("INV_ENVS_")]:
        del os.environ[name]


@pytest.fixture(scope="session", autouse=True)
def clock():
    """Time stands still for progress lines and for the supplier search, until a test calls `advance`."""
    clock = ManualClock()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress, "time", clock)
        patch.setattr(progress, "threading", SimpleNamespace(Thread=threading.Thread, Event=clock.event))
        patch.setattr(search, "time", clock)
        yield clock


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests solve everything afresh, and leave the user's cache alone."""
    os.environ["INV_ENVS_CACHE"] = str(tmp_path_factory.mktemp("solutions"))


@pytest.fixture
def many_threads(monkeypatch):
    """Once called, even the smallest work is cut into pieces for three threads."""

    def start():
        monkeypatch.setenv("INV_ENVS_THREADS", "3")
        monkeypatch.setattr(threads, "THREAD_OPERATIONS", 1)
        monkeypatch.setattr(threads, "PIECE_OPERATIONS", (1, 1))

    monkeypatch.setenv("INV_ENVS_THREADS", "1")
    return start


def group_of(item):
    """The family of the env that a test is about, or else its folder or file."""
    group = item.path.relative_to(TESTS).parts[0]
    given = getattr(getattr(item, "callspec", None), "params", {})
    text = given["page"].read_text(encoding="utf-8") if isinstance(given.get("page"), Path) else ""
    for env_id in [given.get("env_id"), *re.findall(r'gym\.make\("(\w+-v\d+)"', text)]:
        if group.endswith(".py") and env_id in registry.env_ids():
            group = registry.entry(env_id).model_class.__module__.split(".")[2]
    return SHARED_KERNELS.get(group, group)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a family in one process, so that its kernels compile and its instances are solved once."""
    groups = {item: group_of(item) for item in items}
    order = list(dict.fromkeys([*LONGEST_FIRST, *groups.values()]))
    items.sort(key=lambda item: order.index(groups[item]))
    for item, group in groups.items():
        item.add_marker(pytest.mark.xdist_group(group))
