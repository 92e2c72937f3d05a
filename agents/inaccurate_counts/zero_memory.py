"""Policies that act on the last count alone, and their exact values (Ortiz, sections 2.4 to 2.7)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.search import hill_climb
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.agents.inaccurate_counts.problem import expected_reward
from inv_envs.agents.pomdp.family import Criterion
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count
from inv_envs.models.inaccurate_counts.model import InaccurateCounts


class _Overstock(Criterion):
    extra: Count


def trust_count(model: InaccurateCounts, *, discount: float | None = None) -> Policy:
    """The policy that is optimal if every count is right (COC*)."""
    return overstock(model, extra=0, discount=discount)


def overstock(model: InaccurateCounts, *, extra: int = 2, discount: float | None = None) -> Policy:
    """`trust_count` with `extra` more units in every order (COC^o; gamma)."""
    options = _Overstock(extra=extra, discount=discount)
    return _rule(model, _level_for_right_counts(model, options.discount), options.extra)


def tuned_count(model: InaccurateCounts, *, discount: float | None = None) -> Policy:
    """`overstock` with the `level` and the `extra` that earn most. At level 0 it is a constant order."""
    discount = Criterion(discount=discount).discount

    @cache
    def value(level: int, extra: int) -> float:
        return zero_memory_value(model, _orders(model, level, extra), discount=discount).value

    def best_level(extra: int, start: int) -> int:
        return hill_climb(lambda at: value(at[0], extra), [start], [(0, model.max_stock)])[0]

    # The good pairs lie on a ridge with local peaks, so every `extra` gets its own level.
    level, pairs = _level_for_right_counts(model, discount), []
    for extra in range(level + 1):
        level = best_level(extra, level)
        pairs.append((level, extra))
    return _rule(model, *max(pairs, key=lambda pair: value(*pair)))


def _level_for_right_counts(model: InaccurateCounts, discount: float | None) -> int:
    """A newsvendor: a unit left over saves its order cost, less its holding cost."""
    leftover = (discount or 1.0) * (model.order_cost - model.holding_cost)
    profit = expected_reward(model)[:, 0] + leftover * model.transitions[:, 0] @ np.arange(
        model.hidden_values
    )
    return int(np.argmax(profit >= profit.max() - 1e-10 * model.price))


def _orders(model: InaccurateCounts, level: int, extra: int) -> Ints:
    shortfall = np.maximum(level - np.arange(model.hidden_values), 0)
    return np.minimum(shortfall + min(extra, model.max_stock), model.max_stock)


def _rule(model: InaccurateCounts, level: int, extra: int) -> Policy:
    orders = _orders(model, level, extra)
    return Rule(
        lambda observation: orders[model.face_value(observation)], level=level, extra=extra, orders=orders
    )


@dataclass(frozen=True)
class ZeroMemoryValue:
    """What a zero-memory policy earns, in money, and how that changes with the error rate.

    Attributes:
        value: The value of the reset state, at the env's error rate.
        sensitivity: The derivative of that value with respect to the error rate, at a rate of 0.
        values: `[stock, count]`: the value from every start (gamma; Lemma 1).
        sensitivities: `[stock, count]`: their derivatives at a rate of 0 (alpha^1; Proposition 1).
    """

    value: float
    sensitivity: float
    values: Floats
    sensitivities: Floats


def zero_memory_value(env: EnvLike, orders: ArrayLike, *, discount: float | None = None) -> ZeroMemoryValue:
    """Evaluate the policy that orders `orders[count]`, such as `make_agent("trust-count", env).orders`."""
    model, _ = unwrap(env)
    if not isinstance(model, InaccurateCounts):
        raise ParameterError(f"env must be InaccurateCounts, not {type(model).__name__}.")
    discount, table = Criterion(discount=discount).discount, _read_orders(model, orders)
    # Both are indexed by the true stock, then the count.
    reward, moves = expected_reward(model)[table].T, model.transitions[table].swapaxes(0, 1)

    def evaluator(counts: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """From `rewards[stock, count]` to the criterion's value, and the values by which starts differ."""
        chain = MarkovChain(np.einsum("sc,scn->sn", counts, moves))

        def evaluate(rewards: Floats) -> tuple[Floats, Floats]:
            mean = (counts * rewards).sum(axis=1)
            if discount is None:
                return moves @ chain.average(mean), rewards + moves @ chain.bias(mean)
            total = rewards + discount * moves @ chain.discounted_values(mean, discount)
            return total, total

        return evaluate

    values, _ = evaluator(model.count_matrix)(reward)
    right = np.eye(model.hidden_values)
    with_right_counts = evaluator(right)
    loss = ((model.wrong_counts - right) * with_right_counts(reward)[1]).sum(axis=1)
    sensitivities, _ = with_right_counts((discount or 1.0) * moves @ loss)
    return ZeroMemoryValue(float(values[0, 0]), float(sensitivities[0, 0]), values, sensitivities)


def _read_orders(model: InaccurateCounts, orders: ArrayLike) -> Ints:
    table = np.asarray(orders)
    if table.shape != (model.hidden_values,) or not np.isin(table, np.arange(model.hidden_values)).all():
        raise ParameterError(
            f"orders must be {model.hidden_values} whole numbers from 0 to {model.max_stock}, one per count."
        )
    return table.astype(np.int64)
