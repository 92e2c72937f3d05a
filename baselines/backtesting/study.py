"""Fitting a model to each series' earlier periods, and comparing its table and rules on the later ones."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inv_envs.agents import make_agent, solve
from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.core.tuning import TUNING_SEED
from inv_envs.baselines.backtesting.fitting import Fit, Product
from inv_envs.baselines.backtesting.replay import replay
from inv_envs.baselines.backtesting.result import Backtest
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.errors import ParameterError, TooLargeError, UnsolvableError
from inv_envs.inputs.sales import DAYS_IN, Sales, as_date

__all__ = ["TABLE", "SeriesStudy", "split", "study_series"]

TABLE = "table"
"""The name of the fitted model's optimal policy, which need not be optimal for the recorded demand."""
_SHIFT = 1.5
"""A change of the mean demand by more than this factor gets a note."""


@dataclass(frozen=True)
class SeriesStudy:
    """The policies of one series, and their results on its later periods.

    Attributes:
        key: The series' key.
        fit: Its model; None if it was skipped, for the reason in `notes`.
        agents: The policies by name, which count in `fit.unit`.
        expected: Each policy's money per period if demand were as fitted.
        results: Each policy's replay, in real units and money but for its `actions`.
        notes: What to know about this series.
    """

    key: tuple[str, ...]
    fit: Fit | None = None
    agents: Mapping[str, Agent] = field(default_factory=dict)
    expected: Mapping[str, float] = field(default_factory=dict)
    results: Mapping[str, Backtest] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The key as one piece of text."""
        return ", ".join(self.key) or "sales"

    @property
    def best_rule(self) -> str:
        """The rule that does best on the fitted demand. The later periods have no say in this choice."""
        return max((name for name in self.expected if name != TABLE), key=self.expected.__getitem__)

    @property
    def chosen(self) -> str:
        """The table, or the best rule where there is no table."""
        return TABLE if TABLE in self.results else self.best_rule


def split(
    sales: Sales, fit_from: Any = None, test_from: Any = None, test_to: Any = None
) -> tuple[Sales, Sales]:
    """The periods to fit on, and those to replay: by default the last quarter. `test_to` is included."""
    if fit_from is not None:
        sales = sales.since(fit_from)
    if test_to is not None:
        sales = sales.before(np.datetime64(as_date(test_to)) + 1)
    if len(sales.dates) < 2:
        raise ParameterError("A backtest needs at least two periods: one to fit on, and one to replay.")
    first = sales.dates[-max(len(sales.dates) // 4, 1)] if test_from is None else test_from
    return sales.before(first), sales.since(first)


def study_series(product: Product, past: Sales, future: Sales, seed: int = 0) -> SeriesStudy:
    """Make one series' table and rules from its `past`, and replay its `future` with each."""
    by_weekday, (past, about_data) = product.uses_weekdays(past), _since_launch(past)
    if by_weekday and not product.uses_weekdays(past):
        about_data.append("It has been on sale too briefly to fit each weekday.")
    before, after = (
        each.values[~each.stockout].sum() / max((~each.stockout).sum(), 1) for each in (past, future)
    )
    if max(before, after) > _SHIFT * min(before, after):
        about_data.append(
            f"The replayed demand is far {'above' if after > before else 'below'} the fitted one, so every "
            "policy is out of date. Try a later --fit-from."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            fit = product.fit(past)
        except ParameterError as error:
            return SeriesStudy(past.keys[0], notes=(f"Skipped: {error}",))
        agents, notes = _agents(fit)
    notes += about_data + [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    expected, results = {}, {}
    for name, agent in agents.items():
        runs = simulate(fit.model, agent.policy, envs=256, steps=280, warmup=56, seed=TUNING_SEED + 1)
        expected[name] = fit.unit * float(runs.mean())
        # An agent rounds what it observes, so it counts the stock to the nearest unit, as a reader would.
        results[name] = replay(AgentOnEnv(agent, fit.model), future, unit=fit.unit, seed=seed)
        notes += results[name].notes
    return SeriesStudy(past.keys[0], fit, agents, expected, results, tuple(dict.fromkeys(notes)))


def _since_launch(sales: Sales) -> tuple[Sales, list[str]]:
    """One series without the periods before it went on sale, and a note if there are any.

    A run of zeros at the start counts as such if chance would all but never put every sale after it.
    """
    sold, periods = np.flatnonzero(sales.values[0]), len(sales.dates)
    if (
        not sold.size
        or (1 - sold[0] / periods) ** sold.size > 1e-6
        or sold[0] < 4 * 7 // DAYS_IN[sales.period]
    ):
        return sales, []
    launch = sales.dates[sold[0]]
    return sales.since(launch), [f"Fitted from {launch} on, since nothing was sold before."]


def _agents(fit: Fit) -> tuple[dict[str, Agent], list[str]]:
    family, agents, notes = family_of(fit.model), {}, []
    if not fit.has_table:
        notes.append("Its table is too large, so it gets the best rule.")
    else:
        try:
            agents[TABLE] = solve(fit.model, cache=False).agent
        except (TooLargeError, UnsolvableError) as error:
            notes.append(f"It gets the best rule, since it has no table: {error}")
    rules = [name for name in family.agents() if name not in family.costly_agents] or ["random"]
    return agents | {name: make_agent(name, fit.model) for name in rules}, notes
