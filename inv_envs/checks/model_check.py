"""`check_model`, which loads the core only when it is called."""

from typing import TYPE_CHECKING, Any

from inv_envs import registry
from inv_envs.errors import ParameterError

if TYPE_CHECKING:
    from inv_envs.core.model import Model

__all__ = ["check_model"]


def check_model(model: "type[Model] | Model | str", /, **parameters: Any) -> None:
    """Run the checks that every env of this package passes. The model need not be registered.

    They cover bounds, `info`, masks, seeding, batches, scaling, the clock, copies, rendering and Gymnasium's
    own checker. A model with a hidden or a continuous state can pass them too.

    Args:
        model: A class, an instance, an env id or "module:Class".
        parameters: Those of the instance to check.

    Raises:
        AssertionError: Naming the first broken promise, and its cause.
    """
    from inv_envs.checks.contract import Subject, run_checks
    from inv_envs.core.batch import build_model
    from inv_envs.core.model import Model

    if isinstance(model, str):
        model = registry.entry(model).model_class
    if not (isinstance(model, Model) or (isinstance(model, type) and issubclass(model, Model))):
        raise ParameterError(f"check_model takes a subclass of inv_envs.core.model.Model, not {model!r}.")
    run_checks(Subject(build_model(model, parameters)))
