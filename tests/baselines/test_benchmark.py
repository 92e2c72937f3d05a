import codecs
import csv
import dataclasses
import json
import shutil
from functools import partial
from html.parser import HTMLParser
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from inv_envs import ParameterError, registry
from inv_envs.baselines import Sweep, benchmark, read_sweep, report
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.sweeps.worker import run_job
from inv_envs.models.lost_sales.model import LostSales
from tests.baselines.clusters import loopback_cluster
from tests.baselines.conftest import shorten_scores

OWN = "tests.baselines.own_agents"
DATA = Path(__file__).parent.parent / "data"
TOML = """# A sweep, à la carte
envs = ["LostSales-v0"]
agents = ["optimal", { name = "größer", use = "base-stock", options = { level = 20 } }]
seeds = [0, 1]

[custom."LostSales-v0".short]
lead_time = 1
"""


def sweep(*agents, **more):
    return Sweep(envs="LostSales-v0", instances="small", agents=agents, episodes=8, **more)


def stored(folder):
    """The results, less the times."""
    results = read_results(folder)
    for training in filter(None, (result["training"] for result in results)):
        for each in (training, *training["curve"]):
            del each["seconds"]
    return results


def run_mixed(folder, **where):
    """Run a sweep with every kind of agent that needs no file."""
    ppo = {"use": "ppo", "options": {"envs": 16, "n_steps": 8, "batch_size": 64}}
    config = sweep("optimal", f"<b>={OWN}:steady", "=1+1=random", ppo, seeds=[0, 1], steps=256)
    status = benchmark(config, folder, **where)
    assert (status.total, status.finished, status.failures) == (8, 8, [])
    return folder


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The folder of that sweep's results, scored briefly."""
    with pytest.MonkeyPatch.context() as patch:
        shorten_scores(patch)
        return run_mixed(tmp_path_factory.mktemp("results"), workers=1)


@pytest.mark.slow
def test_worker_processes_and_a_dask_cluster_give_the_results_of_one_process(tmp_path):
    expected = stored(run_mixed(tmp_path / "one", workers=1))
    assert stored(run_mixed(tmp_path / "two", workers=2)) == expected
    with loopback_cluster(workers=2) as cluster:
        assert stored(run_mixed(tmp_path / "dask", scheduler=cluster.scheduler_address)) == expected


def test_an_interrupted_sweep_resumes_with_nothing_lost_or_doubled(tmp_path, brief_scores):
    def interrupt(outcome, status):
        if status.finished == 2:
            raise KeyboardInterrupt

    config = sweep("random", "optimal", "random", seeds=[0, 1, 1])
    with pytest.raises(KeyboardInterrupt):
        benchmark(config, tmp_path / "cut", workers=1, on_outcome=interrupt)
    next((tmp_path / "cut").glob("*/*.json")).write_text('{"format": "inv-en')
    status = benchmark(config, tmp_path / "cut", workers=1)
    assert (status.total, status.skipped, status.finished) == (4, 1, 3)
    benchmark(config, tmp_path / "whole", workers=1)
    assert stored(tmp_path / "cut") == stored(tmp_path / "whole")


def test_an_interrupt_cancels_the_workers_quietly(tmp_path, recwarn):
    def interrupt(outcome, status):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        benchmark(sweep("random", seeds=range(8)), tmp_path, workers=2, on_outcome=interrupt)
    assert len(read_results(tmp_path)) == 1 and not [each for each in recwarn if "joblib" in each.filename]


def test_a_failing_job_and_a_killed_worker_do_not_stop_the_others(tmp_path):
    status = benchmark(sweep(f"{OWN}:broken", f"{OWN}:fatal", "optimal", "random"), tmp_path, workers=2)
    errors = {each.job.agent.partition(":")[2]: each.error for each in status.failures}
    assert "no agent today" in errors.pop("broken") and "died" in errors.pop("fatal") and not errors
    assert [result["job"]["agent"] for result in read_results(tmp_path)] == ["optimal", "random"]
    assert len(list(tmp_path.glob("*/*.error.txt"))) == 2


def test_saved_models_score_as_they_did_in_training(mixed, tmp_path, brief_scores):
    run = next(mixed.glob("*/small-ppo-0-*/run.json")).parent
    assert benchmark(sweep(f"run={run}", f"zip={run}/model.zip"), tmp_path, workers=1).finished == 2
    expected = json.loads(run.with_suffix(".json").read_text())["score"]
    assert [result["score"] for result in read_results(tmp_path)] == [expected] * 2


def test_a_saved_sb3_model_is_scored_where_its_spaces_fit(tmp_path, brief_scores):
    path = tmp_path / "lr=0.1.zip"
    PPO("MlpPolicy", gym.make("LostSales-v0", lead_time=2, normalize=False)).save(path)
    config = sweep(str(path), f"a=b={path}").replace(instances=["small", "default"])
    assert [(job.agent, job.instance) for job in plan_jobs(config)] == [
        (str(path), "small"),
        ("a=b", "small"),
    ]
    assert benchmark(sweep(str(path)), tmp_path, workers=1).finished == 1


