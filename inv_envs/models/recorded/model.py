"""Lost sales with a lead time, on many series of recorded demand."""

import datetime
import os
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from importlib.resources import as_file, files
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator
from scipy.special import ndtri

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.core.peers import Input, Output, Peer
from inv_envs.core.recording import Recording
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, NonNegative, Positive
from inv_envs.inputs.sales import LARGEST_SALES, Sales, as_date
from inv_envs.inputs.sales_reader import read_sales
from inv_envs.models.recorded.features import feature_variables, features
from inv_envs.models.recorded.forecast import WINDOW, Seasonality
from inv_envs.models.recorded.transition import COUNTERS, INFO, PERIOD, SERIES, Terms, observe, transition

__all__ = ["RecordedDemand", "yaz"]

_EPISODE = {"day": 28, "week": 13}
_POOL = 20
"""Weekly factors need so many series, since each week number recurs only once a year."""
_MOST_NUMBERS = 2 * 10**8
_MEANING = {
    "stock": "On hand, with this period's arrival.",
    "due_in": "The order that arrives in that many periods, up to `lead_time - 1`.",
    "rule_order": "What the agent `projected-stock` would order, before rounding.",
    "order": "The order, in levels. It is multiplied by the level and rounded to whole units.",
}


@cache
def yaz() -> Sales:
    """Seven ingredients of the restaurant Yaz over 765 days, from the package ddop (BSD 3-Clause)."""
    with as_file(files("inv_envs.models.recorded.data") / "yaz.csv") as path:
        return read_sales(path, known=["holiday", "closed"])


def _sales(given: Any) -> Sales | str:
    if isinstance(given, Sales) or (isinstance(given, str) and given == "yaz"):
        return given
    if isinstance(given, Mapping) and "digest" in given:
        return Sales.from_dict(given)
    return read_sales(os.fspath(given).removeprefix("history:") if isinstance(given, str) else given)


def _stored(given: Sales | str) -> Any:
    return given if isinstance(given, str) else given.to_dict()


def _rows(given: Any) -> Any:
    return given if given is None else np.atleast_2d(np.asarray(given)).tolist()


