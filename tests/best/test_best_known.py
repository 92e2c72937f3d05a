"""What `best_known` picks, its bounds, and the store of pretrained policies."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import inv_envs
from inv_envs import ParameterError, TooLargeError
from inv_envs.agents import best_known, list_agents, make_agent, solve
from inv_envs.agents.best import search, store
from inv_envs.agents.best.trials import VALUING_SEED, trial
from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.resources import Size
from inv_envs.agents.core.simulation import Estimate
from inv_envs.agents.lost_sales import heuristics
from inv_envs.agents.lost_sales.family import LostSalesFamily
from inv_envs.baselines import evaluate, list_instances
from inv_envs.baselines.cli.listing import listing
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.perishable.model import Perishable
from inv_envs.registry import entry
from tests.exact_evaluation import drawn_from, exact_value
from tests.tabular.models import Shop

SMALL = LostSales(lead_time=2)
BRIEF = {"episodes": 16, "steps": 100, "warmup": 50}


def exact(agent):
    return exact_value(SMALL, lambda seen: agent.policy.act(seen, np.empty(0)), [drawn_from(SMALL.demand)])


def holds(solution, value):
    low, high = solution.value_interval
    return abs(solution.value - value) <= high - low


def capped(level):
    return lambda model: heuristics.capped_base_stock(model, level=level, cap=6)


def broken(model):
    raise RuntimeError("no such level")


def test_where_solve_is_exact_it_is_the_optimum(record):
    assert best_known(SMALL).to_dict() == solve(SMALL).to_dict()


def test_the_best_heuristic_wins_and_a_broken_or_costly_one_is_left_out(monkeypatch, tmp_path):
    monkeypatch.setenv("INV_ENVS_CACHE", str(tmp_path))
    optimum = solve(SMALL).value
    agents = {"low": capped(13), "broken": broken, "good": capped(17), "high": capped(20), "myopic-2": None}
    monkeypatch.setattr(LostSalesFamily, "agents", lambda self: agents)
    monkeypatch.setattr(LostSalesFamily, "bound", lambda self: -4.0)
    with pytest.warns(UserWarning, match="broken is left out.*no such level") as caught:
        solution = best_known(SMALL, memory_gb=1e-9)
    assert len(caught) == 1 and solution.agent.name == "good" and not solution.exact
    assert holds(solution, exact(solution.agent)) and solution.value < optimum < solution.upper == -4
    assert "too large" in str(solution) and json.dumps(solution.to_dict(), allow_nan=False)
    agents["low"] = broken  # The race is cached.
    score = evaluate(solution.agent, SMALL, solver_options={"memory_gb": 1e-9}, **BRIEF)
    assert (score.reference, score.gap, score.bound) == ("good", 0, -4)


@pytest.mark.parametrize(("level", "winner"), [(12, "rule"), (16, "best-known")])
def test_a_solvers_inexact_policy_has_to_beat_the_heuristics(monkeypatch, level, winner):
    monkeypatch.setattr(LostSalesFamily, "agents", lambda self: {"rule": capped(14)})
    monkeypatch.setattr(LostSalesFamily, "solve", lambda *_: Answer(-5, -9, -4, exact=False, sampled=True))
    monkeypatch.setattr(LostSalesFamily, "policy", lambda self, _: capped(level)(self.model))
    solution = best_known(SMALL, cache=False)
    assert solution.agent.name == winner and holds(solution, exact(solution.agent))
    assert (solution.lower, solution.upper) == (-9, -4)


def test_a_model_with_no_solver_and_no_heuristic_gets_the_random_agent():
    model = Shop(capacity=8)
    solution = best_known(model, max_transitions=1)
    assert solution.agent.name == "random" and "fitted-pi" in str(solution)
    assert solution.value < solve(model).value < solution.upper == math.inf


def test_the_pretrained_policy_is_found_by_its_parameters(record):
    same = [gym.make("LostSales-v0", lead_time=2, demand=stats.poisson(5)), LostSales(**SMALL.parameters())]
    assert all("pretrained" in list_agents(each) for each in same)
    for other in (SMALL.replace(lost_sale_cost=4.001), SMALL.replace(demand="poisson(5.001)"), Shop()):
        assert "pretrained" not in list_agents(other)
        with pytest.raises(ParameterError, match="No pretrained policy has the parameters"):
            make_agent("pretrained", other)
    assert abs(exact(make_agent("Pretrained", same[0])) - record.value) <= 2 * record.error
    store.write(record, None)
    assert "pretrained" not in list_agents(SMALL) and not record.path("npz").exists()


def test_a_damaged_store_is_named(record):
    record.path("json").write_text(record.model_copy(update={"digest": "0"}).model_dump_json())
    with pytest.raises(ParameterError, match="is not the policy whose value"):
        make_agent("pretrained", SMALL)
    record.path("json").write_text(json.dumps(record.model_dump() | {"version": 2}))
    with pytest.raises(ParameterError, match=r"small\.json is damaged, or needs a newer"):
        list_agents(SMALL)


def test_a_long_solve_gives_way_to_the_stored_optimum_unless_it_is_asked_for(record, monkeypatch):
    optimum = solve(SMALL).value
    agent = make_agent("base-stock", SMALL, level=16)
    monkeypatch.setattr(search, "LONG_SOLVE_BYTES", 0)
    assert best_known(SMALL, quick=False).agent.name == best_known(SMALL, memory_gb=1).agent.name == "optimal"
    assert evaluate(agent, SMALL, method="regret", **BRIEF).method == "regret"
    monkeypatch.setattr(search, "checked_answer", None)
    solution, score = best_known(SMALL), evaluate(agent, SMALL, **BRIEF)
    assert solution.exact and solution.value == pytest.approx(optimum) and solution.agent.name == "pretrained"
    assert (score.exact, score.reference, score.method) == (True, "optimal", "control-variate")
    assert abs(score.loss - (optimum - exact(agent))) <= np.ptp(score.loss_interval)
    assert "stored optimum" in str(score) and "stored optimum" in str(solution)


def test_where_no_table_fits_the_stored_value_stands(unsolved, monkeypatch):
    with pytest.raises(TooLargeError) as refused:
        solve(SMALL)
    assert "best_known(env)" in refused.value.__notes__[0]
    solution = best_known(SMALL)
    assert (solution.agent.name, solution.value, solution.upper) == ("pretrained", unsolved.value, -4)
    assert solution.value_interval == unsolved.value_interval and not solution.exact
    monkeypatch.setattr("inv_envs.baselines.suites.instances.optima_file", lambda: Path("missing.json"))
    assert f"{unsolved.value:.6g} (best known, pretrained) to -4 per period" in listing("LostSales-v0")[1]


def test_an_agent_that_beats_the_best_known_is_told_so(monkeypatch):
    optimal = make_agent("optimal", SMALL)
    monkeypatch.setattr(LostSalesFamily, "size", lambda self: Size(1e15, "All"))
    monkeypatch.setattr(LostSalesFamily, "agents", lambda self: {"weak": capped(14)})
    for agent, beats in ((optimal, True), (make_agent("weak", SMALL), False), (lambda seen: 0, False)):
        score = evaluate(agent, SMALL, **BRIEF)
        assert score.beats_best_known == ("beats the best known policy" in str(score)) == beats


@pytest.mark.parametrize(
    "model",
    [
        LostSales(lead_time=3, demand="poisson(2)", lost_sale_cost=9),
        LostSales(lead_time=3, demand="poisson(2)", max_order=2, inventory_limit=5),
        LostSales(lead_time=1, demand=[0, 0, 1]),
        pytest.param(Perishable(shelf_life=2, lead_time=2, demand="poisson(2)"), marks=pytest.mark.slow),
        pytest.param(
            Perishable(
                shelf_life=2, lead_time=3, demand=[0.5, 0.5], lifo_demand=[0.5, 0.5], inventory_limit=3
            ),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_shorter_lead_time_bounds_the_optimum(model):
    shorter = solve(model.replace(lead_time=model.lead_time - 1))
    assert solve(model).lower <= family_of(model).bound() == pytest.approx(shorter.value, abs=1e-5)
    assert family_of(model.replace(lead_time=0)).bound() is None


def test_every_shipped_record_is_current_and_the_store_is_small():
    kept = set()
    for env_id in inv_envs.env_ids():
        records = store.records(env_id)
        rows = {each["instance"]: each for each in list_instances(env_id, suites=True)} if records else {}
        for name, record in records.items():
            row = rows[name]
            assert record.is_for(row["parameters"]), name
            if record.digest:
                kept.add(record.path("npz"))
                policy = record.policy(entry(env_id).model_class(**row["parameters"]))
                assert bool(policy.value) == (record.training.algorithm == "fitted-pi"), name
                assert record.error <= 5e-4 * abs(record.value), name
                best = min(each for each in (row["upper"], record.upper, math.inf) if each is not None)
                assert record.value - 2 * record.error <= best, name
                if row["exact"]:
                    assert record.optimum == pytest.approx((row["lower"], row["value"], row["upper"])), name
    assert set(store.folder().glob("*.npz")) == kept and sum(each.stat().st_size for each in kept) < 5e6


@pytest.mark.slow
def test_every_shipped_policy_earns_its_value():
    for record in (each for env in inv_envs.env_ids() for each in store.records(env).values() if each.digest):
        model = entry(record.env).model_class(**record.parameters)
        plain = Estimate.of(trial(family_of(model), record.policy(model), VALUING_SEED - 1))
        assert abs(plain.mean - record.value) <= 2 * (plain.error + record.error), record.instance


@pytest.mark.slow
def test_the_script_shares_its_work_resumes_and_keeps_only_winners(tmp_path):
    def start(lead_times, *flags):
        command = [
            sys.executable,
            "-m",
            "scripts.publish.pretrain",
            "--suite",
            "zipkin",
            "--trials",
            "2",
            *flags,
        ]
        return subprocess.Popen(
            [*command, "--instance", f"zipkin-poisson-p4-l[{lead_times}]"],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"INV_ENVS_PRETRAINED": str(tmp_path)},
            stdout=subprocess.PIPE,
            text=True,
        )

    both = "".join(each.communicate()[0] for each in [start(23, "--steps", "1"), start(23, "--steps", "1")])
    assert both.count("not kept") - both.count("was done") == 2 and not list(tmp_path.glob("*.npz"))
    assert start(2, "--steps", "400000", "--again").communicate()[0].count("l2 kept: ") == 1
    assert start(2, "--steps", "400000", "--again").communicate()[0].count("was done, kept") == 1
    assert len(list(tmp_path.glob("*.npz"))) == 1


@pytest.mark.parametrize("env_id", inv_envs.env_ids())
def test_no_shipped_policy_hides_a_solvers_bracket(env_id):
    for row in list_instances(env_id):
        if row["pretrained"] and row["value"] is not None and not row["exact"]:
            family, record = family_of(entry(env_id).model_class(**row["parameters"])), store.records(env_id)
            assert not search.is_long(family) or record[row["instance"]].upper == pytest.approx(row["upper"])
