"""Models describe themselves, and `help`, `inv-envs list` and the docs show what they say."""

import copy
import importlib
import inspect
import pickle
import pkgutil
import pydoc
from functools import cached_property

import gymnasium as gym
import numpy as np
import pytest
from pydantic import Field

import inv_envs
import inv_envs.models
from inv_envs.baselines.cli.listing import listing
from inv_envs.core.describe import action_rows, observation_rows, parameter_rows, with_optional_rows
from inv_envs.core.env import InventoryEnv
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.summary import summarize
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.poisson import Seasonal
from inv_envs.registry import entry
from tests import doc_tables as tables

SHIPPED = [each for each in inv_envs.env_ids() if str(entry(each).model).startswith("inv_envs.models.")]
MODULES = [
    *(each.name for each in pkgutil.walk_packages(inv_envs.models.__path__, "inv_envs.models.")),
    *(f"inv_envs.core.{name}" for name in ("model", "env", "vector", "describe", "summary")),
]
MODULES.remove("inv_envs.models.supplier_failure.data")


def shown_by_help(thing):
    return " ".join(pydoc.render_doc(thing, renderer=pydoc.plaintext).split())


@pytest.mark.parametrize("env_id", SHIPPED)
def test_every_field_variable_and_decision_is_described_and_listed(env_id):
    kind = entry(env_id).model_class
    assert [name for name, field in kind.model_fields.items() if not field.description] == []
    listed = " ".join(listing(env_id)[1].split())
    assert all(field.description in listed for field in kind.model_fields.values())
    for parameters in (kind.every_variable, *kind.named_instances.values()):
        dynamics = kind(**parameters).dynamics
        for each in (*dynamics.observed, *dynamics.decisions):
            assert each.description and each.description in listed, each.name


@pytest.mark.parametrize("env_id", SHIPPED)
def test_help_describes_the_model(env_id):
    env = gym.make(env_id).unwrapped
    text, dynamics = shown_by_help(env), env.model.dynamics
    assert type(env.model).__doc__.splitlines()[0] in text
    for each in (*type(env.model).model_fields.values(), *dynamics.observed, *dynamics.decisions):
        assert each.description in text


