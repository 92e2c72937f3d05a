"""Every env has a `hard` instance, as hard as its page says, and no limit is what makes it so.

A page gives each simple rule's gap in a table, with `hard` in a column's header or at the start of a row.
"""

import json
import re

import pytest

from inv_envs.agents import list_agents, make_agent
from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.baselines import evaluate, instance_parameters, suite
from inv_envs.baselines.cli.commands import app
from inv_envs.baselines.sweeps.benchmark import read_results
from inv_envs.registry import entry
from tests.doc_contests import FAR_OFF, NOT_SIMPLE, instances, stored_report
from tests.doc_tables import PAGES
from tests.envs import SOLVABLE
from tests.raised_limits import raised

ENVS = [each for each in SOLVABLE if entry(each).shipped]
every_env = pytest.mark.parametrize("env_id", ENVS)


def member(env_id):
    rows = [row for row in suite("hard") if row["env"] == env_id]
    assert rows, f"{env_id} has no hard instance"
    return rows[0]


def lower_end(row):
    """A bracket whose policy was only simulated ends at that value."""
    return row["value"] if row["lower"] is None else row["lower"]


def model_of(env_id):
    return entry(env_id).model_class(**member(env_id)["parameters"])


def stored_instances():
    return {each.env: each for each in instances(stored_report())}


def page_of(env_id):
    pages = (path.read_text(encoding="utf-8") for path in PAGES.glob("*.md"))
    return next(page for page in pages if page.startswith(f"# {env_id}\n"))


def hard_cells(page):
    """The cells of the page's tables that are about `hard`, by the other heading that they stand under."""
    for table in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        for row in rows:
            for column, cell in zip(header, row, strict=False):
                if "`hard`" in column:
                    yield row[0].strip("`"), cell
                elif row[0] == "`hard`":
                    yield column.strip("`"), cell


def stated_gaps(env_id):
    """Each simple rule's gap on the env's page, and half a unit of its last digit."""
    model, cells = model_of(env_id), dict(hard_cells(page_of(env_id)))
    rules = [
        name for name in list_agents(model) if name not in {*NOT_SIMPLE, family_of(model).solution_name()}
    ]
    figures = {name: re.match(r"[\d,]*\d(?:\.(\d+))?(?=%)|0\b", cells.get(name, "")) for name in rules}
    assert rules and all(figures.values()), f"The page of {env_id} must give the gaps of {rules} on hard"
    return {
        name: (float(found[0].replace(",", "")) / 100, 0.005 / 10 ** len(found[1] or "") * (found[0] != "0"))
        for name, found in figures.items()
    }


def results(model, agent):
    """One seed pairs a rule's runs under both sets of limits."""
    envs = 256 if model.dynamics.horizon is None else 2048
    return simulate(model, agent.policy, envs=envs, steps=800, warmup=400, seed=14)


@pytest.mark.parametrize("name", ENVS)  # Not `env_id`, so that one process reads the stored results.
def test_the_instance_has_a_source_and_an_answer_far_sharper_than_its_gap(name):
    row, stored = member(name), stored_instances()
    gap = stored[name].rule.mean("gap") if name in stored else min(stated_gaps(name).values())[0]
    assert row["source"] and row["parameters"] == instance_parameters(name, "hard")
    assert row["value"] is not None, "run python -m scripts.publish.solve_instances"
    assert lower_end(row) <= row["value"] <= row["upper"]
    if gap >= FAR_OFF:
        assert row["exact"] or row["upper"] - lower_end(row) <= gap * abs(row["value"]) / 4
    else:
        assert re.search(r"(?<![\d.])3%", page_of(name)), "the page must say that nothing reaches 3%"


@pytest.mark.slow
@every_env
def test_the_rules_are_as_far_off_as_the_page_says_even_with_twice_the_room(env_id, monkeypatch):
    model, row, stated = model_of(env_id), member(env_id), stated_gaps(env_id)
    best, scale, runs = min(stated, key=stated.get), abs(row["value"]), {}
    for name, (gap, rounding) in stated.items():
        agent = make_agent(name, model)
        value = Estimate.of(runs.setdefault(name, results(model, agent)))
        slack = rounding + gap / 20 + 1e-6  # The page's own figure is an estimate too.
        # A short plain average against the stored optimum spares the solve, unless it is blunt or drifts.
        measured = (row["value"] - value.mean) / scale
        error = (1.5 * value.error + row["upper"] - lower_end(row)) / scale
        if (name == best and error > gap / 4) or abs(measured - gap) > error + slack:
            score = evaluate(agent, model, seed=14)
            measured, error = score.gap, score.gap_interval[1] - score.gap_interval[0]
        assert measured == pytest.approx(gap, abs=error + slack), name

    # More room cannot lower the optimum, so a gap stays unless the rule gains by it.
    roomy = raised(model, monkeypatch)
    for name, (gap, _) in stated.items():
        gain = Estimate.of(results(roomy, make_agent(name, roomy)) - runs[name])
        assert gap - (gain.mean - 1.5 * gain.error) / scale >= 0.9 * stated[best][0] - 1e-9, name


@pytest.mark.slow
@every_env
def test_raising_the_limits_makes_room(env_id, monkeypatch):
    def room(model):
        dynamics = model.dynamics
        return sum(each.largest for each in dynamics.decisions) + sum(each.high for each in dynamics.observed)

    model = model_of(env_id)
    assert room(model) < room(raised(model, monkeypatch)) or env_id == "SupplierFailure-v0"


@pytest.mark.slow
def test_the_command_line_runs_the_suite(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    envs = ["BatchSerial-v0", "Substitution-v0"]
    chosen = ["--env", envs[0], "--env", envs[1], "--agent", "optimal", "--seed", "0", "--workers", "1"]
    assert not app(["benchmark", "--suite", "hard", *chosen], standalone_mode=False)
    found = {each["job"]["env"]: each for each in read_results(tmp_path / "results")}
    assert sorted(found) == envs
    for env_id, result in found.items():
        assert result["job"]["instance"] == "hard"
        assert result["score"]["reference_value"] == pytest.approx(member(env_id)["value"])
    capsys.readouterr()
    assert not app(["list", "--suite", "hard", "--json"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(suite("hard")))
