"""The settings of the pathwise learner, which are the same for every env."""

from pydantic import Field

from inv_envs.agents.learned.network import HiddenLayers
from inv_envs.inputs.parameters import NonNegative, Parameters, Positive, PositiveCount

__all__ = ["PathwiseSettings"]


class PathwiseSettings(Parameters):
    """The hyperparameters of `train(env, "pathwise")`."""

    net_arch: HiddenLayers = Field((32, 32), description="Widths of the hidden layers of each network.")
    learning_rate: Positive = Field(1e-2, description="The largest step size. It falls linearly to 0.")
    weight_decay: NonNegative | None = Field(
        None,
        description="Shrinks the networks' weights, against overfitting. By default 0.5 on recorded demand, "
        "and 0 where every update draws new noise.",
    )
    linear_start: bool = Field(
        True,
        description="Whether the policy's linear part starts as the rule that the model's peers declare. "
        "Otherwise it starts at zero.",
    )
    window: int = Field(
        60,
        ge=3,
        le=10_000,
        description="With an infinite horizon, the periods that one update back-propagates through. Its last "
        "third must be long enough to show the consequences of a decision.",
    )
    batch_size: PositiveCount = Field(
        2048,
        description="Env steps in one update. It is divided by the square root of the number of peers, since "
        "each of those adds to the gradient.",
    )
