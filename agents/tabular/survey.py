"""Quick checks before solving: whether a model is a finite MDP, its rough size, and how to encode it."""

import math

import numpy as np

from inv_envs.agents.core.resources import Size, count
from inv_envs.agents.tabular.explore import LEAST_STATE_BYTES, TOO_WIDE
from inv_envs.agents.tabular.numbering import MAX_KEYS, Numbering
from inv_envs.agents.tabular.starts import sample_starts
from inv_envs.agents.tabular.transitions import HIDDEN_TIME, Transitions, choices, unsolvable
from inv_envs.arrays import Floats, Ints
from inv_envs.checks.noise import disagreement, own_generator, shared_draw
from inv_envs.core.model import Model
from inv_envs.jit.digest import draws_random_numbers

_CERTAINLY_SMALL = 1e7
"""If the variables' bounds allow at most this many states, the reachable number is not estimated."""
_WALK_ENTRIES = 2_000_000
"""Random walks hold at most about this many state variables and entries of action masks at once."""
_MASK_BYTES = 40
"""The bytes for each value of a decision, while two states' legal actions are found."""


def require_finite(model: Model) -> None:
    """Raise `UnsolvableError` if the model is not a finite, fully observed MDP with declared noise."""
    dynamics = model.dynamics
    if dynamics.hidden:
        raise unsolvable(model, f"its state has {dynamics.hidden} hidden column(s), which agents do not see.")
    for variable in dynamics.observed:
        if not variable.integer:
            raise unsolvable(model, f"its state variable {variable.name} is continuous (integer=False).")
    for decision in dynamics.decisions:
        if decision.continuous:
            raise unsolvable(model, f"its decision {decision.name} is continuous.")
    if dynamics.noise is None:
        raise unsolvable(
            model,
            "its noise is undeclared. Pass Dynamics(noise=(distribution, ...)) instead of overriding `draw`.",
        )
    if dynamics.horizon is not None and dynamics.clock is None and _repeats_a_state(model):
        raise unsolvable(model, HIDDEN_TIME)
    if difference := disagreement(model):
        raise unsolvable(
            model, f"{difference} Delete its `draw`: the default one samples the declared noise."
        )
    if draws_random_numbers(dynamics.transition):
        raise unsolvable(
            model,
            "its transition is not a function of its inputs: it draws random numbers of its own. "
            "Declare them in Dynamics(noise=...), and read them from `noise`.",
        )
    sample_starts(model, 32)  # Raises if `start` returns the wrong shape.
    if fault := shared_draw(model) or own_generator(model):
        raise unsolvable(model, fault)


def _repeats_a_state(model: Model) -> bool:
    """Whether random trajectories visit the same state in two different periods, among the first few."""
    periods = range(1, min(model.dynamics.horizon or 0, 4) + 1)
    seen = [np.unique(_walk(model, 256, period)[0], axis=0) for period in periods]
    return len(np.unique(np.concatenate(seen), axis=0)) < sum(map(len, seen))


