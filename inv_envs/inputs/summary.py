"""Parameter values in a few readable words: `poisson(5)` for 28 probabilities."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

import numpy as np

from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import Parameters
from inv_envs.inputs.sales import Sales

__all__ = ["number", "summarize"]

_WIDTH = 60
"""A list that takes more characters than this loses its middle."""


def summarize(value: Any) -> str:
    """A parameter's value on one line. It is for reading: `Parameters.parameters` gives the exact one."""
    if isinstance(value, Distribution):
        return _distribution(value)
    if isinstance(value, Sales):
        return repr(value)
    if isinstance(value, Parameters):
        kind = type(value)
        # A field that can take only one value is the class's tag.
        names = [name for name, field in kind.model_fields.items() if not _is_tag(field.annotation)]
        if getattr(kind, "summary_omits_defaults", False):
            names = [name for name in names if getattr(value, name) != kind.model_fields[name].default]
        return f"{kind.__name__}({', '.join(f'{name}={summarize(getattr(value, name))}' for name in names)})"
    if isinstance(value, Mapping) and "digest" in value:  # Stored sales.
        return f"<Sales {str(value['digest'])[:12]}>"
    if isinstance(value, Mapping):
        items = [f"{summarize(key)}: {summarize(item)}" for key, item in value.items()]
        if len(items) > 4 and len(", ".join(items)) > 4 * _WIDTH:
            return f"{{{items[0]}, {items[1]}, ..., {items[-1]}}} ({len(items)} entries)"
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list | tuple):
        return _sequence([summarize(item) for item in value])
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())


def number(value: float) -> str:
    """A limit: a whole number in full up to a billion, and any other to four digits."""
    if 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0:.4g}"


def _is_tag(annotation: Any) -> bool:
    return get_origin(annotation) is Literal and len(get_args(annotation)) == 1


def _sequence(items: Sequence[str]) -> str:
    count = len(items)
    if count > 3:
        period = next(n for n in range(1, count + 1) if count % n == 0 and items[n:] == items[: count - n])
        if period < count:
            return f"{_sequence(items[:period])} * {count // period}"
        means = [item.removeprefix("poisson(").removesuffix(")") for item in items]
        if all(item == f"poisson({mean})" for item, mean in zip(items, means, strict=True)):
            return f"poisson of each of {_sequence(means)}"
        if len(", ".join(items)) > _WIDTH:
            return f"[{items[0]}, {items[1]}, ..., {items[-1]}] ({count} entries)"
    return f"[{', '.join(items)}]"


def _distribution(given: Distribution) -> str:
    """The family is recognised from the probabilities, which are all that a `Distribution` keeps."""
    from scipy import stats

    pmf, largest = given.pmf, given.largest
    values, smallest = np.arange(largest + 1), int(np.flatnonzero(pmf)[0])

    def fits(candidate: Any) -> bool:
        return bool(np.allclose(candidate, pmf, rtol=0, atol=1e-10))

    if smallest == largest:
        return f"always {largest}"
    if fits((values >= smallest) / (largest - smallest + 1)):
        return f"uniform on {smallest} to {largest}"
    if fits(stats.poisson.pmf(values, given.mean)):
        return f"poisson({given.mean:.6g})"
    if fits(stats.binom.pmf(values, largest, given.mean / largest)):
        return f"binom({largest}, {given.mean / largest:.6g})"
    if pmf[0] > 0:
        mean = -math.log(pmf[0])
        if fits(np.append(stats.poisson.pmf(values[:-1], mean), stats.poisson.sf(largest - 1, mean))):
            return f"poisson({mean:.6g}) capped at {largest}"
    if largest < 6:
        return f"[{', '.join(f'{chance:.4g}' for chance in pmf)}]"
    return f"mean {given.mean:.4g} and sd {given.sd:.4g}, on {smallest} to {largest}"
