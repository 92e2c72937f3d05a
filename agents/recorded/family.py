"""The agents of RecordedDemand-v0, which has no optimum."""

import math
from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np

from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.recorded import rules
from inv_envs.arrays import Floats
from inv_envs.errors import UnsolvableError
from inv_envs.models.recorded import RecordedDemand
from inv_envs.models.recorded.transition import INFO

__all__ = ["RecordedDemandFamily"]

_NO_OPTIMUM = "Recorded demand has no known distribution, so no optimum exists"


class RecordedDemandFamily(Family[RecordedDemand]):
    """Forecast rules, and the cost with hindsight."""

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {
            "tuned-projected-stock": rules.tuned_projected_stock,
            "projected-stock": rules.projected_stock,
            "forecast-base-stock": rules.forecast_base_stock,
            "vn2-benchmark": rules.vn2_benchmark,
        }

    def size(self) -> Size:
        return Size(math.inf, _NO_OPTIMUM)

    def check_solvable(self) -> NoReturn:
        raise UnsolvableError(f"{_NO_OPTIMUM}.")

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        self.check_solvable()

    def policy(self, answer: Answer) -> Policy:
        self.check_solvable()

    def hindsight(self, state: Floats) -> Floats:
        """Orders of any size meet each shortfall exactly, so only the first stock and open orders cost."""
        dynamics, state = self.model.dynamics, state.copy()
        nothing, info = np.zeros((len(state), 1)), np.empty((len(INFO), len(state)))
        money = np.empty((self.model.horizon, len(state)))
        for step in range(self.model.horizon):
            dynamics.advance(state, nothing, np.empty((len(state), 0)), info)
            money[step] = -info[INFO.holding_cost] - info[INFO.lost_sale_cost] * (step < self.model.lead_time)
        return money

    def bound(self) -> float | None:
        if self.model.split == "train":
            return None
        return float(
            self.hindsight(self.model.start_series(np.arange(len(self.model.data)))).sum(axis=0).mean()
        )

    def scoring_episodes(self) -> int:
        series = len(self.model.data)
        return max(series, 2) if self.model.split == "test" else max(1024, 8 * series)