def least_size(model: Model) -> Size:
    """A lower estimate of a solve's memory. The full amount is known only after exploration."""
    dynamics = model.dynamics
    noise, actions = dynamics.noise or (), Numbering.of_actions(dynamics).count
    outcomes = dynamics.declared_noise.most_outcomes
    if actions >= 2**31 or outcomes >= 2**31:
        return Size(math.inf, f"each state has {count(actions)} actions and {count(outcomes)} outcomes")
    width = len(dynamics.observed) + len(dynamics.decisions) + len(noise) + len(dynamics.info_names)
    block, states, word = 32 * width * outcomes, model.state_count(), "about"
    if (values := sum(int(each.largest) + 1 for each in dynamics.decisions)) > _WALK_ENTRIES:
        least = block + _MASK_BYTES * values + (states or 1) * LEAST_STATE_BYTES
        return Size(least, f"{count(actions)} actions in each state")
    if states is None:
        states, word, box = 1, "at least", Numbering.of_states(dynamics)
        if box.count > _CERTAINLY_SMALL:
            seen = _walk(model, int(np.clip(_WALK_ENTRIES // (width + values), 16, 2**16)))[0]
            if _window(box, seen).count > MAX_KEYS:
                return TOO_WIDE
            states = _at_least(seen)
    if block > states * LEAST_STATE_BYTES:
        return Size(block, f"{count(outcomes)} outcomes of the noise")
    return Size(states * LEAST_STATE_BYTES + block, f"{word} {count(states)} states")


def numbered(model: Model) -> Transitions:
    """A model's transitions, numbered so that as many actions as possible form runs.

    Actions form a run (see `chunk`) when one more unit of a decision adds 1 to one state variable and changes
    no other. The decision and the variable for which this holds most often get a stride of 1.
    """
    dynamics = model.dynamics
    seen, taken, noise = _walk(model, 256)
    hits = np.zeros((len(dynamics.decisions), len(dynamics.observed)))
    after = _step(model, seen, taken, noise)
    for decision, unit in enumerate(np.eye(len(hits), dtype=np.int64)):
        masks = np.split(choices(model, seen), Numbering.of_actions(dynamics).sizes.cumsum(), axis=1)
        less = (taken[:, decision] > 0) & masks[decision][np.arange(len(seen)), taken[:, decision] - 1]
        moved = after - _step(model, seen, taken - less[:, None] * unit, noise)
        hits[decision] = (moved[np.count_nonzero(moved, axis=1) == 1] == 1).sum(axis=0)
    mover, column = np.unravel_index(hits.argmax(), hits.shape) if hits.any() else np.subtract(hits.shape, 1)
    states = _window(Numbering.of_states(dynamics, int(column)), seen)
    return Transitions(model, states, Numbering.of_actions(dynamics, int(mover)))


def _window(box: Numbering, seen: Floats) -> Numbering:
    """`box`, or the bounding box of the `seen` states if `box` has too many points for 64-bit keys."""
    return box if box.count <= MAX_KEYS else Numbering(seen.min(axis=0), seen.max(axis=0), box.fastest)


def _walk(model: Model, walkers: int, periods: int = 64) -> tuple[Floats, Ints, Floats]:
    """The final states of independent random walks, each with its next action and noise.

    There are fewer walks if the action masks are huge. They take random candidate actions. One that would
    leave the bounds stays where it is; `explore` reports that error later, with the state and action that
    cause it.
    """
    dynamics, rng = model.dynamics, np.random.default_rng(0)
    box, edges = Numbering.of_states(dynamics), Numbering.of_actions(dynamics).sizes.cumsum()[:-1]
    walkers = min(walkers, max(2 * _WALK_ENTRIES // int(Numbering.of_actions(dynamics).sizes.sum()), 2))
    states = after = sample_starts(model, walkers)
    for _ in range(min(2 * box.sizes.size + 6, periods, dynamics.horizon or 64)):
        fine = ((after >= box.low) & (after <= box.high) & (after == np.rint(after))).all(axis=1)
        states = np.where(fine[:, None], after, states)
        parts = np.split(choices(model, states), edges, axis=1)
        actions = np.column_stack(
            [(each * (1 + rng.random(each.shape, np.float32))).argmax(1) for each in parts]
        )
        noise = Model.draw(model, rng, 1, walkers)[0]
        after = _step(model, states, actions, noise)
    return states, actions, noise


def _step(model: Model, states: Floats, actions: Ints, noise: Floats) -> Floats:
    dynamics, after = model.dynamics, states.copy()
    info = np.zeros((len(dynamics.info_names), len(states)))
    dynamics.advance(after, actions.copy(), noise.copy(), info)
    return after


def _at_least(seen: Floats) -> int:
    """A lower estimate of the number of states, from collisions among independent samples.

    Among n states, two independent samples are equal with a probability of at least 1 / n.
    """
    weights = np.random.default_rng(0).integers(2**63, size=seen.shape[1])
    crowds = np.unique(seen.astype(np.int64) @ weights, return_counts=True)[1]
    meetings = float(crowds @ (crowds - 1)) / 2
    return max(int(math.comb(len(seen), 2) / (1.1 * meetings + 4 * meetings**0.5 + 5)), crowds.size)
