"""Finding costs and state variables that jump, since a gradient cannot see a jump."""

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.core.gradients import Gradients

__all__ = ["jump_warning"]

_SAMPLES, _PIECES, _HALVINGS = 64, 8, 36
_VISIBLE = 1e-5
"""A change of this fraction of a quantity's size, across an interval of almost no length, is a jump."""


def jump_warning(gradients: Gradients) -> str | None:
    """A warning that names what jumps as a function of the state and the action; None if nothing does.

    It follows straight lines between the situations that different policies reach under the same noise.
    """
    dynamics, probe = gradients.dynamics, gradients.probe
    count = dynamics.reward_signs().size
    columns = [each for each in probe.controlled if each < len(dynamics.observed)]
    names = [*dynamics.info_names[:count], *(dynamics.observation_names[each] for each in columns)]
    sizes = np.array([dynamics.reward_scale] * count + [dynamics.observed[each].spread for each in columns])
    samples = np.random.default_rng(0).integers(len(probe.noise), size=_SAMPLES).repeat(_PIECES)
    first, last = (np.hstack([probe.states[policy], probe.actions[policy]])[samples] for policy in (0, 2))
    split = probe.states.shape[2]

    def outcome(fraction: Floats) -> Floats:
        point = first + fraction[:, None] * (last - first)
        state, info = point[:, :split].copy(), np.empty((len(dynamics.info_names), len(point)))
        dynamics.advance(state, point[:, split:].copy(), probe.noise[samples], info)
        return np.hstack([info[:count].T, state[:, columns]]) / sizes

    low = np.tile(np.arange(_PIECES) / _PIECES, _SAMPLES)
    high = low + 1 / _PIECES
    at_low, at_high = outcome(low), outcome(high)
    for _ in range(_HALVINGS):  # Keep the half in which more changes.
        middle = (low + high) / 2
        at_middle = outcome(middle)
        left = np.abs(at_middle - at_low).sum(axis=1) >= np.abs(at_high - at_middle).sum(axis=1)
        high[left], at_high[left] = middle[left], at_middle[left]
        low[~left], at_low[~left] = middle[~left], at_middle[~left]
    jumping = [names[each] for each in np.flatnonzero((np.abs(at_high - at_low) > _VISIBLE).any(axis=0))]
    if not jumping:
        return None
    listed = ", ".join(jumping[:4]) + (f" and {len(jumping) - 4} more" if len(jumping) > 4 else "")
    return (
        f"The step of {type(gradients.model).__name__} has jumps, in {listed}. A gradient does not see a "
        "jump, such as a fixed order cost, so a policy that is learned from gradients ignores it."
    )
