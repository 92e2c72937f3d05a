"""A backtest of many series as text, JSON, CSV files and a picture."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.baselines.backtesting.replay import demand_source
from inv_envs.baselines.backtesting.result import batch_means
from inv_envs.baselines.backtesting.study import TABLE, SeriesStudy
from inv_envs.baselines.policy_table import policy_table
from inv_envs.baselines.spreadsheet import ENCODING, csv_text
from inv_envs.files import atomic_write
from inv_envs.inputs.sales import Sales
from inv_envs.text import format_table

__all__ = ["Saving", "Summary"]

_MOST_ROWS = 100_000
"""An ordering table lists every state up to this many, and otherwise those that the policy reaches."""
_WEEK = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
BEST_RULE = "best rule"


class Saving(NamedTuple):
    """What one policy saves on another in a period, with half its 95% interval, and the other's cost."""

    mean: float
    error: float
    cost: float

    def __str__(self) -> str:
        share = f" ({self.mean / abs(self.cost):z.1%})" if self.cost else ""
        return f"{_money(self.mean)} +/- {_money(self.error) if math.isfinite(self.error) else '?'}{share}"


@dataclass(frozen=True)
class Summary:
    """The studies of all series, which were fitted on `past` and replayed on `future`."""

    studies: Sequence[SeriesStudy]
    past: Sales
    future: Sales
    by_weekday: bool

    @cached_property
    def done(self) -> list[SeriesStudy]:
        """The series that were not skipped."""
        return [each for each in self.studies if each.results]

    @cached_property
    def rivals(self) -> list[str]:
        """The rules that all series have, after the best rule of each."""
        shared = [name for name in self.done[0].results if all(name in each.results for each in self.done)]
        return [BEST_RULE, *(name for name in shared if name != TABLE)]

    def rewards(self, studies: Sequence[SeriesStudy], name: str | None) -> Floats:
        """Each period's money over these series, under a rule or, for None, each one's chosen policy."""
        names = [each.best_rule if name == BEST_RULE else name or each.chosen for each in studies]
        return sum(each.results[own].rewards[0] for each, own in zip(studies, names, strict=True))  # type: ignore[return-value]

    def saving(self, studies: Sequence[SeriesStudy], name: str) -> Saving:
        """What the chosen policies save on a rule. Series share their days, so they are summed first."""
        theirs = self.rewards(studies, name)
        found = batch_means(self.rewards(studies, None) - theirs, self.future.dates)
        return Saving(found.mean, found.error, -float(theirs.mean()))

    def rows(self) -> list[dict[str, Any]]:
        """One record for each series and policy, and one for each series that was skipped."""
        records: list[dict[str, Any]] = []
        for number, each in enumerate(self.studies):
            series, notes = {"series": each.label}, {"notes": " ".join(each.notes)}
            if each.fit is None:
                records.append(series | notes)
                continue
            for name, result in each.results.items():
                saving, policy = self.saving([each], name), each.agents[name].policy
                figures = {
                    "policy": name,
                    "chosen": name == each.chosen,
                    "unit": each.fit.unit,
                    "cost": -result.per_period,
                    "fill_rate": result.fill_rate,
                    "expected_cost": -each.expected[name],
                    "saving_of_chosen": saving.mean,
                    "saving_low": saving.mean - saving.error,
                    "saving_high": saving.mean + saving.error,
                    "parameters_in_counted_units": "" if name == TABLE else _parameters(policy),
                    "file": self._table_name(number) if name == TABLE else "",
                }
                records.append(series | figures | notes)
        return records

    def to_dict(self) -> dict[str, Any]:
        """The results as JSON values, apart from numbers that are not finite."""
        spans = {"fit": self.past.dates, "test": self.future.dates}
        return {name: [str(dates[0]), str(dates[-1])] for name, dates in spans.items()} | {
            "by_weekday": self.by_weekday,
            "cost": -float(self.rewards(self.done, None).mean()),
            "savings": {name: self.saving(self.done, name)._asdict() for name in self.rivals},
            "policies": self.rows(),
        }

    def __str__(self) -> str:
        period, rows = self.future.period, []
        for each in self.done:
            assert each.fit is not None
            result, rule = each.results[each.chosen], each.best_rule
            own = [
                each.label,
                each.fit.unit,
                each.chosen,
                _money(-result.per_period),
                f"{result.fill_rate:.1%}",
            ]
            saving = self.saving([each], rule)
            rows.append(
                [*own, rule, _money(saving.cost), saving] if each.chosen == TABLE else [*own, "", "", ""]
            )
        header = ["series", "unit", "policy", f"cost a {period}", "served", "best rule", "its cost", "saving"]
        savings = {name: self.saving(self.done, name) for name in self.rivals}
        totals = [["chosen policies", _money(-float(self.rewards(self.done, None).mean())), ""]]
        totals += [[name, _money(each.cost), str(each)] for name, each in savings.items()]
        fitted, replayed = (
            f"{len(each.dates):,} {period}s, {each.dates[0]} to {each.dates[-1]}"
            for each in (self.past, self.future)
        )
        demand = (
            "a distribution for each weekday" if self.by_weekday else f"one distribution for all {period}s"
        )
        parts = [
            f"Fitted on {fitted}, with {demand}.\n"
            f"Replayed on {replayed}. Savings are paired, with 95% intervals.",
            format_table(rows, header),
            format_table(totals, ["all series", f"cost a {period}", "saving of the chosen policies"]),
            "\n".join(self._notes()),
        ]
        return "\n\n".join(filter(None, parts))

    def _notes(self) -> list[str]:
        series_of: dict[str, list[str]] = {}
        for each in self.studies:
            for note in each.notes:
                series_of.setdefault(note, []).append(each.label)
        notes = [
            f"{'; '.join(labels) if len(labels) <= 3 else f'{len(labels)} series'}: {note}"
            for note, labels in series_of.items()
        ]
        if len(notes) > 12:
            notes[10:] = [f"The other {len(notes) - 10} notes are in summary.csv."]
        if any(each.fit and each.fit.unit > 1 for each in self.done):
            notes.append(
                "With a unit above 1, policies count and order in that many. Costs are for the real demand."
            )
        return notes

    def save(self, folder: Path) -> None:
        """Write `summary.csv`, the ordering tables under `tables/`, and `backtest.png`."""
        from inv_envs.baselines.backtesting.picture import savings_picture

        records = self.rows()
        header = list(next(each for each in records if "policy" in each))
        cells = ([_cell(record.get(name, "")) for name in header] for record in records)
        _write(folder / "summary.csv", csv_text(header, cells).encode(ENCODING))
        for number, each in enumerate(self.studies):
            if TABLE in each.agents:
                _write(folder / self._table_name(number), _ordering_table(each).encode(ENCODING))
        chosen = self.rewards(self.done, None)
        gains = {name: chosen - self.rewards(self.done, name) for name in self.rivals[1:]}
        tabled = {each.label: self.saving([each], BEST_RULE) for each in self.done if each.chosen == TABLE}
        _write(folder / "backtest.png", savings_picture(self.future.dates, gains, tabled))

    def _table_name(self, number: int) -> str:
        """The number keeps names apart, and the rest is safe on any file system."""
        words = re.sub(r"\W+", "-", self.studies[number].label)[:40].strip("-")
        return f"tables/{number + 1:0{len(str(len(self.studies)))}}-{words}.csv"


