"""From a network's outputs to a score for every value of every decision, and to the best action."""

import numpy as np

from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.jit.compile import kernel

__all__ = ["ILLEGAL", "MOST_POINTS", "SPAN", "ActionGrid", "bell", "legal_values", "sharpness"]

SPAN = 4.0
"""The length of a decision's range, on the scale of its bell's centre."""
ILLEGAL = np.float32(-1e30)
"""The score of a masked value."""
MOST_POINTS = 4097
"""The finest grid of a continuous decision."""


@kernel(fastmath=True, inline="always")
def sharpness(output: np.float32) -> np.float32:
    """The inverse width of a bell, from the network's output for it."""
    return np.exp(min(output, np.float32(7)))


@kernel(fastmath=True, inline="always")
def bell(distance: np.float32) -> np.float32:
    """A parabola near 0 with straight flanks, as an inventory cost has."""
    return np.float32(4) - np.float32(2) * np.sqrt(np.float32(4) + distance * distance)


@kernel(fastmath=True)
def _score(
    outputs: Array, edges: Ints, places: Array, masks: Bools, first_mask: int, scores: Array, best: Ints
) -> None:
    """`outputs[env]` holds a free score for each value, then each decision's centre, then its sharpness."""
    values, decisions = places.size, edges.size - 1
    for env in range(outputs.shape[0]):
        for decision in range(decisions):
            centre = outputs[env, values + decision]
            sharp = sharpness(outputs[env, values + decisions + decision])
            # Unsigned indices spare Numba its test for negative ones, which would stop vectorisation.
            first, end = np.uint64(edges[decision]), np.uint64(edges[decision + 1])
            for value in range(first, end):
                scores[env, value] = outputs[env, value] + bell((places[value] - centre) * sharp)
            if masks.size:
                for value in range(first, end):
                    legal = masks[env, np.uint64(first_mask) + value]
                    scores[env, value] = scores[env, value] if legal else ILLEGAL
            top, highest = first, scores[env, first]
            for value in range(first, end):
                if scores[env, value] > highest:
                    top, highest = np.uint64(value), scores[env, value]
            best[env, decision] = top - first


def legal_values(model: Model, observation: Floats) -> Bools:
    """The model's `action_masks`, or no columns at all if every action is always legal."""
    decisions = model.dynamics.decisions
    if decisions[0].continuous or type(model).action_masks is Model.action_masks:
        return np.empty((len(observation), 0), dtype=bool)
    masks = np.ascontiguousarray(model.action_masks(observation), dtype=bool)
    values = sum(int(each.largest) + 1 for each in decisions)
    if masks.shape != (len(observation), values):
        raise ParameterError(f"action_masks must give {values} columns for each env; got {masks.shape}.")
    return masks


class ActionGrid:
    """The values that some `decisions` can take, side by side. A continuous one gets `points` even ones.

    A value's score is a free output plus a bell over its decision's range. Moving the bell shifts all
    neighbours at once; the free scores allow any shape, such as "nothing, or a full lot".

    Attributes:
        decisions: Which of the model's decisions these are.
        largest: Each decision's largest value, in the model's units.
        sizes: Each decision's number of values.
        edges: Where each decision's values begin, and the total.
        places: Each value's position under its bell.
        outputs: How many outputs a network needs to score them.
    """

    def __init__(self, model: Model, points: int, decisions: slice) -> None:
        every = model.dynamics.decisions
        self.points, self.decisions, self.continuous = points, decisions, every[0].continuous
        sizes = [points if self.continuous else int(each.largest) + 1 for each in every]
        self.largest = np.array([each.largest for each in every[decisions]], dtype=float)
        self.sizes = np.array(sizes[decisions])
        self.edges = np.append(0, np.cumsum(self.sizes))
        # Of two values, the free scores say all there is to say.
        places = [np.linspace(0, SPAN if size > 2 else 0, size) for size in self.sizes]
        self.places = np.concatenate(places).astype(np.float32)
        self.outputs = self.places.size + 2 * self.sizes.size
        self._first_mask = sum(sizes[: decisions.start])

    def score(self, outputs: Array, masks: Bools) -> tuple[Array, Ints]:
        """The `[env, value]` scores, and the `[env, decision]` index of each best of the `legal_values`."""
        scores = np.empty((len(outputs), self.places.size), dtype=np.float32)
        best = np.empty((len(outputs), self.sizes.size), dtype=np.int64)
        _score(outputs, self.edges, self.places, masks, self._first_mask, scores, best)
        return scores, best

    def units(self, indices: Array) -> Array:
        """The actions at `indices[..., decision]`, in the model's units."""
        return indices / (self.points - 1) * self.largest if self.continuous else indices

    def indices(self, actions: Array) -> Ints:
        """The nearest index to each of `actions[..., decision]`, which are in the model's units."""
        if self.continuous:
            actions = actions / np.where(self.largest > 0, self.largest, 1) * (self.points - 1)
        return np.clip(np.rint(actions), 0, self.sizes - 1).astype(np.int64)

    def best_action(self, outputs: Array, masks: Bools) -> Array:
        """The best `[env, decision]`. A continuous one tops the parabola through its best three points."""
        scores, best = self.score(outputs, masks)
        if not self.continuous:
            return best
        inner = np.clip(best, 1, self.points - 2)
        left, top, right = (np.take_along_axis(scores, self.edges[:-1] + inner + by, 1) for by in (-1, 0, 1))
        shift = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-12)
        return self.units(best + np.where(inner == best, np.clip(shift, -0.5, 0.5), 0))