class RecordedDemand(Model):
    """Lost sales with a lead time, for one policy that serves many series of recorded demand.

    ## Description
    An episode replays one series. Each period the agent orders, the recorded demand is served from stock, and
    holding cost is charged on what is left. Quantities are observed and ordered in multiples of the series'
    level: its recent demand per period, or the mean of the forecasts if that is higher, and at least 1.
    Nothing that is observed depends on the demand of this or a later period.

    ## Rewards
    Minus `holding_cost` per unit left after demand, and `lost_sale_cost` per unit of unmet demand. The first
    `warmup` periods cost nothing.

    ## Start
    The training split draws a series and a window before `test_from`; the stock and each open order are
    between 0 and twice their period's forecast. The test split plays the series in turn from `test_from`,
    beginning with the first after a seeded reset, and starts from the forecasts or `initial_state`.

    ## End
    After `episode_length` periods in training, and at the end of the data in the test.
    """

    sales: Annotated[Any, PlainValidator(_sales), PlainSerializer(_stored)] = Field(
        default="yaz", description='The result of `read_sales`, a file that it reads as it is, or `"yaz"`.'
    )
    test_from: Annotated[datetime.date, BeforeValidator(as_date)] | None = Field(
        default=None, description="The first date of the test. By default it has the last fifth of the data."
    )
    split: Literal["train", "test"] = Field(default="train", description="Which periods are played.")
    lead_time: Annotated[int, Field(ge=0, le=52)] = Field(
        default=2, description="The periods from an order to its arrival. With 0 it arrives at once."
    )
    holding_cost: Positive = Field(
        default=0.2, description="Cost per period for each unit left after demand."
    )
    lost_sale_cost: Positive = Field(default=1.0, description="Cost per unit of unmet demand.")
    episode_length: Annotated[int, Field(ge=2)] | None = Field(
        default=None,
        description="The periods of a training episode: by default `warmup` and 28 days or 13 weeks.",
    )
    warmup: Count | None = Field(
        default=None,
        description="The first periods of an episode, which cost nothing. By default `lead_time`, since no "
        "order reaches them.",
    )
    initial_state: Annotated[
        tuple[tuple[Annotated[NonNegative, Field(le=LARGEST_SALES)], ...], ...] | None, BeforeValidator(_rows)
    ] = Field(
        default=None,
        description="The stock and the open orders at `test_from`, in units: one row for each series, one "
        "row for all, or one number.",
    )
    stockouts: Literal["free", "demand"] = Field(
        default="free",
        description="Whether periods that the data marks as stock-outs are free of cost, since their demand "
        "is unknown, or count with their sales as the demand.",
    )
    seasonality: Seasonality | None = Field(
        default=None,
        description='Whose sales give the seasonal factors. By default `"own"` for days; for weeks '
        '`"pooled"` from 20 series on, and otherwise `"none"`.',
    )
    max_order: Annotated[Positive, Field(le=1000)] | None = Field(
        default=None, description="The largest order, in levels. By default `lead_time + 4`."
    )
    whole_orders: bool = Field(default=True, description="Whether orders are rounded to whole units.")

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"lead_time": 0, "episode_length": 7},
        "default": {},
        "large": {"lead_time": 6},
        "test": {"split": "test"},
        "large-test": {"lead_time": 6, "split": "test"},
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        data, first, count = self.data, self.first_test_period, len(self.data.dates)
        needed = self.history + (self.horizon if self.split == "train" else 0)
        span = f"The sales run from {data.dates[0]} to {data.dates[-1]}"
        if first < needed:
            episode = f" and {self.horizon} for an episode" * (self.split == "train")
            raise ValueError(
                f"{span}, and {first} {data.period}s lie before test_from. It takes {self.history} for the "
                f"first forecast{episode}."
            )
        if self.horizon < self.free_periods + 2:
            limit = "episode_length is" if self.split == "train" else f"{span}, so the test's length is"
            raise ValueError(
                f"{limit} {self.horizon}, which leaves under two periods after a "
                f"warmup of {self.free_periods}."
            )
        names = [each.name for each in feature_variables(data, self.lead_time)]
        if len(set(names)) < len(names):
            raise ValueError(
                f"The known columns need names that differ in their letters: {', '.join(data.known)}."
            )
        if len(data) * count * len(names) > _MOST_NUMBERS:
            raise ValueError(
                f"{len(data):,} series of {count:,} periods with {len(names)} observed variables take over "
                f"{8 * _MOST_NUMBERS / 1e9:g} GB. Select fewer series or periods."
            )
        if self.initial_state is not None:
            rows, columns = np.shape(self.initial_state)
            if rows not in (1, len(data)) or (columns != self.slots and (rows, columns) != (1, 1)):
                raise ValueError(
                    f"initial_state has {rows} row(s) of {columns}; give 1 or {len(data)} of {self.slots}: "
                    "the stock, then the orders that are due in 1 to lead_time - 1 periods."
                )
        return self

    @property
    def data(self) -> Sales:
        """The sales, also where `sales` is a name."""
        return self.sales if isinstance(self.sales, Sales) else yaz()

    @property
    def history(self) -> int:
        """The first periods of the data, which only serve the forecasts."""
        return WINDOW[self.data.period]

    @property
    def first_test_period(self) -> int:
        """The number of periods before the test."""
        count = len(self.data.dates)
        return count - count // 5 if self.test_from is None else self.data.periods_before(self.test_from)

    @property
    def periods(self) -> range:
        """The periods of the data that this split plays."""
        first = self.first_test_period
        return range(self.history, first) if self.split == "train" else range(first, len(self.data.dates))

    @property
    def free_periods(self) -> int:
        """`warmup`, or what stands for it if it is left out."""
        return self.lead_time if self.warmup is None else self.warmup

    @property
    def horizon(self) -> int:
        """The periods of an episode."""
        usual = self.free_periods + _EPISODE[self.data.period]
        return self.episode_length or usual if self.split == "train" else len(self.periods)

    @property
    def slots(self) -> int:
        """The number of variables for the stock and the open orders."""
        return max(self.lead_time, 1)

    @property
    def units(self) -> slice:
        """The hidden columns that hold those in units."""
        return slice(-COUNTERS - self.slots, -COUNTERS)

    @property
    def order_limit(self) -> float:
        """`max_order`, or what stands for it if it is left out."""
        return self.max_order or self.lead_time + 4.0

    @property
    def safety_factor(self) -> float:
        """The standard normal quantile of the newsvendor's service level, to three decimals."""
        service_level = self.lost_sale_cost / (self.lost_sale_cost + self.holding_cost)
        return round(float(ndtri(np.clip(service_level, 1e-9, 1 - 1e-9))), 3)

    def for_training(self) -> Self:
        return self if self.split == "train" else self.replace(split="train")

    @cached_property
    def terms(self) -> Terms:
        """The transition's constants. Those of the training split hold no demand of the test."""
        data, periods = self.data, self.periods
        weekly: Seasonality = "pooled" if len(data) >= _POOL else "none"
        seasonality = self.seasonality or ("own" if data.period == "day" else weekly)
        and_last = range(periods.start, periods.stop + 1)
        shown, level = features(data, and_last, self.lead_time, seasonality, self.first_test_period)
        charged = ~data.stockout | (self.stockouts == "demand")
        demand, counted = (
            np.ascontiguousarray(np.pad(each[:, periods], ((0, 0), (0, 1))), dtype=float)
            for each in (data.values, charged)
        )
        limit = 10.0 * max(self.order_limit, self.lead_time + 4.0)
        return Terms(
            self.lead_time,
            self.holding_cost,
            self.lost_sale_cost,
            self.free_periods,
            self.whole_orders,
            self.safety_factor,
            limit,
            demand,
            counted,
            level,
            shown,
        )

    def build_dynamics(self) -> Dynamics:
        def quantity(name: str, center: float, spread: float) -> Variable:
            meaning = _MEANING[name.rstrip("_0123456789")]
            return Variable(name, 0, self.terms.limit, center, spread, integer=False, description=meaning)

        due = [quantity(f"due_in_{periods}", 1, 1) for periods in range(1, self.lead_time)]
        own = quantity("stock", 1.5, 1.5), *due, quantity("rule_order", 1, 0.5)
        # Even the scale of rewards comes from periods that no episode plays.
        usual = max(float(self.data.values[:, : self.history].mean()), 1.0)
        dates = self.data.dates[self.periods.start :] if self.split == "test" else None
        return Dynamics(
            transition=transition,
            constants=tuple(self.terms),
            observed=(*own, *feature_variables(self.data, self.lead_time)),
            decisions=(Decision("order", self.order_limit, continuous=True, description=_MEANING["order"]),),
            info=INFO,
            noise=(),
            hidden=self.slots + COUNTERS,
            horizon=self.horizon,
            recording=Recording(self.data.keys, dates, self.free_periods),
            reward_scale=(self.holding_cost + self.lost_sale_cost) * usual / 4,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        series = rng.integers(len(self.data), size=envs)
        if self.split == "test":
            return self.start_series(series)
        first = rng.integers(len(self.periods) - self.horizon + 1, size=envs)
        return self._begin(series, first, rng.uniform(0, 2, (envs, self.slots)))

    def start_series(self, series: Ints) -> Floats:
        state = self._begin(series, np.zeros_like(series), 1.0)
        if self.initial_state is not None:
            state[:, self.units] = np.broadcast_to(self.initial_state, (len(self.data), self.slots))[series]
            self._observe(state)
        return state

    def _begin(self, series: Ints, first: Ints, shares: Floats | float) -> Floats:
        """States whose stock and open orders are `shares` of the forecasts for their periods."""
        terms, state = self.terms, np.zeros((len(series), len(self.dynamics.observed) + self.dynamics.hidden))
        expected = terms.features[series, first, : self.slots] * terms.level[series, first, None]
        state[:, self.units] = np.rint(shares * expected)
        state[:, SERIES], state[:, PERIOD] = series, first
        self._observe(state)
        return state

    def _observe(self, state: Floats) -> None:
        terms = self.terms
        observe(state, self.lead_time, terms.safety_factor, terms.limit, terms.level, terms.features)

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        """Features cannot be set freely, so those that are given choose among the recorded periods."""
        names, terms = self.dynamics.observation_names, self.terms
        features = {index: name for index, name in enumerate(names[self.slots + 1 :]) if name in given}
        if features:
            wanted = [given[name] for name in features.values()]
            found = np.argwhere(
                np.isclose(terms.features[..., list(features)], wanted, 1e-5, 1e-5).all(axis=2)
            )
            if not len(found):
                raise ParameterError(
                    f"No period of this split has those values of {', '.join(features.values())}."
                )
            state[:, [SERIES, PERIOD]] = rng.choice(found, len(state))
        units = state[:, : self.slots] * terms.level[tuple(state[:, [SERIES, PERIOD]].astype(int).T)][:, None]
        state[:, self.units] = np.rint(units) if self.whole_orders else units
        self._observe(state)

    def unrounded(self) -> Self:
        return self.replace(whole_orders=False)

    def peers(self) -> Sequence[Sequence[Peer]]:
        """One network serves all series. It starts from the order of the rule `projected-stock`."""
        observed = self.dynamics.observed
        inputs = tuple(Input((column,), each.center, each.spread) for column, each in enumerate(observed))
        rule = inputs[self.slots]
        return [[Peer(inputs, (Output(0, rule.center, rule.spread, follows=self.slots, slope=1),))]]

    def level(self, observation: Floats) -> Floats:
        """The level of each of `observation[env, variable]`, in units."""
        return np.exp(observation[:, self.dynamics.observation_names.index("log_level")])

    def overview(self, observation: Floats) -> dict[str, Floats]:
        level, slots = self.level(observation), self.slots
        quantities = observation[:, 0], observation[:, 1:slots].sum(axis=1), observation[:, slots + 1]
        return {
            name: each * level
            for name, each in zip(("stock", "pipeline", "forecast"), quantities, strict=True)
        }
