"""Users' learners and factories in sweeps and on the command line."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import A2C, SAC

from inv_envs import ParameterError
from inv_envs.agents import make_agent
from inv_envs.baselines import Sweep, benchmark, evaluate, learner, report, train
from inv_envs.baselines.reports.tables import as_rows
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.baselines.sweeps.jobs import Outcome
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.sweeps.storage import store, store_plan
from inv_envs.baselines.training.own.code import loaded_code
from tests.baselines.clusters import loopback_cluster

OWN = "tests.baselines.own_agents"
LEARNER = '''
from inv_envs.baselines import learner

@learner(uses_simulator=True)
def constant(task, extra_steps=0):
    """Orders one amount."""
    from lab_orders import ORDER

    envs = task.make_vec(10)
    envs.reset(seed=task.seed)
    task.count(extra_steps)
    task.notes.extend(["It did not converge."] * bool(extra_steps))
    while task.progress < 1:
        envs.step([ORDER] * 10)
    return lambda observation: ORDER
'''


@pytest.fixture
def lab(tmp_path, monkeypatch, brief_scores):
    """A current folder with a learner in two modules."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    Path("lab_learner.py").write_text(LEARNER)
    Path("lab_orders.py").write_text("ORDER = 3")
    yield tmp_path
    for name in ("lab_learner", "lab_orders"):
        sys.modules.pop(name, None)


def sweep(*agents, **more):
    return Sweep(envs="LostSales-v0", instances="small", agents=agents, episodes=4, **more)


def test_an_edit_of_a_learner_or_of_what_it_imports_runs_its_jobs_again(lab):
    def finished():
        status = benchmark(sweep("mine=lab_learner:constant", "random", steps=20), "out", workers=1)
        assert not status.failures, status.failures[0].error
        return status.finished

    assert finished() == 2
    Path("lab_learner.py").write_text(LEARNER.replace("one amount", "a constant") + "# Done.")
    assert finished() == 0
    Path("lab_orders.py").write_text("ORDER = 4")
    assert finished() == 1
    new, old = (each for each in report("out")[0].standings if each.name != "random")
    assert old.name == "mine (20 steps, since edited, uses the simulator)"
    assert "edited" not in new.name and old.results[0]["training"]["curve"][-1]["steps"] == 20
    env = gym.make("LostSales-v0", lead_time=2)
    for standing, order in ((old, 3), (new, 4)):
        assert standing.mean("value") == evaluate(lambda _, order=order: order, env, episodes=4).value
    Path("lab_learner.py").write_text(LEARNER.replace("observation: ORDER", "observation: 5"))
    assert finished() == 1 and not report("out").unfinished


def test_an_edit_during_a_sweep_never_passes_for_the_planned_code(lab):
    def edit(outcome, status):
        Path("lab_orders.py").write_text("ORDER = 4")
        plan_jobs(config)  # As a fresh worker would, this process now has the new code.

    config = sweep("lab_learner:constant", steps=20, seeds=[0, 1])
    (failure,) = benchmark(config, "out", workers=1, on_outcome=edit).failures
    assert "different code" in failure.error


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_report_shows_an_overrun_and_the_learners_notes(lab):
    benchmark(
        sweep({"use": "lab_learner:constant", "options": {"extra_steps": 50}}, steps=20), "out", workers=1
    )
    (row,) = as_rows(found := report("out"))
    assert "It did not converge." in found[0].notes
    assert (row["overrun"], row["uses_simulator"]) == (1.5, True) and "150% over budget" in row["agent"]


def test_the_command_line_trains_a_learner_and_opens_its_run_only_with_trust(lab, command):
    where = "LostSales-v0", "--instance", "small"
    run = command("train", *where, "--agent", "lab_learner:constant", "--steps", "20", "--json")
    assert "LostSales-v0-constant" in run["folder"] and run["steps"] == 20
    assert "trust=true" in command("evaluate", run["folder"], code=2)
    assert command("evaluate", run["folder"], "--option", "trust=true", "--json") == run["score"]
    assert "trained first" in command("evaluate", "lab_learner:constant", code=2)
    with pytest.raises(ParameterError, match="trust=true"):
        plan_jobs(sweep(run["folder"]))
    trusted = {"use": run["folder"], "options": {"trust": True}}
    assert benchmark(sweep(trusted), "out", workers=1).finished == 1


def test_a_sweep_takes_learners_themselves_and_skips_envs_that_a_class_cannot_act_in(lab):
    from lab_learner import constant

    config = Sweep(
        envs=["LostSales-v0", "RandomYieldContinuous-v0"], agents=[constant, {"use": SAC}], steps=9
    )
    assert [(job.env[:4], job.source[-3:], job.kind, job.budget) for job in plan_jobs(config)] == [
        (env, name, "learner", {"steps": 9})
        for env, name in (("Lost", "ant"), ("Rand", "ant"), ("Rand", "SAC"))
    ]
    Path("lab_orders.py").write_text("ORDER = 4")
    assert plan_jobs(sweep(constant)) == plan_jobs(sweep(constant))  # The first call reloads its module.
    for agent, message in (
        (SAC, "SAC rejects this env"),
        ({"use": constant, "options": {"extra_step": 1}}, "Did you mean 'extra_steps'"),
        (learner(lambda task: None), "top level"),
    ):
        with pytest.raises(ParameterError, match=message):
            plan_jobs(sweep(agent))