def _ordering_table(study: SeriesStudy) -> str:
    """The table's order in each state, in real units."""
    assert study.fit is not None
    agent, dynamics = study.agents[TABLE], study.fit.model.dynamics
    names, day = dynamics.observation_names, demand_source(agent.model).day
    axes = [np.arange(each.low, each.high + 1, dtype=float) for each in dynamics.observed]
    if math.prod(each.size for each in axes) <= _MOST_ROWS:
        states = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    else:
        states = np.array(policy_table(agent).rows[:, : len(names)])
    if day is not None:
        states = states[np.argsort(states[:, names.index(day)], kind="stable")]
    actions = np.reshape(agent.policy.act(states, np.empty((len(states), 0))), (len(states), -1))
    columns: dict[str, list[Any]] = {} if day is None else {day: []}
    for name, values in zip(names, states.T.astype(np.int64), strict=True):
        columns[name] = (
            [_WEEK[each] for each in values] if name == day else (values * study.fit.unit).tolist()
        )
    orders = (actions.T.astype(np.int64) * study.fit.action_unit).tolist()
    header = [*columns, *(each.name for each in dynamics.decisions)]
    return csv_text(header, zip(*columns.values(), *orders, strict=True))


def _parameters(policy: Any) -> str:
    shown = {name: each for name, each in vars(policy).items() if isinstance(each, int | float | tuple)}
    return "; ".join(f"{name}={each}" for name, each in shown.items() if not name.startswith("_"))


def _money(amount: float) -> str:
    return f"{amount:z,.0f}" if abs(amount) >= 1000 else f"{amount:z.4g}"


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:z.8g}") if math.isfinite(value) else ""
    return value


def _write(path: Path, content: bytes) -> None:
    with atomic_write(path) as file:
        file.write(content)
