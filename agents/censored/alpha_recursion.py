"""The finite-horizon recursion on alpha vectors, for small cases (Ortiz, section 3.5.1)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.optimize import linprog

from inv_envs.agents.censored import problem
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.inputs.parameters import Count, Parameters, PositiveCount
from inv_envs.models.censored.one_product import CensoredDemand

MAX_CANDIDATES = 20_000


class _Options(Parameters):
    horizon: PositiveCount
    discount: float | None = Field(gt=0, le=1)
    salvage_value: float
    k: Count | None
    algorithm: Literal[1, 2]


@dataclass(frozen=True)
class FiniteHorizon:
    """The expected total over the horizon, in money, and the first period's policy.

    Attributes:
        value: The value of the reset state.
        known_values: `[stock, last demand]`: the value when the last demand was observed.
        known_levels: `[stock, last demand]`: the level to order up to.
        vectors: `[vector, last demand]` (Gamma). Just after a stock-out, a belief's value is its largest
            product with one of these.
        levels: `[vector]`: the level to order up to where a vector is the best.
    """

    value: float
    known_values: Floats
    known_levels: Ints
    vectors: Floats
    levels: Ints

    def after_stock_out(self, belief: ArrayLike) -> tuple[float, int]:
        """The value of a belief about the last demand, and the level to order up to."""
        values = self.vectors @ np.asarray(belief, dtype=float)
        return float(values.max()), int(self.levels[values.argmax()])


def purge(vectors: Floats) -> Ints:
    """The indices of the vectors that are best at some belief (Lark's filter)."""
    if len(vectors) > MAX_CANDIDATES:
        raise TooLargeError(
            f"More than {MAX_CANDIDATES:,} alpha vectors; use a shorter horizon or a smaller k."
        )
    # The linear programs have absolute tolerances, so their coefficients must not depend on the currency.
    vectors, noise = vectors * (1e3 / (np.abs(vectors).max() or 1.0)), 1e-6
    waiting = np.lexsort(-vectors.T[::-1])
    kept: list[int] = []
    while waiting.size:
        belief = _witness(vectors[waiting[0]], vectors[kept], noise)
        if belief is None:
            waiting = waiting[1:]
            continue
        values = vectors[waiting] @ belief
        kept.append(waiting[np.argmax(values >= values.max() - noise / 10)])
        waiting = waiting[(vectors[waiting] > vectors[kept[-1]] + noise).any(axis=1)]
    return np.array(kept, dtype=np.int64)


def _witness(vector: Floats, rivals: Floats, noise: float) -> Floats | None:
    """A belief at which `vector` beats all `rivals`, if there is one."""
    size = len(vector)
    if not len(rivals):
        return np.full(size, 1 / size)
    result = linprog(
        c=np.append(np.zeros(size), -1),
        A_ub=np.column_stack([rivals - vector, np.ones(len(rivals))]),
        b_ub=np.zeros(len(rivals)),
        A_eq=[np.append(np.ones(size), 0)],
        b_eq=[1],
        bounds=[(0, None)] * size + [(None, None)],
    )
    return np.asarray(result.x[:size]) if -result.fun > noise else None


class _Recursion:
    """One period's operators. `known[stock, demand]` and `vectors` always describe the next period."""

    def __init__(self, model: CensoredDemand, discount: float) -> None:
        self.model, self.discount, self.pomdp = model, discount, problem.build_pomdp(model)
        self.values = np.arange(model.hidden_values)

    def leftover(self, known: Floats) -> Floats:
        """`[level, last demand]`: the period's reward, and the future where some stock is left."""
        left = np.maximum(self.values[:, None] - self.values, 0)
        return (
            self.pomdp.reward + self.discount * (known[left, self.values] * (left > 0)) @ self.model.chain.T
        )

    def censored(self, level: int, vectors: Floats) -> list[Floats]:
        """For each signal, `[vector, last demand]`: the future after a stock-out."""
        model = self.model
        weights = model.signal_matrix.T * (self.values >= level)
        return [self.discount * (vectors * weight) @ model.chain.T for weight in weights if weight.any()]

    def at_known_demand(self, known: Floats, vectors: Floats) -> tuple[Floats, Ints]:
        """The operator H1."""
        future = [
            sum(part.max(axis=0) for part in self.censored(level, vectors)) for level in range(len(known))
        ]
        choices = np.where(self.pomdp.legal[:, :, None], self.leftover(known) + np.array(future), -np.inf)
        return self.pomdp.visible_reward[:, None] + choices.max(axis=1), choices.argmax(axis=1)

    def at_stock_out(self, known: Floats, vectors: Floats, forced: bool = False) -> tuple[Floats, Ints]:
        """The operator H2, purging after each signal; if `forced`, equation 4."""
        leftover, sets, levels = self.leftover(known), [], []
        for level in self.values[-1:] if forced else self.values:
            sums = leftover[level][None]
            for part in self.censored(level, vectors):
                sums = (sums[:, None] + part[purge(part)]).reshape(-1, len(self.values))
                sums = sums[purge(sums)] if self.model.signal != "none" else sums
            sets.append(sums)
            levels += [level] * len(sums)
        kept = purge(np.vstack(sets))
        return np.vstack(sets)[kept], np.array(levels)[kept]


def finite_horizon(
    env: EnvLike,
    horizon: int,
    *,
    discount: float | None = None,
    salvage_value: float = 0.0,
    k: int | None = None,
    algorithm: Literal[1, 2] = 2,
) -> FiniteHorizon:
    """Solve CensoredDemand over `horizon` periods: exactly, or with `k` under the K-design.

    Both of the thesis's algorithms give the same design. Algorithm 2 carries one set of vectors per stage
    from period to period. Algorithm 1 carries the last `k` tables of known values, and rebuilds the sets.
    """
    model, _ = unwrap(env)
    if not isinstance(model, CensoredDemand):
        raise ParameterError(f"env must be CensoredDemand, not {type(model).__name__}.")
    given = _Options(
        horizon=horizon, discount=discount, salvage_value=salvage_value, k=k, algorithm=algorithm
    )
    Resources().require(problem.size(model, max_beliefs=0))
    step = _Recursion(model, given.discount or 1.0)
    # A design whose forced order lies beyond the horizon is the optimum.
    k = None if given.k is None or given.k >= given.horizon else given.k
    known = np.outer(given.salvage_value * step.values, np.ones(model.hidden_values))
    vectors = np.zeros((1, model.hidden_values))
    stages, tables = [vectors] * (1 + (k or 0)), []
    with Resources() as progress:
        for period in range(given.horizon):
            progress.report(f"Period {period + 1:,} of {given.horizon:,}: {len(vectors):,} alpha vectors")
            later, (known, known_levels) = known, step.at_known_demand(known, vectors)
            if k is None:
                vectors, levels = step.at_stock_out(later, vectors)
            elif given.algorithm == 2:
                sets = [step.at_stock_out(later, stages[0], forced=True)]
                sets += [step.at_stock_out(later, stage) for stage in stages[:-1]]
                stages, (vectors, levels) = [each for each, _ in sets], sets[-1]
            else:
                tables.append(later)
                if len(tables) > k:
                    stages[0], levels = step.at_stock_out(tables.pop(0), stages[0], forced=True)
                vectors = stages[0]
                for table in tables:
                    vectors, levels = step.at_stock_out(table, vectors)
    return FiniteHorizon(float(known[0, model.initial_demand]), known, known_levels, vectors, levels)
