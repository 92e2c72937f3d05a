"""The examples and scenarios of Ortiz's thesis, for the reproduction script and the tests."""

from itertools import product

import numpy as np

from inv_envs.inputs.distribution import Distribution
from inv_envs.models.censored.one_product import CensoredDemand
from inv_envs.models.censored.two_products import CensoredSubstitution
from inv_envs.models.inaccurate_counts.model import InaccurateCounts
from inv_envs.models.substitution.model import Substitution


def count_example(number: int) -> InaccurateCounts:
    """The two examples of section 2.6, at discount 0.9. They differ in how counts go wrong."""
    error = np.arange(11) - np.arange(11)[:, None]
    # In the first, half of the errors go each way, and an error of 1 is twice as likely as one of 2.
    sides = [np.select([error == sign, error == 2 * sign], [2.0, 1.0]) for sign in (-1, 1)]
    near = sides[0] / np.maximum(sides[0].sum(axis=1, keepdims=True), 1)
    near += sides[1] / np.maximum(sides[1].sum(axis=1, keepdims=True), 1)
    return InaccurateCounts(
        demand=Distribution.of([0, 0.5, 0.45, 0, 0, 0, 0, 0, 0, 0, 0.05]),
        holding_cost=1999,
        order_cost=1000,
        price=3000,
        max_error=10,
        miscount=near / near.sum(axis=1, keepdims=True) if number == 1 else None,
    )


def table_1_case(row: dict[str, str]) -> InaccurateCounts:
    """At discount 0.99."""
    return InaccurateCounts(
        demand=Distribution.of(f"binom(20, {row['success_probability']})"),
        max_stock=20,
        holding_cost=float(row["holding_cost"]),
    )


def censored_scenarios() -> list[CensoredDemand]:
    """The 200 scenarios of section 3.7, at discount 0.95."""
    stays = 0.6, 0.7, 0.8, 0.9, 0.925, 0.95, 0.975, 0.99
    return [
        CensoredDemand(holding_cost=cost, max_jump=jump, stay_probability=stay)
        for cost, jump, stay in product((0.2, 0.3, 0.5, 1, 2), range(1, 6), stays)
    ]


def second_experiment(first_price: float) -> CensoredSubstitution:
    """Of section 4.7, at discount 0.95. The third experiment is the env's default."""
    return CensoredSubstitution(
        max_demand=2,
        substitution_probability=0.8,
        order_cost=(120, 160),
        price=(first_price, 200),
        holding_cost=(3, 5),
    )


def substitution_example(number: int) -> Substitution:
    """Examples 1 and 2 of chapter 5, at discount 0.95."""
    return Substitution(**Substitution.named_instances["tabulated" if number == 1 else "default"])


def myopic_counterexample() -> Substitution:
    """At discount 0.95 the myopic policy is not optimal from the stock (0, 5), against Theorem 4."""
    return Substitution(
        demand=(2, 2),
        order_cost=(50, 190),
        holding_cost=(18, 15),
        price=(128, 245),
        substitution_probability=0.9,
    )
