"""SB3 policies that know that an action is a quantity. Saved models name these classes: keep them."""

from collections.abc import Sequence
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy

__all__ = ["OrderedLogits", "OrderedMaskablePolicy", "OrderedPolicy", "OrderedRecurrentPolicy"]

_RANGE = 4.0
"""The network's output that moves a bell from a decision's first value to its last."""


class OrderedLogits(torch.nn.Module):
    """Free logits plus a bell over each decision's values, with a learned centre and width.

    With free logits alone, what is learned about ordering 7 says nothing about ordering 8, and values
    that fall out of favour early are never tried again. Moving the bell shifts all of them at once; the
    free logits still allow any shape, such as "nothing, or a full lot".
    """

    def __init__(self, free: torch.nn.Linear, sizes: list[int]) -> None:
        super().__init__()
        self.free = free
        self.bell = torch.nn.Linear(free.in_features, 2 * len(sizes))
        torch.nn.init.orthogonal_(self.bell.weight, gain=0.01)
        torch.nn.init.zeros_(self.bell.bias)
        # A choice between two values gets no bell: its free logits say all there is to say.
        self.places = [torch.linspace(0, _RANGE, size) if size > 2 else torch.zeros(size) for size in sizes]

    def begin_at(self, centre: float | Sequence[float], width: float | Sequence[float]) -> None:
        """Place the untrained bell. Both are fractions of each decision's range."""
        centres, sharpness = self.bell.bias.data.chunk(2)
        centres.copy_(torch.tensor(centre) * _RANGE)
        sharpness.copy_(-torch.log(torch.tensor(width) * _RANGE))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """The logits of all decisions, side by side."""
        centres, sharpness = self.bell(features).chunk(2, dim=-1)
        sharpness = sharpness.clamp(max=5).exp()
        distances = [
            (places - centres[..., i, None]) * sharpness[..., i, None]
            if places.any()
            else places.expand(len(features), -1)
            for i, places in enumerate(self.places)
        ]
        # Student's t, not a normal: its tails keep far values within reach.
        return self.free(features) - torch.log1p(torch.cat(distances, dim=-1).square() / 8) * 4


def _add_bell(policy: Any, schedule: Any) -> None:
    space = policy.action_space
    sizes = space.nvec.tolist() if space.shape else [int(space.n)]
    policy.action_net = OrderedLogits(policy.action_net, sizes)
    policy.optimizer = policy.optimizer_class(policy.parameters(), lr=schedule(1), **policy.optimizer_kwargs)


class OrderedPolicy(ActorCriticPolicy):
    """PPO's and A2C's policy, with `OrderedLogits`."""

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        _add_bell(self, lr_schedule)


class OrderedMaskablePolicy(MaskableActorCriticPolicy):
    """MaskablePPO's policy, with `OrderedLogits`."""

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        _add_bell(self, lr_schedule)


class OrderedRecurrentPolicy(RecurrentActorCriticPolicy):
    """RecurrentPPO's policy, with `OrderedLogits`."""

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        _add_bell(self, lr_schedule)


POLICIES = {
    "ppo": OrderedPolicy,
    "a2c": OrderedPolicy,
    "maskable-ppo": OrderedMaskablePolicy,
    "recurrent-ppo": OrderedRecurrentPolicy,
}
