"""`check_model`, which loads the core only when it is called."""

from typing import TYPE_CHECKING, Any

from inv_envs import registry
from inv_envs.errors import ParameterError

if TYPE_CHECKING:
    from inv_envs.core.model import Model

__all__ = ["check_model"]


def check_model(model: "type[Model] | Model | str", /, **parameters: Any) -> None:
    """Run the checks that every env of this package passes. The model need not be registered.

    They cover observation bounds, `info`, action masks, seeding, vector envs, normalization, the time
    variable, copying and rendering, and include Gymnasium's `check_env`. They also apply to models with a
    hidden or a continuous state.

    Args:
        model: A class, an instance, an env id or "module:Class".
        parameters: The model's parameters, where they differ from the defaults.

    Raises:
        AssertionError: If a check fails. The message names the first such check and the cause.

    Example:
        A model that passes returns None.

        >>> import inv_envs
        >>> print(inv_envs.check_model("LostSales-v0", lead_time=1))
        None
    """
    from inv_envs.checks.contract import Subject, run_checks
    from inv_envs.core.batch import build_model
    from inv_envs.core.model import Model

    if isinstance(model, str):
        model = registry.entry(model).model_class
    if not (isinstance(model, Model) or (isinstance(model, type) and issubclass(model, Model))):
        raise ParameterError(f"check_model takes a subclass of inv_envs.core.model.Model, not {model!r}.")
    run_checks(Subject(build_model(model, parameters)))
