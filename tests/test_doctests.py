"""The examples in docstrings print what they show, and all that the packages export has one."""

import doctest
import importlib
import inspect

import gymnasium as gym
import pytest

from inv_envs import registry
from tests.test_packaging import FOLDERS, module_name, sources

PACKAGES = [importlib.import_module(name.replace("/", ".")) for name in FOLDERS.values()]
EXPORTED = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
WITH_EXAMPLES = sorted(
    module_name(path)
    for folder in FOLDERS
    for path in sources(folder)
    if path.suffix == ".py" and ">>> " in path.read_text(encoding="utf-8")
)


def test_each_exported_function_and_class_has_an_example_with_output():
    parse = doctest.DocTestParser().get_examples
    documented = {
        name: any(example.want for example in parse(value.__doc__ or ""))
        for name, value in EXPORTED.items()
        if inspect.isclass(value) or inspect.isroutine(value)
    }
    assert documented and [name for name in documented if not documented[name]] == []


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    known = set(gym.registry)
    try:
        # With no globals, an example works as a user would paste it.
        for example in doctest.DocTestFinder().find(importlib.import_module(module), globs={}):
            runner.run(example)
    finally:
        for env_id in set(gym.registry) - known:
            del gym.registry[env_id]
    assert runner.tries and not runner.failures
