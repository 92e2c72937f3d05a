import json
import subprocess
import sys
from pathlib import Path

import pytest

import inv_envs
from inv_envs.baselines import Sweep, instance_parameters, list_instances, list_suites, suite
from inv_envs.baselines.suites.definitions import DATA
from inv_envs.baselines.suites.instances import HARD
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.registry import entry

MEMBER = "zipkin-poisson-p4-l2"


@pytest.mark.parametrize("name", [each for each in list_suites() if each != HARD])
def test_a_test_beds_members_are_distinct_and_valid(name):
    members = suite(name)
    assert len(members) == len((DATA / f"{name}.csv").read_text("utf-8").splitlines()) - 1
    repeats = 54 if name == "voelkel" else 0  # The paper lists each of 27 untracked cases under three fees.
    assert len({json.dumps(each["parameters"]) for each in members}) == len(members) - repeats
    every = [each["instance"] for each in list_instances(members[0]["env"], suites=True)]
    assert len(set(every)) == len(every) and all(each["source"] for each in members)
    for each in members:
        entry(each["env"]).model_class(**each["parameters"])


def test_hard_is_every_envs_instance_of_that_name(monkeypatch):
    kind = entry("LostSales-v0").model_class
    monkeypatch.setitem(kind.named_instances, HARD, {"lead_time": 1})
    having = [each for each in inv_envs.env_ids() if HARD in entry(each).model_class.named_instances]
    assert [each["env"] for each in suite(HARD)] == having
    (job,) = plan_jobs(Sweep(suites=HARD, envs="LostSales-v0", agents="random"))
    assert (job.instance, job.parameters) == (HARD, {"lead_time": 1})


def test_a_member_is_a_named_instance_that_listings_leave_out(command):
    assert command("solve", "LostSales-v0", "--instance", MEMBER, "--json")["value"] == pytest.approx(
        -4.40, abs=0.005
    )
    assert MEMBER not in command("list", "LostSales-v0") and MEMBER in command("list", "--suite", "Zipkin")
    with pytest.raises(inv_envs.ParameterError, match=f"Did you mean '{MEMBER}'") as refused:
        instance_parameters("LostSales-v0", MEMBER + "x")
    assert len(str(refused.value)) < 400


def test_a_suite_runs_from_a_flag_and_from_a_file(command, tmp_path):
    assert len(plan_jobs(Sweep(suites="zipkin", agents="random"))) == 32
    rest = "--agent", "optimal", "--episodes", "2", "--workers", "1", "--json"
    assert (
        command("benchmark", "--suite", "zipkin", "--instance", "*poisson-p4-l[12]", *rest)["finished"] == 2
    )
    (tmp_path / "sweep.toml").write_text(f'suite = "zipkin"\ninstances = "{MEMBER}"')
    assert command("benchmark", "sweep.toml", *rest)["skipped"] == 1


STORE_TWO = """
import sys
from scripts.publish import solve_instances as script

script.optima_file = lambda home: f"{sys.argv[1]}/{home}.json"
solution = script.solve(script.entry("LostSales-v0").model_class(lead_time=2))
for name in ("small", sys.argv[2]):
    script.store("LostSales-v0", name, solution)
"""


@pytest.mark.slow
def test_storing_an_optimum_leaves_the_others(tmp_path):
    (tmp_path / "None.json").write_text('{"A-v0": {"x": 1}, "LostSales-v0": {"large": 2, "gone": 3}}')
    subprocess.run(
        [sys.executable, "-c", STORE_TWO, tmp_path, MEMBER], cwd=Path(__file__).parents[2], check=True
    )
    own, members = (json.loads((tmp_path / f"{home}.json").read_text()) for home in (None, "zipkin"))
    assert own == {"A-v0": {"x": 1}, "LostSales-v0": {"small": members["LostSales-v0"][MEMBER], "large": 2}}
