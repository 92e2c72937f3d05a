"""What an exact method is asked, and what it answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from inv_envs.arrays import Bools, Ints
from inv_envs.errors import ParameterError
from inv_envs.models.supplier_failure.model import SupplierFailure

MAX_SUPPLIERS = 16
"""Exact methods list every selection of suppliers."""

TOLERANCE = 1e-7
"""An allocation is proven optimal once a bound comes within this share of its cost."""


@dataclass(frozen=True)
class Result:
    """The best `allocation[product, supplier]` found, its cost, and a proven bound on the least cost."""

    allocation: Ints
    cost: float
    bound: float

    @property
    def proven(self) -> bool:
        return self.cost - self.bound <= TOLERANCE * self.cost


@dataclass(frozen=True)
class Restriction:
    """Exactly these `suppliers` (counted from 1), or exactly `count` of them, get at least one order."""

    suppliers: tuple[int, ...] | None = None
    count: int | None = None

    @classmethod
    def checked(cls, model: SupplierFailure, suppliers: Any = None, count: Any = None) -> "Restriction":
        available = model.market.risk.size
        if model.randomize and (suppliers is not None or count is not None):
            raise ParameterError(
                "suppliers and supplier_count cannot be used with randomize: the demand may be infeasible."
            )
        if suppliers is not None and count is not None:
            raise ParameterError("Give suppliers or supplier_count, not both.")
        if count is not None and not _within(count, available):
            raise ParameterError(
                f"supplier_count must be a whole number from 1 to {available}, not {count!r}."
            )
        if suppliers is None:
            return cls(None, None if count is None else int(count))
        listed = list(suppliers) if isinstance(suppliers, Iterable) else []
        if (
            not listed
            or not all(_within(each, available) for each in listed)
            or len(set(listed)) < len(listed)
        ):
            raise ParameterError(
                f"suppliers must list different numbers from 1 to {available}, not {suppliers!r}."
            )
        return cls(tuple(sorted(map(int, listed))))

    def __bool__(self) -> bool:
        return self.suppliers is not None or self.count is not None

    def __str__(self) -> str:
        return (
            f"supplier_count={self.count}" if self.suppliers is None else f"suppliers={list(self.suppliers)}"
        )

    def offered(self, available: int) -> Bools:
        """The suppliers that may get an order."""
        return np.isin(np.arange(1, available + 1), self.suppliers or range(1, available + 1))

    def allows(self, used: Bools) -> Bools:
        """Whether each row of `used[k, supplier]` meets the restriction."""
        if self.suppliers is not None:
            return (used == self.offered(used.shape[1])).all(axis=1)
        return np.full(len(used), True) if self.count is None else used.sum(axis=1) == self.count

    def refusal(self) -> ParameterError:
        return ParameterError(
            f"No allocation has {self}: capacities, minimum orders and lot sizes do not let exactly "
            "those suppliers share the demand."
        )


def _within(number: Any, available: int) -> bool:
    return isinstance(number, int | np.integer) and number is not True and 1 <= int(number) <= available
