"""A Numba that lacks one of its private parts must still give right results."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numba
import numpy as np
import pytest
from numba.core import caching, cgutils

from inv_envs.agents import solve
from inv_envs.jit import numba_private
from tests.core.test_compile import calling, hits, load  # noqa: F401
from tests.test_packaging import FOLDERS, sources


def test_private_names_stay_in_one_module():
    modules = [path for folder in FOLDERS for path in sources(folder) if path.suffix == ".py"]
    private = re.compile(r"\b_nrt\b|cgutils|_source_stamp|numba\.core|no_c\w+_wrapper")
    assert [path.name for path in modules if private.search(path.read_text())] == ["numba_private.py"]


def test_the_installed_numba_has_them_all():
    assert numba_private.NO_REFCOUNT == {"_nrt": False}
    assert len(numba_private.NO_WRAPPERS) == 2
    assert callable(cgutils.do_boundscheck)


@pytest.mark.slow
def test_a_solver_finds_the_same_optimum_without_the_private_options():
    code = """
import numba.core.cpu as cpu
real = cpu.CPUTargetOptions
cpu.CPUTargetOptions = type("Options", (), {"fastmath": None})
from inv_envs.jit.numba_private import NO_REFCOUNT, NO_WRAPPERS
assert NO_REFCOUNT == NO_WRAPPERS == {}
cpu.CPUTargetOptions = real  # This Numba needs the options for its own functions.
import numba, tempfile
del numba.core.cgutils.do_boundscheck
import gymnasium
from inv_envs.agents import solve
with tempfile.TemporaryDirectory() as numba.config.CACHE_DIR:
    env = gymnasium.make("RandomYieldTracking-v0", lead_time=2, max_order=6, inventory_limit=15)
    print(solve(env, cache=False).value)
"""
    value = float(subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2]))
    env = gym.make("RandomYieldTracking-v0", lead_time=2, max_order=6, inventory_limit=15)
    assert value == pytest.approx(solve(env, cache=False).value, rel=1e-9)


def test_an_intrinsic_compiles_without_the_bounds_check(monkeypatch):
    context, calls = SimpleNamespace(enable_boundscheck=True), []
    monkeypatch.setattr(cgutils, "do_boundscheck", lambda *arguments: calls.append(arguments))
    numba_private.check_bounds(context, "builder", 3, 2)
    monkeypatch.setitem(sys.modules, "numba.core.cgutils", None)
    numba_private.check_bounds(context, "builder", 3, 2)
    assert calls == [(context, "builder", 3, 2)]


def without(patch, kind, attribute):
    """Make new objects of a class lose an attribute."""
    build = kind.__init__

    def __init__(self, *arguments, **keywords):
        build(self, *arguments, **keywords)
        delattr(self, attribute)

    patch.setattr(kind, "__init__", __init__)


def hidden(patch, name):
    """Hide a name from us alone, as if Numba had moved it."""
    find = numba_private.resolve_name
    patch.setattr(numba_private, "resolve_name", lambda wanted: find(wanted + "_gone" * (name in wanted)))


@pytest.mark.parametrize(
    ("remove", "cached"),
    [
        (lambda patch: without(patch, caching.IndexDataCacheFile, "_source_stamp"), True),
        (lambda patch: without(patch, caching.Cache, "_cache_file"), False),
        (lambda patch: patch.delattr(caching.IndexDataCacheFile, "save"), False),
        (lambda patch: patch.delattr(caching, "FunctionCache"), False),
        (lambda patch: hidden(patch, "magic_tuple"), False),
        (lambda patch: hidden(patch, "Dispatcher"), False),
        (lambda patch: hidden(patch, "builtin_registry"), False),
        (lambda patch: hidden(patch, "dumps"), True),
    ],
)
def test_without_a_part_of_the_cache_kernels_are_fresh(load, monkeypatch, remove, cached):  # noqa: F811
    remove(monkeypatch)
    for value in (1, 2, 2):
        g = load(calling("A"), f"A = {value}").g
        assert g(0) == value
    assert hits(g) == cached


def test_a_direct_call_runs_a_kernel_or_a_plain_function():
    def add(total, amount):
        total[0] += amount

    for function in (add, numba.njit(add)):
        direct, total = numba_private.DirectCall(function), np.zeros(1)
        for amount in (1.0, 2.0, 4.0):
            direct.call(total, amount)
        assert total[0] == 7 and (direct.call is function) == (function is add)
