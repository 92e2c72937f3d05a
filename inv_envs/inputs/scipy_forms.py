"""SciPy's discrete distributions, as objects of either generation or as text."""

import ast
from typing import Any

import numpy as np

from inv_envs.arrays import Floats

__all__ = ["FORMS", "LARGEST_VALUE", "TAIL", "parse", "tabulate"]

TAIL = 1e-12
"""An unbounded distribution is cut where less than this remains; the rest goes on the last value."""
LARGEST_VALUE = 100_000
"""The largest value that a `scipy.stats` distribution, a mapping or a history may reach."""
FORMS = (
    "must be a list of probabilities for 0, 1, 2, ..., a mapping from quantity to probability, "
    "or a discrete scipy.stats distribution"
)
"""What an error says that a distribution should have been."""


def tabulate(given: Any) -> Floats:
    """The probabilities of 0, 1, 2, ... under `stats.binom(9, 0.5)` or `stats.Binomial(n=9, p=0.5)`."""
    try:
        smallest, largest = given.support()
    except (TypeError, AttributeError):
        raise ValueError(f"{FORMS}; this one lacks its arguments, as in poisson(5).") from None
    family, newer = getattr(given, "dist", given), hasattr(given, "icdf")
    if np.size(smallest) != 1 or np.size(given.cdf(0)) != 1:
        raise ValueError(
            "has arrays as arguments, which define several distributions; give each one separately."
        )
    discrete = any("Discrete" in kind.__name__ for kind in type(given).__mro__)
    if not (discrete if newer else hasattr(given, "pmf") and not hasattr(family, "pdf")):
        raise ValueError(f"{FORMS}; this one is continuous.")
    if not smallest >= 0:
        raise ValueError("must be a valid distribution that takes no negative value.")
    above, quantile = (given.ccdf, given.icdf) if newer else (given.sf, given.ppf)
    with np.errstate(all="ignore"):  # SciPy takes the logarithm of 0 for geom(1).
        listed = hasattr(family, "xk")
        if largest > LARGEST_VALUE and (listed or above(LARGEST_VALUE) > TAIL):
            raise ValueError(
                f"reaches beyond {LARGEST_VALUE:,}; count in larger units, or truncate its tail."
            )
        if listed:
            return _listed(family.xk - family.xk[0] + smallest, family.pk)
        last = quantile(1 - TAIL)
        if not (smallest <= last <= LARGEST_VALUE and above(last) <= 1e-6):  # Quantiles fail at the edges.
            last = smallest
            while last < min(largest, LARGEST_VALUE) and above(last) > TAIL:
                last = min(2 * last + 1, largest, LARGEST_VALUE)
        values = np.arange(int(np.ravel(last)[0]) + 1)
        pmf = np.array(given.pmf(values), dtype=float)
        if smallest % 1:
            raise ValueError("must take whole numbers only.")
        pmf[-1] += max(np.ravel(above(values[-1]))[0], 0.0)
    return pmf


def _listed(values: Floats, probabilities: Floats) -> Floats:
    """For `rv_discrete(values=...)`, whose probabilities SciPy has accepted though they may be rounded."""
    if np.any(values % 1):
        raise ValueError("must take whole numbers only.")
    total = probabilities.sum()
    shares = probabilities / (total if abs(total - 1) > 1e-13 else 1)
    return np.asarray(np.bincount(values.astype(np.int64), shares), dtype=float)


def parse(text: str) -> Any:
    """What "nbinom(3, 0.5)", in any letter case, or "{0: 0.5, 4: 0.5}" stands for. Nothing is evaluated."""
    from scipy import stats

    try:
        call = ast.parse(text.strip().lower(), mode="eval").body
        if isinstance(call, ast.Dict):
            return ast.literal_eval(call)
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            family = getattr(stats, "binom" if call.func.id == "binomial" else call.func.id, None)
            if isinstance(family, stats.rv_discrete | stats.rv_continuous):
                # Keywords keep their case: hypergeom has both n and N.
                as_typed: Any = ast.parse(text.strip(), mode="eval").body
                keywords = {str(word.arg): ast.literal_eval(word.value) for word in as_typed.keywords}
                return family(*map(ast.literal_eval, call.args), **keywords)
    except (SyntaxError, TypeError, ValueError):
        pass
    raise ValueError(f'{FORMS}, such as "poisson(5)" or "history:sales.csv", not {text!r}.')
