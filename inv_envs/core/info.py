"""The rows of a transition's `info`, declared once for the kernel and for `Dynamics`."""

from collections import namedtuple
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

__all__ = ["InfoRows"]


class InfoRows(tuple[int, ...]):
    """Names for the rows of `info[row, env]`: the `costs`, the `revenues`, then the `facts`.

    Each name is an attribute that holds its row. Keep the object in a module-level variable, so that Numba
    compiles the row numbers as constants, and pass the same object as `Dynamics(info=...)`:

        INFO = InfoRows(costs=("holding_cost", "lost_sale_cost"))
        ...
        info[INFO.holding_cost, env] = stock - sales
    """

    costs: tuple[str, ...]
    revenues: tuple[str, ...]
    facts: tuple[str, ...]

    def __new__(
        cls, costs: Sequence[str], revenues: Sequence[str] = (), facts: Sequence[str] = ("demand", "sales")
    ) -> "InfoRows":
        """Number the names in order. Each must be a Python identifier, and occur once."""
        groups = {"costs": costs, "revenues": revenues, "facts": facts}
        names = [*costs, *revenues, *facts]
        for group, given in groups.items():
            if isinstance(given, str):
                raise ValueError(f"{group} should be a tuple of names, such as ({given!r},).")
        if reserved := {*groups, "up_to"}.intersection(names):
            raise ValueError(f"A row of info cannot be called {min(reserved)!r}; choose another name.")
        # Numba reads attributes of a named tuple, and of no class of ours.
        fields = namedtuple("InfoRows", names)  # type: ignore[misc]
        attributes = {group: tuple(given) for group, given in groups.items()}
        named: Any = type("InfoRows", (fields, InfoRows), attributes)
        return tuple.__new__(named, range(len(names)))

    def up_to(self, fact: str) -> "InfoRows":
        """The same rows without the facts after `fact`, for a variant that never writes those."""
        return InfoRows(self.costs, self.revenues, self.facts[: self.facts.index(fact) + 1])

    def __reduce__(self) -> tuple[Any, ...]:
        return InfoRows, (self.costs, self.revenues, self.facts)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> int: ...
