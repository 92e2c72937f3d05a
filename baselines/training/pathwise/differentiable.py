"""`differentiable`, which loads torch only when it is called."""

from typing import TYPE_CHECKING

from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.extras import require_extra
from inv_envs.baselines.scoring.adapters.wrappers import changing_wrappers
from inv_envs.errors import ParameterError

if TYPE_CHECKING:
    from inv_envs.baselines.training.pathwise.torch_step import DifferentiableStep

__all__ = ["differentiable"]


def differentiable(env: EnvLike, seed: int = 0) -> "DifferentiableStep":
    """An env's step as a torch function, with the gradients that the pathwise learner uses.

    States and actions are in the model's units and rewards are in money, whatever the env's `normalize`.
    The decisions must be continuous. Where the env rounds them to whole units, this step does not. It warns
    if a cost jumps, as a fixed order cost does, since the gradient ignores that.

    Args:
        env: An env, a vector env, an env id or a model.
        seed: The seed of the start states and the noise.

    Example:
        One more unit ordered now is one more unit in the pipeline afterwards.

        >>> import torch
        >>> from inv_envs.baselines import differentiable
        >>> step = differentiable("SupplyNetwork-v0")
        >>> action = torch.full((1, 4), 3.0, requires_grad=True)
        >>> state, reward = step(step.start(1), action)
        >>> state[0, step.names.index("outside_to_warehouse_due_in_1")].backward()
        >>> action.grad
        tensor([[1., 0., 0., 0.]])
    """
    require_extra("train", "differentiable")
    from inv_envs.baselines.training.pathwise.torch_step import DifferentiableStep

    if wrappers := changing_wrappers(env):
        raise ParameterError(
            f"differentiable cannot apply {', '.join(wrappers)}. Pass the env without wrappers."
        )
    return DifferentiableStep(unwrap(env)[0], seed)
