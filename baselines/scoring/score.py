"""The result of `evaluate`."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from inv_envs.agents.core.bounds import describe_kind
from inv_envs.baselines.scoring.gaps import Interval, clearly_ahead
from inv_envs.text import finite_or_none, format_table

__all__ = ["CostlyState", "Score"]

_STORED_ZERO = 1e-4


@dataclass(frozen=True)
class CostlyState:
    """A state in which the agent's action loses money.

    Attributes:
        visits: How often the agent takes this action here, per period or per episode.
        regret: The expected loss from each such action, V*(s) - Q*(s, a), in money.
        share: The fraction of the agent's optimality gap that arises here.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.baselines import evaluate
        >>> env = gym.make("LostSales-v0", lead_time=1)
        >>> score = evaluate(lambda observation: 4, env, episodes=16, steps=200)  # Always order 4 units.
        >>> costliest = score.costliest_states[0]
        >>> costliest.state, costliest.action, costliest.best_action
        ({'stock': 4.0}, {'order': 4.0}, {'order': 6.0})
    """

    state: Mapping[str, float]
    action: Mapping[str, float]
    best_action: Mapping[str, float]
    visits: float
    regret: float
    share: float


@dataclass(frozen=True)
class Score:
    """An agent's estimated value and optimality gap, with 95% confidence intervals.

    Values are in money and signed like rewards, so costs are negative. The reference is the optimal policy,
    or else the best known one.

    Where a model has no solution and no heuristic, the value is a plain average, and the reference, the
    gap and the loss are None.

    Attributes:
        value: The agent's value: `reference_value` minus the estimated `loss`.
        gap: `loss / abs(reference_value)`. Positive is worse.
        method: "regret", "control-variate", "paired", "simulation" or "exact".
        criterion: "per period" or "per episode".
        reference: The name of the reference policy.
        exact: Whether the reference is proven optimal.
        bound: An upper bound on the optimal value, if the reference is not optimal and one is known.
        gap_to_bound: The gap to `bound`. Up to sampling error, the true optimality gap is no larger.
        simulated_value: The agent's sample mean reward, which `costs` and `revenues` break down. With the
            method "exact" all three are expected values.
        service_level: The share of demand that is served without delay.
        costliest_states: Where the gap comes from, largest share first (methods "regret" and "exact").
        steps: The env steps that were scored; 0 with the method "exact".
        loss: The reference's value minus the agent's. Against a proven optimum it is never negative.
        relative: Whether `gap` is meaningful. It is not without a reference, or when the reference's value
            is near zero; in that case `gap` is 0 or infinite, so read `loss`.
        bound_kind: What the solver's bounds rest on, as in `Solution`; None without a bound.
        confidence: The confidence level of `bound`, if that is statistical.
        deterministic: False if the agent was asked to sample its actions, and not for its likeliest ones.
        beside: On recorded demand, the `value` of each rule and of "hindsight", with the agent's `loss`
            against it and the `loss_interval`.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.baselines import evaluate
        >>> env = gym.make("LostSales-v0", lead_time=1)
        >>> score = evaluate(lambda observation: 4, env, episodes=16, steps=200)  # Always order 4 units.
        >>> score.method, score.exact, score.criterion
        ('regret', True, 'per period')
        >>> round(score.value, 1), round(score.reference_value, 1), round(score.loss, 1)
        (-5.2, -4.0, 1.2)
    """

    value: float
    value_interval: Interval
    gap: float | None
    gap_interval: Interval | None
    method: str
    criterion: str
    reference: str | None
    reference_value: float | None
    exact: bool
    bound: float | None
    gap_to_bound: float | None
    simulated_value: float
    simulated_interval: Interval
    costs: Mapping[str, float]
    revenues: Mapping[str, float]
    service_level: float
    costliest_states: tuple[CostlyState, ...]
    steps: int
    notes: tuple[str, ...]
    loss: float | None = None
    loss_interval: Interval | None = None
    relative: bool = True
    bound_kind: str | None = None
    confidence: float | None = None
    deterministic: bool = True
    beside: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    @property
    def optimal(self) -> bool:
        """Whether the reference is proven optimal, so that no gap is negative."""
        return self.exact

    @property
    def beats_best_known(self) -> bool:
        """Whether the agent is better than a reference that is not optimal, by more than chance."""
        if self.exact or self.loss_interval is None or self.reference_value is None:
            return False
        return clearly_ahead(self.loss_interval, self.reference_value)

    def to_dict(self) -> dict[str, Any]:
        """The score as JSON values."""
        return finite_or_none(dataclasses.asdict(self))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Score":
        """The inverse of `to_dict`."""
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
        }
        values["costliest_states"] = tuple(CostlyState(**each) for each in stored["costliest_states"])
        if (base := stored["reference_value"]) is None:
            return cls(**values)
        if "loss" not in stored:  # The first format.
            low, high = stored["value_interval"]
            values.update(loss=base - stored["value"], loss_interval=(base - high, base - low))
            values["relative"] = stored["gap"] is not None and abs(base) > _STORED_ZERO
            values["bound_kind"] = "proven" if stored["exact"] or stored["bound"] is not None else None
        if stored["gap"] is None:  # JSON has no infinity.
            gap = math.copysign(math.inf, values["loss"])
            values.update(gap=gap, gap_interval=(gap, gap))
        return cls(**values)

    def headline(self) -> str:
        """The main figure as text: the gap if it is meaningful, else the loss, else the value."""
        if self.relative:
            return f"gap {self.gap:z.2%}"
        name, amount = ("value", self.value) if self.loss is None else ("loss", self.loss)
        return f"{name} {amount:z.6g} {self.criterion}"

    def __str__(self) -> str:
        target = "optimum" if self.exact else "best known"
        rows = [("value", f"{self.value:.6g} {self.criterion}")]
        if self.reference is None:
            rows = [("value", self._estimate(rows[0][1], self.value_interval, ".6g"))]
        else:
            kind = describe_kind(self.bound_kind or "proven", self.confidence)
            basis = f"; {kind}" if self.exact and kind != "proven" else ""
            rows.append((target, f"{self.reference_value:.6g} ({self.reference}{basis})"))
            if self.relative:
                rows.append(
                    (f"gap to {target}", self._estimate(f"{self.gap:z.2%}", self.gap_interval, "z.2%"))
                )
            else:
                lost = f"{self.loss:z.6g} {self.criterion}"
                rows.append((f"loss to {target}", self._estimate(lost, self.loss_interval, "z.6g")))
            if self.gap_to_bound is not None:
                rows.append(("gap to bound", f"{self.gap_to_bound:.2%} (bound {self.bound:.6g}, {kind})"))
            elif self.bound is not None:
                rows.append(("bound", f"{self.bound:.6g} ({kind})"))
        for name, other in self.beside.items():
            lost = f"{other['value']:z.6g}; the agent loses {other['loss']:z.4g}"
            rows.append((name, self._estimate(lost, other["loss_interval"], "z.4g")))
        if not self.deterministic:
            rows.append(("actions", "sampled"))
        money = {**self.revenues, **self.costs}
        rows += [(name.replace("_", " "), f"{amount:.5g}") for name, amount in money.items()]
        rows.append(("service level", f"{self.service_level:.2%}"))
        return format_table(rows + [("note", note) for note in self.notes])

    def _estimate(self, figure: str, interval: Interval | None, style: str) -> str:
        if self.method == "exact" and interval is not None and interval[0] == interval[1]:
            return f"{figure} (exact)"
        ends = ", ".join(format(end, style) for end in interval or ())
        return f"{figure}, 95% interval [{ends}] ({self.method})"

    def where(self) -> str:
        """The costliest states as a table, with the agent's action beside the best."""
        if not self.costliest_states:
            if self.method == "regret" or (self.method == "exact" and self.exact and self.loss == 0):
                return "No action lost money."
            return "The costliest states need the solver's Q*, and method='regret' or 'exact'."
        rows = [
            (
                f"{each.share:.1%}",
                f"{each.regret:.4g}",
                *map(_words, (each.action, each.best_action, each.state)),
            )
            for each in self.costliest_states
        ]
        return format_table(rows, ["share of the gap", "regret", "action", "best action", "state"])


def _words(values: Mapping[str, float], most: int = 10) -> str:
    words = [f"{name}={value:.4g}" for name, value in values.items()]
    return " ".join(words if len(words) <= most else [*words[:most], "..."])
