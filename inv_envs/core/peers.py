"""How a model tells a learner which of its decision makers are alike, and what each needs to see."""

from typing import NamedTuple

__all__ = ["Input", "Output", "Peer"]


class Input(NamedTuple):
    """One input of a policy network: `(the sum of these observed columns - center) / spread`.

    A constant, such as a site's lead time, has no columns: use `Input.constant`.
    """

    columns: tuple[int, ...]
    center: float = 0.0
    spread: float = 1.0

    @classmethod
    def constant(cls, value: float) -> "Input":
        """An input that always has this value."""
        return cls((), -float(value))


class Output(NamedTuple):
    """One output of a policy network: the decision is about `max(center + spread * output, 0)`.

    Attributes:
        decision: The decision's number.
        center: Its typical size, such as the mean demand.
        spread: How much it varies under a good policy.
        follows: The number of an input on which the decision depends before training, if any.
        slope: How much it then changes for each unit of that input. An order that follows its inventory
            position with the slope -0.5 closes half of any gap, which keeps the system stable.
    """

    decision: int
    center: float
    spread: float
    follows: int | None = None
    slope: float = -0.5


class Peer(NamedTuple):
    """One decision maker, such as a store. Peers in one group share a network, so they need equal sizes."""

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
