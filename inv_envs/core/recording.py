"""What a model declares if it replays recorded series and has no distribution to draw from."""

import datetime
from dataclasses import dataclass

__all__ = ["Recording"]


@dataclass(frozen=True)
class Recording:
    """The series behind a model with a horizon, whose `info` has the facts "series" and "counted".

    "series" is an index into `keys`, and "counted" is 1 in the steps whose costs count and otherwise 0.

    Attributes:
        keys: Each series' key.
        dates: The date of each step, if episodes are the series in turn, each played in full. None if they
            are random windows.
        warmup: The first steps of an episode, which never count.
    """

    keys: tuple[tuple[str, ...], ...]
    dates: tuple[datetime.date, ...] | None
    warmup: int

    @property
    def in_turn(self) -> bool:
        """Whether episode k after a seeded reset plays series k, so that nothing is random."""
        return self.dates is not None
