"""The distribution of demand from sales, some of which a stock-out cut short."""

import warnings

import numpy as np

from inv_envs.arrays import Bools, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.scipy_forms import LARGEST_VALUE

__all__ = ["TailWarning", "kaplan_meier"]


class TailWarning(UserWarning):
    """The largest sales were a stock-out, so the data cannot say how far demand goes beyond them."""


def kaplan_meier(sales: Ints, stockout: Bools, name: str) -> list[float]:
    """The probabilities of a demand of 0, 1, 2, ..., by Kaplan and Meier's product-limit estimator.

    A stock-out after k units says that demand was k or more. So it counts among the periods whose demand
    passed each smaller value, and says nothing on whether demand stopped at k. The probability that is left
    at the largest sales stays on them, which understates demand if they were a stock-out.
    """
    largest = int(sales.max())
    if largest > LARGEST_VALUE:
        raise ParameterError(
            f"{name}: sales of {largest:,} are above {LARGEST_VALUE:,}; count in larger units."
        )
    if not stockout.any():
        return (np.bincount(sales) / len(sales)).tolist()
    if stockout.all() and not largest:
        raise ParameterError(f"{name}: every period is a stock-out without sales, so the demand is unknown.")
    stopped = np.bincount(sales[~stockout], minlength=largest + 1)[:-1]
    passed = len(sales) - np.cumsum(np.bincount(sales))[:-1]
    at_least = np.cumprod(np.append(1.0, passed / (stopped + passed)))
    if largest and stockout[sales == largest].any():
        warnings.warn(
            f"{name}: the largest sales, {largest}, were a stock-out, so the tail cannot be known. Demand of "
            f"{largest} or more has probability {at_least[-1]:.3g}, and all of it is put on {largest}, which "
            "understates the demand.",
            TailWarning,
            stacklevel=3,
        )
    return (at_least - np.append(at_least[1:], 0.0)).tolist()