def test_in_a_script_only_the_code_that_the_learner_uses_counts():
    def digest(old="", new=""):
        script = (
            "RATE, SEEDS = 0.1, [0]\n"
            "class Net:\n    def size(self): return 8\n"
            "@learner\ndef mine(task, depth=2): return lambda: RATE * Net().size()"
        )
        exec(script.replace(old, new), names := {"__name__": "__main__", "learner": learner})
        return loaded_code("__main__", names["mine"])

    assert digest() == digest("[0]", "[0, 1]")
    assert len({digest(), digest("0.1", "0.2"), digest("8", "9"), digest("=2", "=3"), digest("*", "+")}) == 5


@pytest.mark.slow
def test_a_learner_of_a_script_reaches_worker_processes_and_resumes(lab):
    Path("script.py").write_text(
        f"{LEARNER}\nfrom inv_envs.baselines import Sweep, benchmark\n"
        "sweep = Sweep(envs='LostSales-v0', instances='small', agents=constant, steps=20, episodes=4)\n"
        "print(benchmark(sweep, 'out', workers=2))"
    )
    for expected in ("skipped=0, finished=1", "skipped=1, finished=0"):
        done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
        assert expected in done.stdout, done.stdout + done.stderr


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_results_of_learners(lab):
    config = sweep("lab_learner:constant", {"use": A2C, "options": {"envs": 4}}, steps=40)
    benchmark(config, "local", workers=1)
    with loopback_cluster(workers=2) as cluster:
        assert benchmark(config, "dask", scheduler=cluster.scheduler_address).finished == 2
    local, dask = ([each["score"] for each in read_results(folder)] for folder in ("local", "dask"))
    assert local == dask and len(list(lab.glob("dask/*/*/agent.pkl"))) == 2


def test_a_budget_that_an_agent_cannot_use_gets_a_warning():
    with pytest.warns(UserWarning, match=f"steps=1000 does not apply to {OWN}:steady"):
        plan_jobs(sweep(f"{OWN}:steady", "fitted-pi", steps=1000))
    with pytest.warns(UserWarning, match="minutes=2 has no effect"):
        plan_jobs(sweep("optimal", minutes=2))
    with warnings.catch_warnings(action="error", category=UserWarning):
        plan_jobs(sweep("optimal", "fitted-pi", steps=1000))
        plan_jobs(sweep(f"{OWN}:steady"))


class Memorizer:
    """Replays the demands of its training seed, and orders each just in time."""

    def __init__(self, env, seed):
        self._parameters, self._seed = env.unwrapped.model.parameters(), seed

    def predict(self, observations, state=None):
        if state is None:
            state = gym.make_vec("LostSales-v0", len(observations), max_episode_steps=-1, **self._parameters)
            state.reset(seed=self._seed)
        demand = state.step(state.action_space.sample())[4]["demand"]
        stock = state.batch.interface.decode(observations)[:, 0]
        return (demand - stock).astype(int).clip(0, state.single_action_space.n - 1), state


def memorizer(env, seed):
    return Memorizer(env, seed)


@pytest.mark.parametrize("options", [{}, {"seed": 3}])
def test_a_factory_is_never_scored_on_the_demands_of_its_seed(lab, command, options):
    def cost(score):
        return -score["simulated_value"]

    env, source = gym.make("LostSales-v0", lead_time=0), f"{__name__}:memorizer"
    clairvoyant = cost(evaluate(memorizer(env, 3), env, seed=3, episodes=4).to_dict())
    custom = {"LostSales-v0": {"now": {"lead_time": 0}}}
    agent = {"use": source, "options": options}
    config = Sweep(envs="LostSales-v0", instances="now", custom=custom, agents=[agent], seeds=3, episodes=4)
    assert benchmark(config, "out", workers=1).finished == 1
    flags = "LostSales-v0", "--set", "lead_time=0", "--seed", "3", "--episodes", "4", "--json"
    optimum = -evaluate(make_agent("optimal", env), env, episodes=4).value
    for score in (read_results("out")[0]["score"], command("evaluate", source, *flags)):
        assert clairvoyant < optimum < cost(score)


def test_a_released_result_on_the_factorys_own_seed_is_redone_and_replaced(lab):
    config = sweep(f"{OWN}:steady", "random")
    benchmark(config, "now", workers=1)
    released = [replace(job, held_out=False) for job in plan_jobs(config)]
    store_plan(released, lab / "old")
    for job, result in zip(released, reversed(read_results("now")), strict=True):
        del result["scoring_seed"]
        store(Outcome(job, result | {"job": job.to_dict()}), lab / "old")
    status = benchmark(config, "old", workers=1)
    assert (status.skipped, status.finished) == (1, 1)
    assert json.dumps(as_rows(report("old"))) == json.dumps(as_rows(report("now")))


@pytest.mark.slow
def test_the_manuals_dqn_learns():
    page = (Path(__file__).parents[2] / "docs" / "own-learner.md").read_text(encoding="utf-8")
    exec(page.split("```python\n")[1].partition("run = train")[0], names := {"__name__": "example"})
    assert train(gym.make("LostSales-v0", lead_time=2), names["my_dqn"], steps=200_000).score["gap"] < 0.05
