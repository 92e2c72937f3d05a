"""The result of `solve`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from inv_envs.agents.core.bounds import BoundKind, describe_kind
from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.values import OptimalValues, no_values
from inv_envs.arrays import Floats
from inv_envs.text import finite_or_none, format_table

__all__ = ["Solution"]


@dataclass(frozen=True)
class Solution:
    """An optimal value, its bounds and its policy. Values are in money, and costs are negative.

    Attributes:
        value: The long-run average per period of a continuing model, or the expected total per episode
            of a finite one. With `discount`, the expected discounted total from the reset state.
        lower: A lower bound on the optimum.
        upper: An upper bound on the optimum.
        exact: Whether the bounds are within 0.1% of the optimum. If not, `value` is the best known.
        stationary_value: With `discount`, the mean value under the policy's stationary distribution.
        agent: The policy.
        discount: The discount factor, if any.
        criterion: What `value` measures, in words.
        details: Other results of the model's solver, such as the number of states. It has the key
            "limits" if a limit that you did not set changes the value.
        bound_kind: "proven"; "numerical", where the bounds rest on a grid whose error is estimated; or
            "statistical", where they rest on a sample.
        confidence: The confidence level of statistical bounds.
        value_interval: The 95% confidence interval of `value`, if it was estimated by simulation.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import solve
        >>> solution = solve(gym.make("LostSales-v0", lead_time=2))
        >>> round(solution.value, 3), solution.criterion, solution.exact
        (-4.395, 'per period', True)
    """

    value: float
    lower: float
    upper: float
    exact: bool
    stationary_value: float | None
    agent: Agent
    discount: float | None
    criterion: str
    details: Mapping[str, Any] = field(default_factory=dict)
    bound_kind: BoundKind = "proven"
    confidence: float | None = None
    value_interval: tuple[float, float] | None = None
    _optimal: OptimalValues | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(
        cls, answer: Answer, agent: Agent, discount: float | None = None, optimal: OptimalValues | None = None
    ) -> "Solution":
        """Build a `Solution` from a solver's `Answer`, its agent and, if it has them, its values."""
        if discount is not None:
            criterion = f"in total, discounted by {discount:g}"
        else:
            criterion = "per period" if agent.model.dynamics.horizon is None else "per episode"
        return cls(
            value=answer.value,
            lower=answer.lower,
            upper=answer.upper,
            exact=answer.exact,
            stationary_value=None if answer.stationary_value is None else float(answer.stationary_value),
            agent=agent,
            discount=discount,
            criterion=criterion,
            details=answer.details,
            bound_kind=answer.bound_kind,
            confidence=answer.confidence,
            value_interval=answer.value_interval,
            _optimal=optimal,
        )

    def values(self, observations: Any) -> Floats:
        """V*, in money, for one observation or a batch, as the solved env gives them.

        It is the optimal expected total from that state on, discounted if the solution is. Under the long-run
        average it is the relative value: the total by which that state beats the start. It is 0 once the
        horizon has ended, and NaN outside the solver's table.

        Raises:
            ParameterError: If the solution has no values. The message says why.

        Example:
            >>> import gymnasium as gym
            >>> from inv_envs.agents import solve
            >>> env = gym.make("LostSales-v0", lead_time=1, normalize=False)
            >>> solve(env).values([[0], [5], [8]]).round(2)
            array([-15.29,   0.  ,   0.06])
        """
        return self._value_functions().values(observations)

    def q_values(self, observations: Any) -> Floats:
        """Q*, in money, as `[observation, *action]`: one axis for each decision.

        Its maximum over the actions is `values`. It is minus infinity for an illegal action, and NaN for a
        state or an action outside the solver's table.

        Example:
            >>> import gymnasium as gym
            >>> from inv_envs.agents import solve
            >>> env = gym.make("LostSales-v0", lead_time=1, normalize=False)
            >>> solve(env).q_values([[5]])[0, 4:8].round(2)
            array([-1.1 , -0.18,  0.  , -0.36])
        """
        return self._value_functions().q_values(observations)

    def _value_functions(self) -> OptimalValues:
        if self._optimal is None:
            hint = " here; solve(env) computes them" if self.exact else ""
            raise no_values(f"its policy is {self.agent.name!r}, and the instance was not solved{hint}")
        return self._optimal

    def to_dict(self) -> dict[str, Any]:
        """The solution as JSON values; a bound that does not exist is None."""
        public = {name: value for name, value in vars(self).items() if name != "_optimal"}
        return finite_or_none(public | {"agent": self.agent.name})

    def __str__(self) -> str:
        name = (
            "optimum" if self.exact else "estimated optimum" if self.agent.name == "optimal" else "best known"
        )
        value = f"{self.value:.7g} {self.criterion}"
        if self.value_interval is not None:
            value += ", 95% interval [{:.7g}, {:.7g}]".format(*self.value_interval)
        kind = "" if self.bound_kind == "proven" else f" ({describe_kind(self.bound_kind, self.confidence)})"
        rows = [
            (name, value),
            ("bounds", f"[{self.lower:.9g}, {self.upper:.9g}]{kind}"),
            ("agent", self.agent.name),
        ]
        if self.stationary_value is not None:
            rows.append(("stationary value", f"{self.stationary_value:.7g}"))
        tables = []
        for name, detail in self.details.items():
            if isinstance(detail, list) and detail and isinstance(detail[0], Mapping):
                cells = [[_show(cell) for cell in row.values()] for row in detail]
                tables.append(format_table(cells, header=[key.replace("_", " ") for key in detail[0]]))
            else:
                rows.append((name.replace("_", " "), _show(detail)))
        return "\n\n".join([format_table(rows), *tables])


def _show(detail: Any) -> str:
    if isinstance(detail, Mapping):
        return ", ".join(f"{name} {_show(value)}" for name, value in detail.items())
    return f"{detail:.7g}" if isinstance(detail, float) else str(detail)