def test_a_reused_worker_takes_the_model_that_is_registered_now(monkeypatch):
    class Dear(LostSales):
        lost_sale_cost: float = 9.0

    known = registry.entry("LostSales-v0")
    monkeypatch.setitem(registry._entries, known.id, known)
    monkeypatch.setitem(gym.registry, known.id, gym.registry[known.id])
    (job,) = plan_jobs(sweep("optimal"))
    outcome = run_job(job, ".", dataclasses.replace(known, model=Dear))
    assert outcome.result["score"]["value"] == pytest.approx(-6.09, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"envs": ["LostSales-v0", "LostSale-v0"]}, "Did you mean 'LostSales-v0'"),
        ({"agents": ["random", "miopic"]}, "Did you mean 'myopic'"),
        ({"instances": ["smal"]}, "Did you mean 'small'"),
        ({"seed": [1]}, "Did you mean 'seeds'"),
        ({"agents": [{"use": "ppo", "option": {}}]}, "Did you mean 'options'"),
        ({"agents": [{"use": "ppo", "options": {"gama": 1}}]}, "Did you mean 'gamma'"),
        ({"agents": [{"use": "base-stock", "options": {"levl": 1}}]}, "Did you mean 'level'"),
        ({"custom": {"LostSales-v0": {"small": {"leadtime": 1}}}}, "instance 'small'.*'lead_time'"),
        ({"agents": [f"{OWN}:stedy"]}, "Cannot import"),
        ({"agents": [{"use": f"{OWN}:steady", "options": {"levl": 1}}]}, "Did you mean 'level'"),
        ({"agents": ["os:getcwd"]}, "must take the env"),
        ({"agents": ["runs/none"]}, "neither a folder"),
        ({"agents": [{"use": "base-stock", "options": {"level": "high"}}]}, "level should be"),
        ({"agents": [{"use": "base-stock", "options": {"level": -1}}]}, "level should be"),
        ({"agents": [{"use": "optimal", "options": {"memory_gb": -1}}]}, "memory_gb"),
        ({"agents": [{"use": "ppo", "options": {"batch_size": 1}}]}, "batch_size"),
        ({"agents": [{"use": f"{OWN}:steady", "options": {"level": "high"}}]}, "level should be a number"),
        ({"agents": [{"use": "random", "vec_normalize": "a.pkl"}]}, "applies only to the .zip"),
        ({"custom": {"FinalOrder-v0": {"mine": {}}}}, "FinalOrder-v0, which is not in envs"),
        ({"suites": "zipkn"}, "Did you mean 'zipkin'"),
        ({"suites": "zipkin"}, "matches 'small'"),
        ({"episodes": 10**9}, "episodes"),
        ({"agents": ["sac"]}, "fits none"),
    ],
)
def test_mistakes_are_found_before_any_work(tmp_path, changes, message):
    with pytest.raises(ParameterError, match=message):
        benchmark(sweep("random").replace(**changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(b"", "utf-8-sig"), (b"", "utf-16"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"", "utf-16-le")],
)
def test_a_toml_file_gives_the_same_jobs_however_it_was_saved(tmp_path, mark, encoding, newline):
    (tmp_path / "plain.toml").write_bytes(TOML.encode())
    (tmp_path / "saved.toml").write_bytes(mark + TOML.replace("\n", newline).encode(encoding))
    plain, saved = (plan_jobs(read_sweep(tmp_path / name)) for name in ("plain.toml", "saved.toml"))
    assert saved == plain and len(plain) == 8


@pytest.mark.parametrize(("comment", "encoding"), [("à la carte", "cp1252"), ("表示 ソ", "shift_jis")])
def test_a_code_page_is_fine_in_comments(tmp_path, comment, encoding):
    (tmp_path / "sweep.toml").write_bytes(f"# {comment}\nseeds = [3]  # {comment}\n".encode(encoding))
    assert read_sweep(tmp_path / "sweep.toml").seeds == (3,)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TOML.encode("cp1252"), "line 3 .*code page.*UTF-8"),
        ("seeds\xa0= 1".encode(), "line 1, column 6 has a no-break space"),
        ("\nseeds =\xa01".encode("cp1252"), "line 2, column 8 has a no-break space"),
        ("steps = 50\u202f000".encode(), "narrow no-break space"),
        ("envs = “LostSales-v0”".encode(), "quotation mark"),
        (b"```toml\nseeds = [1]\n```", "line 1, column 1.*reads '```toml'"),
        (rb'agents = "C:\Users\model.zip"', "single quotes"),
        (codecs.BOM_UTF8, "is empty"),
        (b"# seeds = [1]\n", "nothing but comments"),
    ],
)
def test_a_toml_file_is_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "sweep.toml").write_bytes(content)
    with pytest.raises(ParameterError, match=message):
        read_sweep(tmp_path / "sweep.toml")


