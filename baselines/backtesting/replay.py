"""Replaying recorded demand through any env that has a single demand."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from inv_envs.agents import AgentLike, EnvLike
from inv_envs.agents.core.simulation import Simulation
from inv_envs.arrays import Floats
from inv_envs.baselines.backtesting.recorded import replay_recorded
from inv_envs.baselines.backtesting.result import Backtest
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.core.batch import Batch
from inv_envs.core.model import ByRegime, Model
from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.sales import Sales

__all__ = ["DemandSource", "backtest", "demand_source", "replay"]


def backtest(
    agent: AgentLike,
    env: EnvLike,
    sales: Sales | None = None,
    *,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
    deterministic: bool = True,
    vec_normalize: Any = None,
    batched: bool = False,
) -> Backtest:
    """Run an agent on recorded demand, in the order in which it occurred.

    Each series is one run of the env, with the sales in place of the demand that it would draw. A weekly
    `demand_cycle` is lined up with the dates, with Monday as its first entry.

    Args:
        agent: Anything that `evaluate` takes.
        env: An env with a single demand, and any wrappers that the agent needs.
        sales: The demand to replay, from `read_sales`. Leave it out for RecordedDemand-v0, which has its own.
        start: Variables of the first state, in the model's units. The others start as the env does.
        seed: The seed of all other randomness, such as yields, lead times and sampled actions.
        deterministic: As for `evaluate`.
        vec_normalize: As for `evaluate`.
        batched: As for `evaluate`.

    Example:
        >>> import gymnasium as gym
        >>> import inv_envs
        >>> from inv_envs.agents import solve
        >>> from inv_envs.baselines import backtest
        >>> env = gym.make("LostSales-v0", lead_time=1)
        >>> backtest(solve(env).agent, env, inv_envs.Sales([4, 7, 2, 9, 5], "2025-03-03")).total
        -12.0
    """
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ParameterError(f"seed should be a whole number of at least 0, not {seed!r}.")
    if sales is None:
        if start is not None:
            raise ParameterError(
                "start goes with sales; an env with its own recorded demand has its own start."
            )
        return replay_recorded(
            agent, env, int(seed), deterministic, vec_normalize=vec_normalize, batched=batched
        )
    if not isinstance(sales, Sales):
        raise ParameterError(
            "sales should come from read_sales, or be inv_envs.Sales(quantities, first_date); "
            f"got {sales!r:.60}."
        )
    scored = AgentOnEnv(agent, env, vec_normalize, batched)
    return replay(scored, sales, start=start, seed=int(seed), deterministic=deterministic)


def replay(
    scored: AgentOnEnv,
    sales: Sales,
    *,
    unit: int = 1,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
    deterministic: bool = True,
) -> Backtest:
    """The work of `backtest`. With a `unit`, the model counts in that many, and meets fractions of one."""
    model, periods = scored.model, len(sales.dates)
    dynamics, source, notes = model.dynamics, demand_source(model), list(scored.wrappers.notes)
    if dynamics.horizon is not None and periods > dynamics.horizon:
        raise ParameterError(f"The sales have {periods} periods, but the env ends after {dynamics.horizon}.")
    if not isinstance(start, Mapping | None):
        raise ParameterError(f"start should be a dict from variables to their values, not {start!r:.60}.")
    first = dict(start or {})
    if source.day is not None and source.day not in first:
        is_week = sales.period == "day" and source.days == 7
        low = dynamics.observed[dynamics.observation_names.index(source.day)].low
        first[source.day] = low + sales.dates[0].weekday() * is_week
        if not is_week and source.days > 1:
            notes.append(
                f"The demand's cycle is not a week of days, so its first entry was put on {sales.dates[0]}. "
                f"start={{{source.day!r}: ...}} moves it."
            )
    with scored.seeded(seed):
        envs, actor = scored.with_agent(len(sales), deterministic, watch := scored.familiarity(), seed)
        rows = 0
        for batch in envs.batches():  # Vector wrappers may add envs, which repeat the last series.
            series = np.minimum(np.arange(rows, rows := rows + batch.envs), len(sales) - 1)
            batch.use(cast(Model, _Recorded(model, source.column, sales.values[series].T / unit, first)))
        steps = Simulation(envs, actor, seed).run(periods, states=True)
        taken = [(step.state, step.action.copy(), step.info.copy()) for step in steps]
    states, actions, info = (np.stack(each, axis=-1) for each in zip(*taken, strict=True))
    if not np.allclose(info[dynamics.info_names.index("demand")] * unit, sales.values):
        raise _refusal(model)
    notes += watch.notes()
    if sales.stockout.any():
        notes.append(
            f"{sales.stockout.mean():.1%} of the periods were stock-outs. Their sales stand for the demand, "
            "which understates shortages."
        )
    for variable, values in zip(dynamics.observed, states.swapaxes(0, 1), strict=True):
        if variable.low < 0 and (values <= variable.low).any():
            notes.append(
                f"{variable.name} fell to its limit of {variable.low * unit:g}. The env carries no "
                "backorders beyond it, so their cost is understated."
            )
    named = dict(zip(dynamics.info_names, info * unit, strict=True))
    money = dynamics.money(info) * unit
    return Backtest(money, named, actions.swapaxes(1, 2), sales.keys, sales.dates, tuple(notes))


class DemandSource(NamedTuple):
    """The column of a model's noise that is its demand, and the variable and length of any cycle."""

    column: int
    day: str | None = None
    days: int = 1


