import csv

import numpy as np
import pytest

from inv_envs import ParameterError
from inv_envs.agents.core.policy import Agent, Rule
from inv_envs.baselines import policy_table as module
from inv_envs.baselines.policy_table import policy_table
from inv_envs.core.model import Decision, Dynamics, Model, Variable


def transition(state, action, noise, info):
    state[:, 0] = np.maximum(state[:, 0] + action[:, 0] - noise[:, 0], 0)
    info[:] = 0


class Shelf(Model):
    """Starts with 3 units, and sells one in a quarter of the periods."""

    horizon: int | None = None
    declared: bool = True

    def build_dynamics(self):
        parts = (Variable("=stock", 0, 3),), (Decision("order", 3),), ("cost",)
        noise = ([0.75, 0.25],) if self.declared else None
        return Dynamics(transition, (), *parts, horizon=self.horizon, noise=noise)

    def start(self, rng, envs):
        return np.full((envs, 1), 3.0)


class Undeclared(Shelf):
    def draw(self, rng, steps, envs):
        return rng.random((steps, envs, 1)) < 0.25


class Smooth(Shelf):
    def draw(self, rng, steps, envs):
        return rng.random((steps, envs, 1))


def table_of(model):
    """Of the rule that orders 2 units when none is left."""
    return policy_table(Agent("rule", Rule(lambda seen: 2 * (seen[:, 0] == 0)), model, False))


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(module, "_SAMPLES", 50_000)


@pytest.mark.parametrize(("kind", "tolerance"), [(Shelf, 1e-11), (Undeclared, 0.01)])
@pytest.mark.parametrize(
    ("horizon", "rows"),
    [
        (None, [[0, 2, 1 / 8], [1, 0, 1 / 2], [2, 0, 3 / 8], [3, 0, 0]]),  # From the balance equations.
        (3, [[1, 0, 1 / 16], [2, 0, 1 / 4 + 6 / 16], [3, 0, 1 + 3 / 4 + 9 / 16]]),
    ],
)
def test_the_frequencies_are_those_worked_out_by_hand(kind, tolerance, horizon, rows):
    table = table_of(kind(horizon=horizon, declared=kind is Shelf))
    assert table.rows == pytest.approx(np.array(rows), abs=tolerance)
    assert ("simulated" in table.method) == (kind is Undeclared)


def test_a_name_stays_text_in_a_spreadsheet(tmp_path):
    table_of(Shelf()).save(tmp_path / "table.csv")
    lines = (tmp_path / "table.csv").read_text("utf-8-sig").splitlines()
    assert lines[:2] == ["'=stock,order,share_of_periods", "0,2,0.125"]


def test_states_that_never_come_again_are_refused():
    with pytest.raises(ParameterError, match="too many to list"):
        table_of(Smooth(declared=False))


def test_the_optimal_table_earns_the_optimum(command, tmp_path):
    given = "--set", "lead_time=1", "--set", "demand=[0.3, 0.3, 0.4]", "--policy", "table.csv", "--json"
    optimum = command("solve", "LostSales-v0", *given)["value"]
    cost = 0.0
    for row in csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()):
        left = int(row["stock"]) - np.arange(3)
        cost += float(row["share_of_periods"]) * np.maximum(left, -4 * left) @ [0.3, 0.3, 0.4]
    assert -cost == pytest.approx(optimum, rel=0.01)


def test_a_policy_on_beliefs_has_no_table(command, tmp_path):
    error = command("solve", "CensoredDemand-v0", "--instance", "small", "--policy", "table.csv", code=2)
    assert "depends on the history" in error and not (tmp_path / "table.csv").exists()