def test_names_in_capitals_give_the_same_jobs():
    loud = sweep("PPO", "Base-Stock", "REFERENCE").replace(envs="lostsales-V0", instances="Small")
    assert plan_jobs(loud) == plan_jobs(sweep("ppo", "base-stock", "reference"))


def test_narrowing_the_envs_drops_the_others_custom_instances():
    wide = Sweep(agents="random", custom={"FinalOrder-v0": {"mine": {}}})
    assert [job.env for job in plan_jobs(wide.replace(envs="LostSales-v0"))] == ["LostSales-v0"]


def test_a_job_holds_the_probabilities_of_a_sales_history(tmp_path):
    (tmp_path / "sales.csv").write_text("sales\n0\n2\n2\n1\n")
    own = {"LostSales-v0": {"small": {"demand": f"history:{tmp_path / 'sales.csv'}"}}}
    assert plan_jobs(sweep("random", custom=own))[0].parameters == {"demand": [0.25, 0.25, 0.5]}


def test_the_report_pools_seeds_and_keeps_names_as_text(mixed, tmp_path):
    files = {kind: tmp_path / f"report.{kind}" for kind in ("csv", "html", "markdown")}
    report(mixed, **files, tensorboard=tmp_path / "logs")
    rows = {row["agent"]: row for row in csv.DictReader(files["csv"].read_text("utf-8-sig").splitlines())}
    assert set(rows) == {"optimal", "<b>", "'=1+1", "ppo (256 steps)"}
    gaps = [each["score"]["gap"] for each in read_results(mixed) if each["job"]["agent"] == "<b>"]
    interval = stats.t.interval(0.95, 1, np.mean(gaps), stats.sem(gaps))
    assert [float(rows["<b>"][key]) for key in ("gap_low", "gap_high")] == pytest.approx(
        np.maximum(interval, 0)
    )
    assert float(rows["optimal"]["value"]) == pytest.approx(-4.3953, abs=1e-4)

    tags, words, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, given: tags.append((tag, dict(given))), words.append
    page.feed(files["html"].read_text("utf-8"))
    assert {"<b>", "=1+1"} <= set(words) and not {"b", "script", "link"} & {tag for tag, _ in tags}
    assert [given["src"][:15] for tag, given in tags if tag == "img"] == ["data:image/png;"] * 3
    assert r"| \<b\> |" in files["markdown"].read_text("utf-8")
    assert len(list((tmp_path / "logs").glob("*/*/events.*"))) == 2


def test_different_budgets_are_never_pooled(mixed, tmp_path):
    shutil.copytree(mixed, tmp_path, dirs_exist_ok=True)
    benchmark(sweep("optimal").replace(episodes=4), tmp_path, workers=1)
    (leaderboard,) = report(tmp_path)
    assert sorted(len(each.results) for each in leaderboard.standings if "optimal" in each.name) == [1, 2]


def test_markdown_tables_keep_the_text_of_an_existing_file(tmp_path):
    notes = tmp_path / "notes.md"
    notes.write_bytes(b"# Caf\xe9\n")
    for _ in range(2):
        report(DATA / "results_format_1", markdown=notes)
    assert notes.read_bytes().startswith(b"# Caf\xe9\n\n<!--") and notes.read_bytes().count(b"## ") == 1


def test_results_stored_in_format_1_still_open(tmp_path):
    (leaderboard,) = report(DATA / "results_format_1", html=tmp_path / "page.html")
    steps = leaderboard.standings[1].results[0]["training"]["steps"]
    assert steps > 50_000  # What was asked for.
    assert [each.name for each in leaderboard.standings] == ["optimal", f"ppo ({steps:,} steps)"]
    assert leaderboard.standings[0].mean("value") == pytest.approx(-4.3953, abs=1e-4)


def test_an_sb3_model_is_scored_with_the_statistics_beside_it(command, tmp_path, brief_scores):
    envs = VecNormalize(DummyVecEnv([lambda: gym.make("LostSales-v0", lead_time=2)]))
    envs.obs_rms.count, envs.obs_rms.mean[:] = 1000, 50
    PPO("MlpPolicy", envs, seed=0).save("model.zip")
    envs.save("elsewhere.bin")
    where = "--instance", "small", "--episodes", "2", "--json"
    score = partial(command, "evaluate", "model.zip", "LostSales-v0", *where)
    run = partial(
        command, "benchmark", "--env", "LostSales-v0", "--agent", "model.zip", "--workers", "1", *where
    )
    bare, given = score()["value"], score("--vec-normalize", "elsewhere.bin")["value"]
    assert bare != given and run()["finished"] == run("--vec-normalize", "elsewhere.bin")["finished"] == 1
    envs.save("vecnormalize.pkl")
    assert (score()["value"], score("--vec-normalize", "none")["value"]) == (given, bare)
    assert run()["finished"] == 1  # The result without statistics is not reused.
    assert sorted(each["score"]["value"] for each in read_results("results")) == sorted([bare, given, given])
