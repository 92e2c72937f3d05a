"""The kernel cache: never stale, never fatal, and no recompiling without need."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

from inv_envs.jit.digest import OpaqueError, digest

HEAD = """
from typing import NamedTuple
import numpy as np
from numba.extending import overload, register_jitable
from inv_envs.jit.compile import kernel
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write the modules `inner` and `outer`, and import them anew as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def load(outer, inner=""):
        for name, text in (("inner", inner), ("outer", outer)):
            (tmp_path / f"{name}.py").write_text(HEAD + text)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("outer")

    yield load
    for name in ("inner", "outer"):
        sys.modules.pop(name, None)


def calling(expression, imports="from inner import *"):
    return f"{imports}\n@kernel\ndef g(x=0):\n    return {expression}\n"


def hits(kernel):
    return sum(kernel.stats.cache_hits.values())


def python(code, folder, **variables):
    env = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    return subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE, text=True)


CHANGES = {
    "constant": (calling("A"), "A = {}"),
    "module attribute": (calling("inner.A", "import inner"), "A = {}"),
    "array": (calling("A[1]"), "A = np.array([0, {}])"),
    "named tuple": (calling("A.a"), "class T(NamedTuple):\n    a: int\nA = T({})"),
    "enum": (calling("E.a.value"), "import enum\nclass E(enum.Enum):\n    a = {}"),
    "callee": (calling("f()"), "@kernel\ndef f():\n    return {}"),
    "callee's constant": (calling("inner.f()", "import inner"), "@kernel\ndef f():\n    return _A\n_A = {}"),
    "callee's default": (calling("f()"), "@kernel\ndef f(a={}):\n    return a"),
    "closure": (calling("f()"), "f = (lambda a: kernel(lambda: a))({})"),
    "jitable": (calling("f()"), "@register_jitable\ndef f():\n    return {}"),
    "overload": (calling("f()"), "def f(): ...\n@overload(f)\ndef _f():\n    return lambda: {}"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_cached_kernel_follows_a_change_in_another_file(load, change):
    outer, inner = CHANGES[change]
    for value, cached in ((1, 0), (1, 1), (2, 0)):
        g = load(outer, inner.format(value)).g
        assert (g(0), hits(g)) == (value, cached)


def test_a_cached_kernel_follows_the_fields_of_an_argument(load):
    for fields, expected in (("a b", 1), ("b a", 2)):
        outer = load(calling("x.a"), f"import collections\nT = collections.namedtuple('T', '{fields}')")
        assert outer.g(outer.T(1, 2)) == expected


def test_words_and_neighbours_may_change_without_compiling(load):
    assert load('@kernel\ndef g():\n    """Old."""\n    return 1').g() == 1
    g = load('B = 3\ndef other(): ...\n@kernel\ndef g():\n    """New\n    text."""\n    return 1  # One.').g
    assert (g(), hits(g)) == (1, 1)


def test_a_callee_from_before_a_change_is_not_saved_as_fresh(load):
    source = "A = {}\n@kernel\ndef f():\n    return A\n" + calling("f()")
    outer = load(source.format(1))
    outer.f()
    outer.A = 2
    assert outer.g(0) == 1  # Numba froze the global in f.
    assert load(source.format(2)).g(0) == 2


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:-99], lambda old: old[:-99] + bytes(99)])
def test_a_damaged_file_is_compiled_again_and_mended(load, tmp_path, damage):
    load(calling("7")).g(0)
    (file,) = (path for path in (tmp_path / "cache").rglob("*") if path.is_file())
    file.write_bytes(damage(file.read_bytes()))
    for cached in (0, 1):
        g = load(calling("7")).g
        assert (g(0), hits(g)) == (7, cached)


def test_a_cache_that_cannot_be_written_is_no_error(load, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    g = load(calling("7")).g
    monkeypatch.setattr(os, "replace", full)
    assert g(0) == 7


def test_processes_that_write_at_once_keep_their_signatures_apart(load, tmp_path):
    kinds = ["int8", "int64", "float32"]
    g = load(calling("x[1]")).g
    code = "import numpy, outer; print(outer.g(numpy.arange(9, dtype='{}')))"
    writers = [python(code.format(kind), tmp_path) for kind in kinds]
    assert [float(writer.communicate()[0]) for writer in writers] == [1, 1, 1]
    assert [g(np.arange(9, dtype=kind)) for kind in kinds] == [1, 1, 1]
    assert hits(g) == 3


def test_a_reloaded_module_runs_its_new_code(load, tmp_path):
    load(calling("f()"), "@kernel\ndef f():\n    return 1")
    python("import outer; outer.g(0)", tmp_path).communicate()
    code = """
import importlib, pathlib, inner, outer
print(outer.g(0))
path = pathlib.Path(inner.__file__)
path.write_text(path.read_text() + "000")
importlib.reload(inner)
print(importlib.reload(outer).g(0))
"""
    assert python(code, tmp_path).communicate()[0].split() == ["1", "1000"]


def test_bounds_are_checked_on_request_though_the_kernel_is_cached(load, tmp_path):
    load(calling("x[2]")).g(np.zeros(9))
    code = "import numpy, outer\ntry: outer.g(numpy.zeros(9)[:2])\nexcept IndexError: print('caught')"
    assert python(code, tmp_path, NUMBA_BOUNDSCHECK="1").communicate()[0] == "caught\n"


def test_a_digest_tells_options_and_like_values_apart(load):
    options = ["", "fastmath=True", "fastmath={'nsz'}", "error_model='numpy'"]
    kernels = [load(f"@kernel({each})\ndef g(x):\n    return x").g for each in options]
    values = [
        *kernels,
        1,
        1.0,
        True,
        "1",
        (1,),
        [1],
        0.0,
        -0.0,
        np.zeros(2),
        np.zeros(2, int),
        np.zeros((1, 2)),
    ]
    assert len(set(map(digest, values))) == len(values)


def test_what_cannot_be_read_has_no_digest_and_no_cache(load):
    inner = "import numba\n@numba.vectorize\ndef f(x):\n    return x + {}"
    for value in (1, 2):
        g = load(calling("f(x)"), inner.format(value)).g
        assert g(0) == value
    with pytest.raises(OpaqueError, match="DUFunc"):
        digest(g)
