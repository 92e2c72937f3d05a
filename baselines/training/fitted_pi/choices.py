"""Sampling near-greedy actions, and the loss that fits the logits to the advantages of those actions.

`scores` are logits: one for each value of each decision. Those of decision `d` are the columns from
`edges[d]` to `edges[d + 1]`, and `best` holds the greedy value of each decision.
"""

import numpy as np

from inv_envs.agents.learned.actions import ILLEGAL, bell, sharpness
from inv_envs.agents.learned.policy import LearnedPolicy
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.jit.compile import kernel

__all__ = ["comparison_loss", "decide", "detours", "pick_rivals", "sample", "shortfalls"]

_UNIFORM = 1e30
"""A temperature at which all legal values are equally likely."""


@kernel(fastmath=True, error_model="numpy", inline="always")
def _weigh(
    scores: Array, env: int, first: int, size: int, best: int, temperature: float, odds: Array
) -> None:
    """Fill `odds` with the unnormalised probabilities of one decision's values.

    Near the greedy value they decay like a softmax. Further away they decay as a power law, so that values
    with low logits are still explored.
    """
    top, decay, one = scores[env, first + best], np.float32(0.25 / temperature), np.float32(1)
    for value in range(np.uint64(size)):
        score = scores[env, np.uint64(first) + value]
        root = one / (one + min((top - score) * decay, np.float32(1e6)))
        odds[value] = (root * root) * (root * root) if score > ILLEGAL else np.float32(0)


@kernel(fastmath=True, inline="always")
def _draw(odds: Array, size: int, uniform: float) -> int:
    """Sample a value by inverting the cumulative `odds`. Returns -1 if they are all zero."""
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
    """Sample `chosen[env, decision]` from the logits `scores[env, value]` at the temperature `heat`.

    Each uniform also encodes the kind of exploration (see `detours`). Below 0, the value is random and
    ignores the logits. From 1 on, it is a near-greedy alternative to the greedy value, as in `pick_rivals`.
    `chosen` may be the same array as `best`.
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
                _weigh(scores, env, first, size, top, _UNIFORM if uniform < 0 else heat, odds)
                value = _draw(odds, size, _to_unit_interval(uniform))
            chosen[env, decision] = top if value < 0 else value


@kernel(fastmath=True)
def _to_unit_interval(uniform: float) -> float:
    """Map a uniform to [0, 1].

    A negative one marks a random action. A quarter of those go to each end of the range, since ordering
    nothing and ordering the maximum often behave differently from the values between.
    """
    return min(max(2 * uniform + 1.5, 0.0), 1.0) if uniform < 0 else uniform


@kernel(fastmath=True, error_model="numpy")
def pick_rivals(
    scores: Array, best: Ints, edges: Ints, uniforms: Array, turns: Ints, actions: Ints, changed: Ints
) -> None:
    """Fill `actions[state, 1:]` with distinct alternatives to `actions[state, 0]`.

    Each alternative differs in one decision. The decisions are changed in rotation, beginning after
    `turns[state]`. `changed[state, alternative]` receives the index of the changed decision, or -1 if no
    legal alternative is left. `uniforms[state, alternative]` are encoded as in `sample`.
    """
    odds, decisions = np.empty(scores.shape[1], dtype=np.float32), edges.size - 1
    for state in range(scores.shape[0]):
        decision = turns[state]
        for alternative in range(changed.shape[1]):
            uniform, changed[state, alternative] = uniforms[state, alternative], -1
            for each in range(decisions):
                actions[state, alternative + 1, each] = actions[state, 0, each]
            for _ in range(decisions):
                decision = decision + 1 if decision + 1 < decisions else 0
                first, size = edges[decision], edges[decision + 1] - edges[decision]
                _weigh(
                    scores, state, first, size, best[state, decision], _UNIFORM if uniform < 0 else 1.0, odds
                )
                for taken in range(alternative + 1):
                    odds[actions[state, taken, decision]] = 0
                value = _draw(odds, size, _to_unit_interval(uniform))
                if value >= 0:
                    changed[state, alternative], actions[state, alternative + 1, decision] = decision, value
                    break


@kernel
def shortfalls(scores: Array, best: Ints, edges: Ints, actions: Ints, changed: Ints) -> Array:
    """For each comparison from `pick_rivals`, the greedy logit minus the lower of the two logits."""
    behind = np.zeros(changed.shape, dtype=np.float32)
    for state in range(changed.shape[0]):
        for alternative, decision in enumerate(changed[state]):
            if decision >= 0:
                own = scores[state, edges[decision] + actions[state, 0, decision]]
                other = scores[state, edges[decision] + actions[state, alternative + 1, decision]]
                behind[state, alternative] = scores[state, edges[decision] + best[state, decision]] - min(
                    own, other
                )
    return behind


def decide(
    policy: LearnedPolicy,
    context: Floats,
    masks: Bools,
    heat: float | None,
    uniforms: Array,
    first: int = 0,
    greedy: Bools | None = None,
) -> None:
    """Choose the decisions of the stages from `first` on, and write them into `context`.

    They are sampled at the temperature `heat`, or are greedy if it is None. So are the `greedy` rows.
    """
    for network, grid in policy.stages[first:]:
        if heat is not None:
            scores, best = grid.score(network(context), masks)
            chosen = np.empty_like(best)
            sample(scores, best, grid.edges, heat, np.ascontiguousarray(uniforms[:, grid.decisions]), chosen)
            action = grid.units(chosen if greedy is None else np.where(greedy[:, None], best, chosen))
        else:
            action = grid.best_action(network(context), masks)
        context[:, policy.seen :][:, grid.decisions] = action


def detours(shape: tuple[int, ...], straying: float, nudging: float, rng: np.random.Generator) -> Array:
    """Uniform random numbers for `sample`, shifted to encode the kind of exploration.

    With probability `straying`, 1 is subtracted, which marks a random action. With probability `nudging`,
    1 is added, which marks a near-greedy alternative.
    """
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
    """Half the weighted squared error between logit differences and the scaled advantages in `targets`.

    Each difference is an alternative's logit minus that of the policy's action. The gradient with respect to
    `outputs` is written into `slopes`. `outputs[row]` belongs to state `rows[row]`. `targets` and `weights`
    are `[state, alternative]`.
    """
    values, decisions, loss = places.size, edges.size - 1, 0.0
    slopes[:] = 0
    for row, state in enumerate(rows):
        for alternative in range(changed.shape[1]):
            decision = changed[state, alternative]
            if decision < 0:
                continue
            own = edges[decision] + actions[state, 0, decision]
            other = edges[decision] + actions[state, alternative + 1, decision]
            centre, width = values + decision, values + decisions + decision
            sharp = sharpness(outputs[row, width])
            near = (places[own] - outputs[row, centre]) * sharp
            far = (places[other] - outputs[row, centre]) * sharp
            error = (
                outputs[row, other] + bell(far) - outputs[row, own] - bell(near) - targets[state, alternative]
            )
            slope = weights[state, alternative] * error
            loss += slope * error / 2
            fall_near, fall_far = 4 * near / (4 - bell(near)), 4 * far / (4 - bell(far))
            slopes[row, other] += slope
            slopes[row, own] -= slope
            slopes[row, centre] += slope * sharp * (fall_far - fall_near)
            slopes[row, width] += slope * (fall_near * near - fall_far * far)
    return loss
