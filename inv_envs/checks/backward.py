"""Testing a model's `backward` kernel against finite differences of its transition."""

import numpy as np

from inv_envs.core.gradients import Gradients
from inv_envs.core.model import Model

__all__ = ["wrong_derivative"]

_SAMPLES = 96
_TOLERANCE = 1e-4
_NEAR_A_KINK = 2
"""So many samples may differ: a finite difference that crosses a kink is no derivative."""


def wrong_derivative(model: Model) -> str | None:
    """What `Dynamics.backward` gets wrong, in words; None if it is right, or if the model has none."""
    if model.dynamics.backward is None:
        return None
    gradients, rng = Gradients(model.unrounded()), np.random.default_rng(0)
    dynamics, probe = gradients.dynamics, gradients.probe
    columns, sizes = probe.controlled, gradients.sizes
    samples, policies = rng.integers(len(probe.noise), size=_SAMPLES), rng.integers(3, size=(2, _SAMPLES))
    state, action = probe.states[policies[0], samples], probe.actions[policies[1], samples]
    # Paths often sit on a kink, such as an empty shelf, where either of two derivatives is right.
    state[:, columns] += sizes * rng.uniform(0.01, 0.02, (_SAMPLES, columns.size))
    action += (gradients.largest / 2 - action) * rng.uniform(0.01, 0.02, action.shape)
    step = state, action, probe.noise[samples], rng.uniform(0.5, 1.5, _SAMPLES) / dynamics.reward_scale
    later = np.zeros_like(state)
    later[:, columns] = rng.normal(size=(_SAMPLES, columns.size)) / sizes

    results = []
    for method in (gradients.pull_back, gradients.by_differences):
        state_slope, given = later.copy(), [each.copy() for each in step]
        action_slope = method(given[0], given[1], given[2], given[3], state_slope)
        if not all(map(np.array_equal, given, step)):
            return "backward changes its inputs; it may write only state_slope and action_slope."
        results.append(np.hstack([action_slope, state_slope[:, columns]]))
    own, expected = results
    wrong = ~(np.abs(own - expected) <= _TOLERANCE * np.abs(expected).max(axis=1, keepdims=True) + 1e-12)
    if wrong.any(axis=1).sum() <= _NEAR_A_KINK:
        return None
    worst = int(wrong.sum(axis=0).argmax())
    sample = int(wrong[:, worst].argmax())
    variables = [*dynamics.observation_names, *(f"hidden column {k}" for k in range(dynamics.hidden))]
    names = [each.name for each in dynamics.decisions] + [variables[column] for column in columns]
    return (
        f"backward differs from finite differences in {wrong.any(axis=1).sum()} of {_SAMPLES} samples. For "
        f"example, its derivative by {names[worst]} is {own[sample, worst]:.6g}, "
        f"not {expected[sample, worst]:.6g}."
    )