@pytest.mark.parametrize(("make", "kind"), [(gym.make, InventoryEnv), (gym.make_vec, InventoryVectorEnv)])
def test_help_is_each_envs_own_and_survives_copies(make, kind):
    env, other = (make("LostSales-v0", lead_time=periods, max_order=9).unwrapped for periods in (7, 2))
    for each in (env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert type(each) is kind and each.spec.id == "LostSales-v0"
        assert "lead_time = 7 (0 to 1,000)" in shown_by_help(each)
        assert "due_in_1 ... due_in_6 (0 to 9)" in shown_by_help(each)
    assert "lead_time = 2 " in shown_by_help(other)
    assert "of a model" in inspect.getdoc(kind) and "lead_time" not in shown_by_help(kind)


class Bare(Model):
    size: int = 3
    mixed: tuple[float, ...] = Field(default=(0.5,), description="a | b")

    def build_dynamics(self):
        observed = (Variable("stock_1", 0, self.size), Variable("stock_2", -1, 2), Variable("age", 0, 1))
        return Dynamics(print, (), observed, (Decision("order", self.size),), ("cost",), 1.0)

    def start(self, rng, envs):
        return np.zeros((envs, 3))

    def draw(self, rng, steps, envs):
        return np.zeros((steps, envs, 1))


def test_a_users_model_needs_no_descriptions():
    text = shown_by_help(InventoryEnv(Bare, size=5))
    assert "Discrete(6). order (0 to 5)" in text and "stock_1, stock_2 (0 to 5, -1 to 2) age (0 to 1)" in text
    assert "size = 5 mixed = [0.5] a | b" in text


@pytest.mark.parametrize("env_id", SHIPPED)
def test_the_rows_hold_each_name_once(env_id):
    kind = entry(env_id).model_class
    model = kind(**kind.every_variable)
    assert sorted(name for row in observation_rows(model) for name in row.names) == sorted(
        model.dynamics.observation_names
    )
    assert sum(len(row.names) for row in action_rows(model)) == len(model.dynamics.decisions)


def test_optional_variables_are_listed_in_place_and_without_a_range():
    rows = with_optional_rows(observation_rows, entry("CensoredDemand-v0").model_class())
    assert [(row.label(), row.span) for row in rows] == [
        ("stock", "0 to 10"),
        ("sales", "0 to 10"),
        ("signal", ""),
        ("belief_0 ... belief_10", ""),
    ]


def test_a_parameters_range_comes_from_its_type():
    spans = {row.label(): row.span for row in parameter_rows(LostSales())}
    assert spans == {
        "lead_time": "0 to 1,000",
        "holding_cost": "above 0",
        "lost_sale_cost": "from 0",
        "demand": "",
        "max_order": "1 to 1,000,000",
        "inventory_limit": "1 to 1,000,000",
    }


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Distribution.poisson(5), "poisson(5)"),
        (Distribution.of("poisson(900.5)"), "poisson(900.5)"),
        (Distribution.poisson(2, largest=6), "poisson(2) capped at 6"),
        (Distribution.of("binom(20, 0.3)"), "binom(20, 0.3)"),
        (Distribution.of("randint(2, 5)"), "uniform on 2 to 4"),
        (Distribution.of([0, 0, 1]), "always 2"),
        (Distribution.of([0.5, 0.1, 0.4]), "[0.5, 0.1, 0.4]"),
        (Distribution.of("geom(0.5)"), "mean 2 and sd 1.414, on 1 to 40"),
        ((10,) * 6, "[10] * 6"),
        ((1, 2, 1, 2, 1), "[1, 2, 1, 2, 1]"),
        (list(range(40)), "[0, 1, ..., 39] (40 entries)"),
        (Seasonal(mean=3), "Seasonal(mean=3, amplitude=1, period=6)"),
        ({"curve": "table", "step": None}, '{"curve": "table", "step": None}'),
    ],
)
def test_values_read_well(value, text):
    assert summarize(value) == text


@pytest.mark.parametrize("env_id", SHIPPED)
def test_each_envs_page_has_current_tables(env_id):
    pages = [path.read_text(encoding="utf-8") for path in tables.PAGES.glob("*.md")]
    (page,) = (text for text in pages if text.startswith(f"# {env_id}\n"))
    assert all(f"<!-- generated: {kind} {env_id} -->" in page for kind in tables.TABLES)
    assert tables.refreshed(page) == page, "Run python -m scripts.publish.tables"


def test_a_stale_table_is_rewritten_and_a_broken_marker_refused():
    block = "<!-- generated: parameters Substitution-v0 -->\nstale\n"
    text = tables.refreshed(f"before\n{block}{tables.END}\nafter")
    assert text.startswith("before\n") and text.endswith("\nafter") and "stale" not in text
    assert r"P(switching \| unmet)" in text
    with pytest.raises(inv_envs.ParameterError, match="Each table needs"):
        tables.refreshed(f"{block}prose\n{block}{tables.END}")


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_has_a_docstring(name):
    module, bare = importlib.import_module(name), []
    for public in module.__all__:
        thing = inspect.unwrap(getattr(module, public))
        if (inspect.isclass(thing) or inspect.isfunction(thing)) and not thing.__doc__:
            bare.append(public)
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if member[0] != "_" and isinstance(value, property | cached_property | type(shown_by_help)):
                # An override is covered by the docstring of what it overrides.
                versions = [vars(base)[member] for base in thing.__mro__ if member in vars(base)]
                bare += [] if any(each.__doc__ for each in versions) else [f"{public}.{member}"]
    assert bare == []


@pytest.mark.parametrize("env_id", SHIPPED)
def test_a_familys_package_exports_its_models(env_id):
    kind = entry(env_id).model_class
    package = importlib.import_module(kind.__module__.rpartition(".")[0])
    assert kind.__name__ in package.__all__ and getattr(package, kind.__name__) is kind
