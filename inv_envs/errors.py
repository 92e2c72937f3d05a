"""The errors that a user can cause, and help with wording them."""

import difflib
from collections.abc import Iterable

__all__ = [
    "KernelError",
    "ParameterError",
    "TooLargeError",
    "UnknownParameterError",
    "UnsolvableError",
    "unknown_name",
]


class ParameterError(ValueError):
    """A name or a value given by the user is invalid.

    Example:
        >>> import gymnasium as gym
        >>> import inv_envs
        >>> try:
        ...     gym.make("LostSales-v0", lead_time=-1)
        ... except inv_envs.ParameterError as error:
        ...     print(error)
        lead_time should be greater than or equal to 0, not -1.
    """


class UnknownParameterError(ParameterError, TypeError):
    """An env has no such keyword. It is a `TypeError` too, as for any Python function."""

    def __init__(self, message: str) -> None:
        # `gym.make` raises a TypeError again, with all the keywords appended.
        super().__init__(message.partition(" was raised from the environment creator")[0])


class KernelError(ParameterError):
    """A user's transition cannot be compiled, or it indexes outside an array."""


class UnsolvableError(ParameterError):
    """The general solver cannot solve this kind of model, at any size. The env can still be simulated.

    Example:
        The general solver needs a discrete, fully observed state.

        >>> import gymnasium as gym
        >>> import inv_envs
        >>> from inv_envs.agents import solve
        >>> from inv_envs.models.random_yield.continuous import RandomYieldContinuous
        >>> class MyModel(RandomYieldContinuous):
        ...     pass
        >>> inv_envs.register("MyModel-v0", MyModel)  # Without a solver of its own.
        >>> try:
        ...     solve(gym.make("MyModel-v0"))
        ... except inv_envs.UnsolvableError as error:
        ...     print(error)
        MyModel cannot be solved exactly: ...stock is continuous...
    """


class TooLargeError(ValueError):
    """The instance is too large for the solver. The env can still be simulated.

    Example:
        >>> import gymnasium as gym
        >>> import inv_envs
        >>> from inv_envs.agents import solve
        >>> try:
        ...     solve(gym.make("LostSales-v0", lead_time=20))
        ... except inv_envs.TooLargeError:
        ...     print("Too many states to solve exactly.")
        Too many states to solve exactly.
    """


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no `kind`, with the nearest match and the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
    return f"Unknown {kind} {name!r}.{hint} {listed}"
