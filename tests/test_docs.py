"""The manual's examples run, and its links lead somewhere."""

import importlib
import re
import shlex
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import pytest

import inv_envs
from inv_envs import baselines, registry
from inv_envs.baselines import read_sweep
from inv_envs.baselines.cli.commands import app
from inv_envs.baselines.sweeps.planning import plan_jobs
from tests.doc_gaps import stored_gaps, with_stored_gaps

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
ENV_SECTIONS = ["A period", "Parameters", "Observation and actions", "Agents", "Instances", "Limits"]

TRAINING_STEPS = 256


@pytest.fixture
def small_budgets(monkeypatch):
    """Cut training and scoring short, so that the examples can show realistic budgets."""
    scoring, train = importlib.import_module("inv_envs.baselines.scoring.evaluate"), baselines.train
    for name, value in {"EPISODES": 8, "STEPS": 40, "WARMUP": 20}.items():
        monkeypatch.setattr(scoring, name, value)

    def train_briefly(*arguments, steps=None, minutes=None, curve_points=1, **options):
        assert steps is None or minutes is None
        return train(*arguments, steps=TRAINING_STEPS, curve_points=min(curve_points, 1), **options)

    monkeypatch.setattr(baselines, "train", train_briefly)


def learn_briefly(monkeypatch):
    """The same for an example that calls stable-baselines3 itself: one pass over one short rollout."""
    from stable_baselines3 import PPO

    learn = PPO.learn

    def briefly(self, total_timesteps, *arguments, **options):
        self.n_epochs, self.n_steps = 1, min(self.n_steps, TRAINING_STEPS)
        self._setup_model()  # Sizes the rollout buffer anew.
        return learn(self, min(total_timesteps, TRAINING_STEPS), *arguments, **options)

    monkeypatch.setattr(PPO, "learn", briefly)


def run_command(line):
    arguments = shlex.split(line, comments=True)
    if arguments[0] == "benchmark" and arguments[1].startswith("leaderboard/"):  # Hours of work.
        assert plan_jobs(read_sweep(ROOT / arguments[1]))
        return
    for source in (each for each in arguments if each.startswith("leaderboard/")):
        # Pictures take long, so a small pack stands for the real one, which test_leaderboard.py reads.
        assert (ROOT / source).is_file()
        baselines.report(ROOT / "tests" / "data" / "results_format_1", pack=source)
    assert not app(arguments, standalone_mode=False), line


@every_page
def test_the_examples_run(page, tmp_path, monkeypatch, small_budgets):
    if page.name == "recipes.md":
        pytest.skip("It needs other libraries; test_recipes.py runs it.")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs" / "data", "docs/data")
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    monkeypatch.setattr(sys, "path", list(sys.path))
    known, names = set(gym.registry), {"__name__": "example"}
    try:
        for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            if language == "python":
                if "stable_baselines3" in code:
                    learn_briefly(monkeypatch)
                exec(code, names)
            elif language == "toml":
                Path("sweep.toml").write_text(code, encoding="utf-8")
                assert plan_jobs(read_sweep("sweep.toml"))
            elif language in ("sh", "console"):
                for line in re.findall(r"^inv-envs (.*)", code.replace("\\\n", ""), re.MULTILINE):
                    run_command(line)
    finally:
        for env_id in set(gym.registry) - known:
            del gym.registry[env_id]


@every_page
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_env():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [env_id for env_id in registry.env_ids() if f"[{env_id}](docs/envs/" not in readme] == []


@pytest.mark.parametrize("env_id", [each for each in registry.env_ids() if registry.entry(each).shipped])
def test_an_env_has_a_page_of_the_one_shape_and_a_picture_in_the_gallery(env_id):
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    entry = re.search(rf"### \[{env_id}\]\(envs/(.+)\.md\)\n\n!\[.+\]\(img/gallery/\1\.png\)", gallery)
    assert entry, f"docs/gallery.md lacks {env_id}"
    page = (ROOT / "docs" / "envs" / f"{entry[1]}.md").read_text(encoding="utf-8")
    assert page.startswith(f"# {env_id}\n")
    assert re.findall(r"^## (.*)", page, re.MULTILINE) == ENV_SECTIONS


def test_the_gaps_on_the_envs_pages_are_the_stored_ones():
    pages = {path.name: path.read_text(encoding="utf-8") for path in ROOT.glob("docs/envs/*.md")}
    stale = [name for name, page in pages.items() if with_stored_gaps(page) != page]
    assert stale == [], "Run python -m scripts.publish.tables"

    table = "# LostSales-v0\n\n| Name | On `hard` |\n| --- | --- |\n| `myopic` | {} |\n| `unknown` | 1% |\n"
    gap = stored_gaps("LostSales-v0")["hard", "myopic"]
    assert with_stored_gaps(table.format("99%")) == table.format(gap)


def test_the_table_for_choosing_an_env_names_every_env_and_only_their_parameters():
    page, named = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8"), set()
    for envs, parameters in re.findall(r"^\|[^|]+\|([^|]+)\|([^|]+)\|$", page, re.MULTILINE):
        for env_id in re.findall(r"\[(\w+-v\d+)\]", envs):
            named.add(env_id)
            fields = registry.entry(env_id).model_class.model_fields
            assert set(re.findall(r"(?:^ |, )`(\w+)", parameters)) <= set(fields), env_id
    assert named == {each for each in registry.env_ids() if registry.entry(each).shipped}


@pytest.mark.parametrize("name", ["CITATION.cff", "docs/bibliography.md"])
def test_a_citation_names_this_version(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    assert re.findall(r"^ *version\W+([\d.]+)", text, re.MULTILINE) == [inv_envs.__version__]
