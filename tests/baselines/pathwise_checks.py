"""Checks the whole of back-propagation against finite differences of a simulation."""

import numpy as np
import pytest

from inv_envs.baselines.training.pathwise.first_policy import first_policy
from inv_envs.baselines.training.pathwise.unroll import Unroll
from inv_envs.core.gradients import Gradients


def assert_gradient_is_that_of_the_cost(model, periods=8, paths=16):
    rng, real = np.random.default_rng(0), model.unrounded()
    policy = first_policy(model, (8, 8), rng)
    for head in policy.heads:
        head.network.weights[-1] += rng.normal(0, 0.1, head.network.weights[-1].shape)
    unroll = Unroll(policy, Gradients(real), periods, periods, paths)
    start, noise = real.start(rng, paths), real.draw(rng, periods, paths)

    def cost():
        return -paths * unroll.forward(start.copy(), noise) / real.dynamics.reward_scale

    cost()
    for head, gradients in zip(policy.heads, unroll.backward(), strict=True):
        for weights, gradient in zip(head.weights, gradients, strict=True):
            length, original = float(np.linalg.norm(gradient)), weights.copy()
            direction = gradient / length + rng.normal(0, 0.5 / gradient.size**0.5, gradient.shape)
            weights[:] = original + 2e-4 * direction
            above = cost()
            weights[:] = original - 2e-4 * direction
            below = cost()
            weights[:] = original
            assert (above - below) / 4e-4 == pytest.approx(np.vdot(gradient, direction), abs=0.03 * length)