def demand_source(model: Model) -> DemandSource:
    """Find the column that `info["demand"]` repeats, by trying the model's transition on some draws."""
    dynamics, rng, envs = model.dynamics, np.random.default_rng(0), 512
    if dynamics.recording is not None:
        raise ParameterError(f"{type(model).__name__} replays its own sales. Give them to gym.make instead.")
    before, drawn = np.array(model.start(rng, envs), float), model.draw(rng, 1, envs)[0]
    noise, action = dynamics.declared_noise.resolve(before, drawn), Batch(model, 1).interface.largest

    def step(given: Floats) -> tuple[Floats, Floats]:
        state, info = before.copy(), np.zeros((len(dynamics.info_names), envs))
        dynamics.apply(state, np.tile(0 * action, (envs, 1)), given, info)
        return state, info[dynamics.info_names.index("demand")]

    after, demand = step(noise)
    for column in np.flatnonzero((noise == demand[:, None]).all(axis=0)).tolist():
        if not np.array_equal(step(noise + (np.arange(noise.shape[1]) == column))[1], demand + 1):
            continue
        declared = dynamics.noise and dynamics.noise[column]
        if not isinstance(declared, ByRegime):
            return DemandSource(column)
        days, day = len(declared.distributions), dynamics.observation_names.index(declared.variable)
        if ((after[:, day] - before[:, day] - 1) % days == 0).all():
            return DemandSource(column, declared.variable, days)
        raise ParameterError(
            f"The demand of {type(model).__name__} depends on {declared.variable}, which does not count the "
            "periods of a cycle, so dates cannot tell its value."
        )
    raise _refusal(model)


def _refusal(model: Model) -> ParameterError:
    return ParameterError(
        f"{type(model).__name__} has no single demand in these settings, so sales cannot be replayed in it: "
        'no column of its noise is the whole of info["demand"]. It has several kinds of demand, or makes its '
        "demand from other random numbers."
    )


class _Recorded:
    """Stands in for a model in a `Batch`: it starts from `first`, and draws the recorded demand."""

    def __init__(self, model: Model, column: int, demand: Floats, first: Mapping[str, float]) -> None:
        self._model, self._column, self._demand, self._first = model, column, demand, first
        self.dynamics = model.dynamics
        if column in self.dynamics.declared_noise.selectors:  # The column holds values, not uniform numbers.
            noise = list(self.dynamics.noise or ())
            noise[column] = Distribution((1.0,))
            self.dynamics = dataclasses.replace(self.dynamics, noise=tuple(noise))

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        batch = Batch(self._model, envs)
        batch.restart(rng, self._first or None)
        return batch.state

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        block = np.array(self._model.draw(rng, steps, envs), float)
        now, self._demand = self._demand[:steps], self._demand[steps:]
        block[: len(now), :, self._column] = now
        return block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)
