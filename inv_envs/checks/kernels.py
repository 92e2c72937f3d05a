"""A quick search for inputs on which a model's transition fails."""

import numpy as np

from inv_envs.core.batch import Batch
from inv_envs.core.model import Model
from inv_envs.inputs.distribution import Distribution

__all__ = ["try_transition"]

_ENVS, _STEPS = 64, 64


def try_transition(model: Model) -> None:
    """Run the transition on random and extreme actions and noise. It raises `KernelError` for a fault.

    The first envs keep to the least or the largest action, with the least, the largest or random noise. So
    they meet the ends of the state's range, and outcomes too rare for a sample.
    """
    batch, rng, dynamics = Batch(model, _ENVS), np.random.default_rng(0), model.dynamics
    largest, info = batch.interface.largest, np.zeros((len(dynamics.info_names), _ENVS))
    batch.restart(rng)
    for _ in range(dynamics.horizon or _STEPS):
        action = rng.random((_ENVS, largest.size)) * (largest + (not batch.interface.continuous))
        action[0:6:2], action[1:6:2] = 0, largest
        noise = np.array(model.draw(rng, 1, _ENVS)[0], float, order="C")
        for values, declared in zip(noise.T, dynamics.noise or (), strict=False):
            if isinstance(declared, Distribution):
                least, most = np.flatnonzero(declared.pmf)[[0, -1]]
                values[:4] = least, least, most, most
                values[6:16] = np.where(rng.random(10) < 0.2, most, values[6:16])
        dynamics.advance(batch.state, action.astype(largest.dtype), noise, info)
