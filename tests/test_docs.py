"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import gymnasium as gym
import pytest

from inv_envs import registry
from inv_envs.baselines import read_sweep
from inv_envs.baselines.cli import app
from inv_envs.baselines.sweeps.jobs import plan_jobs

ROOT = Path(__file__).resolve().parent.parent
MANUAL = sorted(ROOT.glob("docs/*.md"))
OTHERS = [ROOT / "README.md", *sorted(ROOT.glob("docs/envs/*.md"))]


def named(pages, *marks):
    return [pytest.param(page, id=page.name, marks=marks) for page in pages]


@pytest.mark.parametrize("page", named(MANUAL) + named(OTHERS, pytest.mark.slow))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    monkeypatch.setattr(sys, "path", list(sys.path))
    known, names = set(gym.registry), {"__name__": "example"}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("sweep.toml").write_text(code, encoding="utf-8")
            assert plan_jobs(read_sweep("sweep.toml"))
        elif language == "sh":  # Commands that take long stand in `console` blocks.
            for line in re.findall(r"^inv-envs (.*)", code, re.MULTILINE):
                assert not app(shlex.split(line, comments=True), standalone_mode=False), line
    for env_id in set(gym.registry) - known:
        del gym.registry[env_id]


@pytest.mark.parametrize("page", named(MANUAL + OTHERS))
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_env():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [env_id for env_id in registry.env_ids() if f"[{env_id}](docs/envs/" not in readme] == []
