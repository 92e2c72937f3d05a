"""Random actions near the best one, and the loss that teaches the scores from their comparison."""

import numpy as np

from inv_envs.agents.learned.actions import ILLEGAL, bell, sharpness
from inv_envs.agents.learned.policy import LearnedPolicy
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.jit.compile import kernel

__all__ = ["comparison_loss", "decide", "detours", "pick_rivals", "sample", "shortfalls"]

_BLIND = 1e30
"""A heat at which all legal values have the same odds."""


@kernel(fastmath=True, error_model="numpy", inline="always")
def _weigh(scores: Array, env: int, first: int, size: int, best: int, heat: float, odds: Array) -> None:
    """Fill `odds` for one decision's values.

    The odds fall like a softmax's at first and then as a power, which keeps far values within reach.
    """
    top, cold, one = scores[env, first + best], np.float32(0.25 / heat), np.float32(1)
    for value in range(np.uint64(size)):
        score = scores[env, np.uint64(first) + value]
        root = one / (one + min((top - score) * cold, np.float32(1e6)))
        odds[value] = (root * root) * (root * root) if score > ILLEGAL else np.float32(0)


@kernel(fastmath=True, inline="always")
def _draw(odds: Array, size: int, uniform: float) -> int:
    """A value by inversion, or -1 if none has any odds."""
    mass, chosen = np.float32(0), -1
    for value in range(np.uint64(size)):
        mass += odds[value]
    mass *= np.float32(uniform)
    for value in range(size):
        if odds[value] > 0:
            chosen, mass = value, mass - odds[value]
            if mass < 0:
                break
    return chosen


@kernel(fastmath=True, error_model="numpy")
def sample(scores: Array, best: Ints, edges: Ints, heat: float, uniforms: Array, chosen: Ints) -> None:
    """Draw `chosen[env, decision]`, with the differences of `scores[env, value]` divided by `heat`.

    A uniform's whole part marks a detour. Below 0 it strays: the draw ignores the scores. From 1 on it takes
    a rival of the best value, as `pick_rivals` would. `chosen` may be `best` itself.
    """
    odds = np.empty(scores.shape[1], dtype=np.float32)
    for env in range(scores.shape[0]):
        for decision in range(edges.size - 1):
            first, size = edges[decision], edges[decision + 1] - edges[decision]
            uniform, top = uniforms[env, decision], best[env, decision]
            value = -1
            if uniform >= 1:
                _weigh(scores, env, first, size, top, 1.0, odds)
                odds[top] = 0
                value = _draw(odds, size, uniform - 1)
            elif uniform < 0 or heat > 0:
                _weigh(scores, env, first, size, top, _BLIND if uniform < 0 else heat, odds)
                value = _draw(odds, size, _stray(uniform))
            chosen[env, decision] = top if value < 0 else value


@kernel(fastmath=True)
def _stray(uniform: float) -> float:
    """A quarter of the strays go to each end of the range: "nothing" and "all" are often special."""
    return min(max(2 * uniform + 1.5, 0.0), 1.0) if uniform < 0 else uniform


@kernel(fastmath=True, error_model="numpy")
def pick_rivals(
    scores: Array, best: Ints, edges: Ints, uniforms: Array, turns: Ints, actions: Ints, changed: Ints
) -> None:
    """Fill `actions[state, 1:]` with different rivals of `actions[state, 0]`, each changed in one decision.

    The decisions take turns, beginning after `turns[state]`. `changed[state, rival]` gets the decision, or -1
    if no legal rival is left. `uniforms[state, rival]` are as in `sample`.
    """
    odds, decisions = np.empty(scores.shape[1], dtype=np.float32), edges.size - 1
    for state in range(scores.shape[0]):
        decision = turns[state]
        for rival in range(changed.shape[1]):
            uniform, changed[state, rival] = uniforms[state, rival], -1
            for each in range(decisions):
                actions[state, rival + 1, each] = actions[state, 0, each]
            for _ in range(decisions):
                decision = decision + 1 if decision + 1 < decisions else 0
                first, size = edges[decision], edges[decision + 1] - edges[decision]
                _weigh(
                    scores, state, first, size, best[state, decision], _BLIND if uniform < 0 else 1.0, odds
                )
                for taken in range(rival + 1):
                    odds[actions[state, taken, decision]] = 0
                value = _draw(odds, size, _stray(uniform))
                if value >= 0:
                    changed[state, rival], actions[state, rival + 1, decision] = decision, value
                    break


@kernel
def shortfalls(scores: Array, best: Ints, edges: Ints, actions: Ints, changed: Ints) -> Array:
    """How far the worse action of each `[state, rival]` of `pick_rivals` scores below the best."""
    behind = np.zeros(changed.shape, dtype=np.float32)
    for state in range(changed.shape[0]):
        for rival, decision in enumerate(changed[state]):
            if decision >= 0:
                own = scores[state, edges[decision] + actions[state, 0, decision]]
                other = scores[state, edges[decision] + actions[state, rival + 1, decision]]
                behind[state, rival] = scores[state, edges[decision] + best[state, decision]] - min(
                    own, other
                )
    return behind


def decide(
    policy: LearnedPolicy, context: Floats, masks: Bools, heat: float | None, uniforms: Array, first: int = 0
) -> None:
    """Let the stages from `first` on write into `context`: by `sample`, or the best without a `heat`."""
    for network, grid in policy.stages[first:]:
        if heat is not None:
            scores, chosen = grid.score(network(context), masks)
            sample(
                scores, chosen, grid.edges, heat, np.ascontiguousarray(uniforms[:, grid.decisions]), chosen
            )
            action = grid.units(chosen)
        else:
            action = grid.best_action(network(context), masks)
        context[:, policy.seen :][:, grid.decisions] = action


def detours(shape: tuple[int, ...], straying: float, nudging: float, rng: np.random.Generator) -> Array:
    """Uniforms for `sample`, which stray and take rivals with these chances."""
    uniforms, kinds = rng.random((2, *shape), dtype=np.float32)
    return uniforms - (kinds < straying) + (kinds >= 1 - nudging)


@kernel(fastmath=True, error_model="numpy")
def comparison_loss(
    outputs: Array,
    rows: Ints,
    actions: Ints,
    changed: Ints,
    targets: Array,
    weights: Array,
    edges: Ints,
    places: Array,
    slopes: Array,
) -> float:
    """Half the weighted squared error of each rival's lead in score; its derivative goes into `slopes`.

    `outputs[row]` belongs to state `rows[row]`. `targets` and `weights` are `[state, rival]`.
    """
    values, decisions, loss = places.size, edges.size - 1, 0.0
    slopes[:] = 0
    for row, state in enumerate(rows):
        for rival in range(changed.shape[1]):
            decision = changed[state, rival]
            if decision < 0:
                continue
            own = edges[decision] + actions[state, 0, decision]
            other = edges[decision] + actions[state, rival + 1, decision]
            centre, width = values + decision, values + decisions + decision
            sharp = sharpness(outputs[row, width])
            near = (places[own] - outputs[row, centre]) * sharp
            far = (places[other] - outputs[row, centre]) * sharp
            error = outputs[row, other] + bell(far) - outputs[row, own] - bell(near) - targets[state, rival]
            slope = weights[state, rival] * error
            loss += slope * error / 2
            fall_near, fall_far = 4 * near / (4 - bell(near)), 4 * far / (4 - bell(far))
            slopes[row, other] += slope
            slopes[row, own] -= slope
            slopes[row, centre] += slope * sharp * (fall_far - fall_near)
            slopes[row, width] += slope * (fall_near * near - fall_far * far)
    return loss
