"""How many states a table has, without listing them, and how larger units make them fewer."""

import math
from typing import Any

__all__ = ["bounded_vectors", "limits_counted_in"]


def bounded_vectors(length: int, largest: int, total: int, free: int = 0) -> int:
    """The number of vectors of whole numbers from 0 to `largest` that sum to at most `total`.

    `free` more entries count towards the sum, and may be larger.
    """
    if total >= length * largest and not free:
        return int((largest + 1) ** length)
    # Inclusion and exclusion over the entries that are too large.
    entries = length + free
    return sum(
        (-1) ** above * math.comb(length, above) * math.comb(total - above * (largest + 1) + entries, entries)
        for above in range(min(length, total // (largest + 1)) + 1)
    )


def limits_counted_in(unit: int, **limits: int | None) -> tuple[dict[str, Any], int] | None:
    """`Model.counted_in` where only upper limits change: those that are set, rounded down to whole units."""
    changes = {name: limit // unit for name, limit in limits.items() if limit is not None}
    return (changes, unit) if all(changes.values()) else None
